"""The ``fire`` command."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lulcnet.catalogs.scene_sources import select_scenes
from lulcnet.errors import InputError, count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.features.target_grid import commonest_crs
from lulcnet.fires.detection import (
    BYTES_PER_PIXEL,
    FULL_SCALE,
    HALO,
    NEEDED,
    Thresholds,
    measure,
    read_tile,
    reflectance,
)
from lulcnet.fires.hotspot_files import DETECTIONS, read_hotspots
from lulcnet.fires.hotspots import (
    HOTSPOT_COLUMNS,
    VALIDATION_COLUMNS,
    SceneDetections,
    fire_numbers,
    pixel_centres,
    scene_time,
    validate,
)
from lulcnet.fires.refitting import refit
from lulcnet.geo.area import Area
from lulcnet.geo.rasterization import RasterizedArea
from lulcnet.io.band import Band
from lulcnet.io.csv_writing import write_csv
from lulcnet.io.raster_writing import Profile
from lulcnet.io.vector_writing import write_geopackage
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.outputs.jobs import Pixels, run_jobs
from lulcnet.outputs.quicklooks import Quicklook, draw_quicklooks, read_downsampled
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.bands import THERMAL
from lulcnet.sensors.keys import Metres, SceneFilters, Season
from lulcnet.sensors.landsat.scenes import SATURATION, LandsatScene
from lulcnet.sensors.selection import SceneRequest, scenes_in_area
from lulcnet.series.rgba import FALSE_COLOUR, imagery_rgba
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location

UNOBSERVED = 255
NOT_IMAGED, OUTSIDE_AREA = "nodata", "outside the area"
MARK, RING = (255, 0, 0, 255), (255, 255, 0, 255)
MASK = Profile("uint8", UNOBSERVED, (Band("fire"),), {}, {0: (60, 60, 60, 255), 1: MARK}, {0: "No fire", 1: "Fire"})
PICTURE = Profile("uint8", 0, (Band("swir1"), Band("nir"), Band("red")))


@dataclass(frozen=True, kw_only=True)
class FireSettings(Season, SceneFilters, Settings):
    scenes: Sources = key("Folder of Landsat 8 or 9 Level-1 scenes, loose or as .tar or .tar.gz.")
    years: Years | None = key("The years to search. By default, all.", None)
    min_temperature: float | None = key(
        "The lowest brightness temperature of a fire in band 10, in kelvin. Give null for scenes without that band.",
        308.74,
        low=200,
        high=500,
    )
    max_nbr: float = key("The highest normalised burn ratio (NBR) of a fire.", -0.502, low=-1, high=1)
    min_swir2: float = key("The lowest reflectance of a fire in band 7.", 0.766, low=0, high=10)
    refit: Location | None = key(
        "Points or polygons on known fires, from which the thresholds are fitted instead.", None
    )
    hotspots: Sources | Location | None = key(
        "MODIS or VIIRS hotspots to validate: one or more of FIRMS's tables, shapefiles or zip archives.", None
    )
    distance: Metres = key(
        "How far a hotspot may be from a detected fire and still match it, such as 1km.", Metres(1000), high=50_000
    )
    hours: float = key(
        "How many hours before or after a scene a hotspot may be and still be compared with it.", 12.0, low=0, high=8784
    )

    def __post_init__(self) -> None:
        # One file is kept bare, which is how folders have always stored it.
        if isinstance(self.hotspots, tuple) and len(self.hotspots) < 2:
            object.__setattr__(self, "hotspots", self.hotspots[0] if self.hotspots else None)


def fire(settings: FireSettings) -> Path:
    """Find active fire in Landsat 8 and 9 Level-1 scenes, and validate hotspots against it.

    Example:
        lulcnet fire scenes=downloads hotspots=firms.csv out=fires
    """
    runner = Runner(settings)
    hotspots = read_hotspots(settings.hotspots) if settings.hotspots else None
    scenes, area = _scenes(settings, runner)
    thresholds = Thresholds(settings.min_temperature, settings.max_nbr, settings.min_swir2)
    if settings.refit:
        thresholds = refit(thresholds, scenes, settings.refit, runner)
    jobs = [_job(scene, thresholds, area) for scene in scenes]
    with open_output(settings, "fire") as output:
        tallies = run_jobs(output, runner, jobs, "Finding fire")
        found = {scene: tallies[scene.name.id] for scene in scenes}
        pictures = [
            Quicklook(f"{job.name}.png", fingerprint_of(job.inputs), partial(_picture, scene, found[scene]))
            for job, scene in zip(jobs, scenes, strict=True)
        ]
        draw_quicklooks(output, runner, pictures)
        if not output.is_current(DETECTIONS, fingerprint := fingerprint_of([job.inputs for job in jobs])):
            with output.file(DETECTIONS, fingerprint) as staged:
                points = pd.concat([_points(scene, rows) for scene, rows in found.items()], ignore_index=True)
                write_geopackage(points, staged, "fire", geometry_type="Point")
        with output.file("thresholds.csv") as staged:
            write_csv(staged, list(asdict(thresholds)), [astuple(thresholds)])
        if hotspots:
            sightings = [
                SceneDetections(scene, settings.out / f"{scene.name.id}.tif", rows[:, :2])
                for scene, rows in found.items()
            ]
            _write_validation(output, *validate(hotspots, sightings, settings.distance, settings.hours))
    count = sum(map(len, found.values()))
    inform(f"Found {count} burning pixels in {count_of(len(scenes), 'scene')}, and wrote {settings.out}.")
    return settings.out


def _scenes(settings: FireSettings, runner: Runner) -> tuple[list[LandsatScene], Area | None]:
    request = SceneRequest(
        sources=settings.scenes,
        filters=settings,
        years=settings.years,
        months=settings.months,
        level=1,
        satellites=(8, 9),
        needed=NEEDED,
        optional=(THERMAL, SATURATION),
    )
    selected, left_out = select_scenes(request, runner)
    others = [f"{name.id} ({reason})" for name, reason in left_out if not reason.startswith("not in")]
    if others:
        notice(f"Left out: {join_names(others, 4)}.")
    area = load_area(settings, commonest_crs(selected))
    scenes = [scene for scene in scenes_in_area(selected, area)[0] if isinstance(scene, LandsatScene)]
    twice = [name.id for name, count in Counter(scene.name for scene in scenes).items() if count > 1]
    if twice:
        raise InputError(
            f"{request} has different parts of {join_names(twice, 4)}. Run fire on each folder on its own."
        )
    if settings.min_temperature is not None and (cold := [scene.name.id for scene in scenes if not scene.thermal]):
        raise InputError(
            f"There is no band 10 of {join_names(cold, 4)}, and the rule needs its temperature. "
            "Download it, or go by bands 5 and 7 alone with min_temperature=null."
        )
    return scenes, area


def _job(scene: LandsatScene, thresholds: Thresholds, area: Area | None) -> Job:
    name, outline = scene.name.id, RasterizedArea(area, scene.grid) if area else None
    return Job(
        name=name,
        grid=scene.grid,
        work=partial(_fire_tile, scene, thresholds, outline),
        inputs=(scene.identity, str(scene.time), thresholds, area and area.identity),
        products=(Product((name,), MASK), Product((f"pictures/{name}",), PICTURE)),
        tally_keys=2,
        halo=HALO,
        bytes_per_pixel=BYTES_PER_PIXEL,
        covers=outline.meets if outline else None,
        pixels=Pixels("pixels of the scenes", skipped_as=OUTSIDE_AREA, expected=(NOT_IMAGED, OUTSIDE_AREA)),
    )


def _fire_tile(scene: LandsatScene, thresholds: Thresholds, outline: RasterizedArea | None, tile: Tile) -> Result:
    """The tally has a row for each burning pixel: its row and column, and the numbers that `measure` takes."""
    numbers = read_tile(scene, tile)
    measured = [numbers[role] for role in ("nir", "swir2", THERMAL)]
    measures = measure(scene, *measured)
    in_area = outline.mask(tile.window) if outline else np.ones(measures.nbr.shape, bool)
    observed = thresholds.observed(measures) & in_area
    left_out = {OUTSIDE_AREA: int((~in_area).sum()), NOT_IMAGED: int((in_area & ~observed).sum())}
    burning = thresholds.burning(measures) & observed
    shown = np.stack([reflectance(scene, band.name, numbers[band.name]) for band in PICTURE.bands])
    picture = np.where(observed, np.moveaxis(imagery_rgba(shown, FALSE_COLOUR)[..., :3], -1, 0).clip(1), np.uint8(0))
    places = np.argwhere(burning) + np.array([tile.window.row_off, tile.window.col_off])
    tally = np.column_stack([places, *(values[burning] for values in measured)]).astype(np.int64)
    return Result([np.where(observed, burning, UNOBSERVED).astype(np.uint8)[None], picture], tally, left_out)


def _picture(scene: LandsatScene, rows: Tally, folder: Path) -> NDArray[np.uint8]:
    """Bands 6, 5 and 4. Fires are drawn afterwards, so that shrinking loses none."""
    from scipy.ndimage import binary_dilation

    colours = read_downsampled(folder / "pictures" / f"{scene.name.id}.tif", (1, 2, 3))
    rgba = np.dstack([*colours, 255 * colours.any(axis=0)]).astype(np.uint8)
    height, width = rgba.shape[:2]
    burning = np.zeros((height, width), bool)
    burning[rows[:, 0] * height // scene.grid.height, rows[:, 1] * width // scene.grid.width] = True
    rgba[binary_dilation(burning, iterations=4) & ~binary_dilation(burning, iterations=3)] = RING
    rgba[burning] = MARK
    return rgba


def _points(scene: LandsatScene, rows: Tally) -> gpd.GeoDataFrame:
    measures, grid = measure(scene, *rows[:, 2:].T), scene.grid
    columns = {
        "scene": pd.Series([scene.name.id] * len(rows), dtype=object),
        "time": pd.Series([f"{scene_time(scene).isoformat()}Z"] * len(rows), dtype=object),
        "fire": fire_numbers(rows[:, :2]) + 1,
        **asdict(measures),
        "saturated": rows[:, 3] == FULL_SCALE,
    }
    centres = gpd.points_from_xy(*pixel_centres(grid, rows[:, :2]).T)
    return gpd.GeoDataFrame(columns, geometry=centres, crs=grid.crs).to_crs("EPSG:4326")


def _write_validation(output: OutputFolder, spots: Sequence[Sequence[Any]], scenes: Sequence[Sequence[Any]]) -> None:
    with output.file("hotspots.csv") as staged:
        write_csv(staged, HOTSPOT_COLUMNS, spots)
    with output.file("validation.csv") as staged:
        write_csv(staged, VALIDATION_COLUMNS, scenes)
    show_table("Hotspots", VALIDATION_COLUMNS, [[str(cell) for cell in row] for row in scenes])
    if not scenes[-1][1]:
        notice("No hotspot lies on a scene within hours= of it. Check the table's dates and places.")
