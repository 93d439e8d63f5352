"""Everything that the demo's project reads, simulated from one landscape."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from lulcnet.execution.runner import Runner
from lulcnet.geo.geometry import transform_shapes
from lulcnet.io.band import Band
from lulcnet.io.csv_writing import write_csv
from lulcnet.io.raster_writing import Profile, write_cog
from lulcnet.io.vector_writing import write_geopackage
from lulcnet.legends.legend import DEFAULT, load_legend
from lulcnet.outputs.atomic import STAGING_FOLDER
from lulcnet.outputs.folder import OutputFolder
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.maps import map_profile
from lulcnet.simulation import landscape as land
from lulcnet.simulation.landscape import GRID, SIDE, YEARS, Landscape, smooth_noise
from lulcnet.simulation.scenes import write_year

VERSION = 2
"""Of the simulation. A demo folder that holds another is simulated again."""
EARLIER_YEARS = YEARS[:6]
PLANTATION_YEARS = (2015, 2019, 2023)
POINTS_PER_CLASS = 50
REFERENCE_POINTS = 600
HOTSPOTS = 300
HEIGHTS = {land.FOREST: 27, land.MANGROVE: 16, land.PULPWOOD: 12, land.OIL_PALM: 8, land.SHRUB: 5, land.FARMLAND: 2}
REGROWTH_HEIGHT = 10


def simulate(landscape: Landscape, seed: int, output: OutputFolder, runner: Runner) -> None:
    """Fill the output folder, unless it holds this landscape already."""
    fingerprint = fingerprint_of(seed, VERSION)
    parts: dict[str, Callable[[Path], None]] = {str(year): partial(_year, landscape, seed, year) for year in YEARS}
    parts["others"] = partial(_others, landscape, seed)
    wanted = {job: write for job, write in parts.items() if not output.keep(job, fingerprint)}
    staged_files = [(write, output.folder / STAGING_FOLDER / job) for job, write in wanted.items()]
    for job, folder in zip(wanted, runner.map(_drafted, staged_files, "Simulating scenes"), strict=True):
        names = [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*")) if path.is_file()]
        for name in names:
            with output.file(name, fingerprint, job) as staged:
                (folder / name).replace(staged)
        output.finish(job, names)


def _drafted(part: tuple[Callable[[Path], None], Path]) -> Path:
    write, folder = part
    folder.mkdir(parents=True)
    write(folder)
    return folder


def _write_map(path: Path, classes: Any) -> None:
    path.parent.mkdir(exist_ok=True)
    write_cog(path, classes[None], GRID, map_profile(load_legend(DEFAULT), "uint8", 0))


def _year(landscape: Landscape, seed: int, year: int, folder: Path) -> None:
    write_year(landscape, seed, folder / "scenes", year)
    truth = landscape.truth[YEARS.index(year)]
    _write_map(folder / "truth" / f"{year}.tif", truth)
    if year in EARLIER_YEARS:
        # A published map has errors: here, borders that wander by about a pixel.
        random = np.random.default_rng([seed, year, 1])
        moved = np.indices(truth.shape) + 0.6 * np.stack([smooth_noise(random, 4) for _ in range(2)])
        _write_map(folder / "earlier" / f"{year}.tif", ndimage.map_coordinates(truth, moved, order=0, mode="nearest"))
    if year in PLANTATION_YEARS:
        _write_map(folder / "plantations" / f"{year}.tif", truth)
    if year in land.DRY_YEARS:
        (folder / "scars").mkdir()
        scars = (landscape.burn_day[YEARS.index(year)] != land.NEVER).astype(np.uint8)
        write_cog(folder / "scars" / f"{year}.tif", scars[None], GRID, map_profile(load_legend("burned"), "uint8", 255))


def _others(landscape: Landscape, seed: int, folder: Path) -> None:
    import shapely

    random = np.random.default_rng([seed, 1])
    # Like a height map made from GEDI, it is of one recent date.
    heights = np.vectorize(lambda code: HEIGHTS.get(code, 0))(landscape.truth[-1])
    has_regrown = (landscape.truth[-1] == land.FOREST) & (landscape.truth != land.FOREST).any(axis=0)
    heights = (np.where(has_regrown, REGROWTH_HEIGHT, heights) * (1 + 0.15 * smooth_noise(random, 2))).astype(np.uint8)
    write_cog(folder / "canopy_height.tif", heights[None], GRID, Profile("uint8", 255, (Band("height"),)))

    whole = shapely.box(0, 0, SIDE, SIDE)
    seats = {"Hulu": (60, 80), "Tanjung": (235, 70), "Rimba": (70, 250), "Kuala": (240, 235)}
    cells = shapely.voronoi_polygons(shapely.multipoints(list(seats.values())), extend_to=whole, ordered=True)
    _write_shapes(folder / "districts.gpkg", shapely.intersection(shapely.get_parts(cells), whole), name=list(seats))

    cols, rows = random.integers(0, SIDE, (2, REFERENCE_POINTS))
    points = shapely.points(cols + 0.5, rows + 0.5)
    _write_shapes(folder / "reference.gpkg", points, reference=landscape.truth[-1, rows, cols], year=YEARS[-1])

    lasting = np.where((landscape.truth == landscape.truth[0]).all(axis=0), landscape.truth[0], 0)
    picks = [random.choice(np.flatnonzero(lasting == code), POINTS_PER_CLASS) for code in np.unique(lasting) if code]
    rows, cols = np.divmod(np.concatenate(picks), SIDE)
    _write_shapes(folder / "points.gpkg", shapely.points(cols + 0.5, rows + 0.5), code=lasting[rows, cols])

    # The holdings reach beyond what has been planted so far, and two of them overlap.
    estates = [shapely.multipoints(np.argwhere(inside)[:, ::-1]).convex_hull for inside in landscape.estates]
    holdings = [*shapely.buffer(estates, 8, join_style="mitre"), shapely.box(85, 185, 165, 260)]
    names = ["Palm North", "Palm South", "Pulp South", "Pulp North", "Mine"]
    _write_shapes(folder / "concessions.gpkg", shapely.intersection(holdings, whole), name=names)
    pond = [shapely.box(150, 150, 162, 158)]
    _write_shapes(folder / "edits.gpkg", pond, name=["Fish ponds"], to=[31], years=["2022-2024"])
    _write_hotspots(folder / "hotspots.csv", landscape, random)


def _write_hotspots(path: Path, landscape: Landscape, random: np.random.Generator) -> None:
    """A table with FIRMS's columns, of some of the burning pixels."""
    from pyproj import Transformer

    burning = np.argwhere(landscape.burn_day != land.NEVER)
    years, rows, cols = burning[np.sort(random.choice(len(burning), HOTSPOTS, replace=False))].T
    to_degrees = Transformer.from_crs(GRID.crs, 4326, always_xy=True)
    longitudes, latitudes = np.round(to_degrees.transform(*GRID.transform @ (cols + 0.5, rows + 0.5)), 5)
    starts = np.array([f"{YEARS[at]}-01-01" for at in years], "datetime64[D]")
    dates = (starts + landscape.burn_day[years, rows, cols] - 1).astype(str)
    table = zip(latitudes.tolist(), longitudes.tolist(), dates.tolist(), ["0620"] * HOTSPOTS, strict=True)
    write_csv(path, ("latitude", "longitude", "acq_date", "acq_time"), table)


def _write_shapes(path: Path, in_pixels: Any, **columns: Any) -> None:
    import geopandas as gpd

    shapes = transform_shapes(in_pixels, GRID.transform)
    write_geopackage(gpd.GeoDataFrame(columns, geometry=shapes, crs=GRID.crs), path, path.stem)
