"""The grid that scenes are put on."""

import math
from collections import Counter
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.features.keys import SceneKeys
from lulcnet.geo.area import Area
from lulcnet.geo.grid import Bounds, Grid, union
from lulcnet.io.gdal_datasets import gdal_environment
from lulcnet.sensors.bands import BACKSCATTER
from lulcnet.sensors.base import SENSORS
from lulcnet.sensors.scene import Scene

METRES_IN_A_DEGREE = 111_319.49079327358
MAX_PIXELS = 10**11
"""The most pixels in a mosaic: five times the bounding box of Brazil at 30 m."""
MAX_ENLARGEMENT = 8
MAX_DEGREES_AWAY = 40
"""How far a scene may lie from the UTM zone of the result. At that distance, lengths are a third too long."""
SMALL_GRID, MAX_EMPTINESS = 10**8, 1000
"""A larger grid may have at most this many pixels for each one that a scene reaches."""


def parse_crs(text: str | None) -> Any:
    if text is None:
        return None
    try:
        with gdal_environment():  # keeps PROJ's complaints off the terminal
            if text.isdigit() or text.upper().startswith(("EPSG:", "ESRI:")):
                crs = CRS.from_authority(*(text.upper().split(":", 1) if ":" in text else ("EPSG", text)))
            else:  # GDAL's own parser would also open files and addresses
                crs = CRS.from_proj4(text) if text.startswith("+") else CRS.from_wkt(text)
    except (CRSError, ValueError):
        crs = None
    if not crs or not (crs.is_projected or crs.is_geographic):
        raise InputError(f"crs={text} is not a known map CRS. Give a code such as EPSG:32648, a PROJ string or WKT.")
    return crs


def distinct_grids(scenes: Sequence[Scene]) -> dict[int, Grid]:
    """The scenes' distinct grids by their ``id``. Scenes on one grid share the object, and comparing CRSs is slow."""
    return {id(scene.grid): scene.grid for scene in scenes}


def commonest_crs(scenes: Sequence[Scene], preferred: Any = None) -> Any:
    """The CRS that most scenes have, or the preferred one if any scene has it."""
    grids, counts = distinct_grids(scenes), Counter[Any]()
    for key, count in Counter(id(scene.grid) for scene in scenes).items():
        counts[next((crs for crs in counts if crs == grids[key].crs), grids[key].crs)] += count
    return next((crs for crs in counts if preferred and crs == preferred), counts.most_common(1)[0][0])


def _metres_in_a_unit(crs: Any) -> float:
    return METRES_IN_A_DEGREE if crs.is_geographic else float(crs.linear_units_factor[1])


def leading_scenes(scenes: Sequence[Scene]) -> list[Scene]:
    """The scenes that give a mosaic its CRS and its lattice: those of the coarsest optical sensor, or else radar."""
    candidates = optical_scenes(scenes) or scenes
    sensors = (SENSORS[name] for name in sorted({scene.name.sensor for scene in candidates}))
    leader = max(sensors, key=attrgetter("pixel_size", "pixel_edge"))
    return [scene for scene in candidates if scene.name.sensor == leader.name]


def optical_scenes(scenes: Sequence[Scene]) -> list[Scene]:
    return [scene for scene in scenes if scene.radiometry != BACKSCATTER]


def target_grid(scenes: Sequence[Scene], crs: Any, keys: SceneKeys, area: Area | None) -> Grid:
    """The leading scenes' own lattice if they share one in this CRS; otherwise that of their sensor.

    Radar only adds bands to optical scenes, so that a model which does not use it meets the same grid without it.
    """
    scenes = optical_scenes(scenes) or scenes
    leading = leading_scenes(scenes)
    grids, sensor = list(distinct_grids(scenes).values()), SENSORS[leading[0].name.sensor]
    grid, pixel = union(list(distinct_grids(leading).values())), _pixel(crs, keys.resolution or sensor.pixel_size)
    has_size = grid and (keys.resolution is None or np.allclose((grid.transform.a, -grid.transform.e), pixel, atol=0))
    is_own_lattice = grid is not None and grid.crs == crs and has_size
    if grid is None or not is_own_lattice:
        # Other sizes start at 0, where most other maps have an edge.
        edge = sensor.pixel_edge if pixel == sensor.pixel_size else 0
        grid = Grid(crs, Affine(pixel, 0, edge, 0, -pixel, edge), 1, 1)
    if not is_own_lattice or len(leading) < len(scenes):
        _check_placeable(scenes, crs, keys, area, abs(grid.transform.a) * _metres_in_a_unit(crs))
        if not area:
            grid = grid.crop(window_around([scene_grid.bounds(crs) for scene_grid in grids], grid))
    if area:
        bounds = area.to(crs).bounds
        if not np.isfinite(bounds).all():
            raise InputError(f"{area.name} reaches beyond what the CRS can show. Give a wider crs=, such as EPSG:4326.")
        grid = grid.crop(window_around([bounds], grid))
    _check_size(grid, grids, area)
    return grid


def _pixel(crs: Any, resolution: float) -> float:
    if resolution < 1:
        if not crs.is_geographic:
            raise InputError(f"resolution={resolution:g} is in degrees. Give crs=EPSG:4326 too, or a size in metres.")
        return resolution
    return resolution / _metres_in_a_unit(crs)


def window_around(boxes: Sequence[Bounds], grid: Grid) -> Window:
    """The smallest window of the grid's lattice that holds the boxes."""
    edges = np.array(boxes)
    cols, rows = ~grid.transform @ (edges[:, [0, 0, 2, 2]], edges[:, [1, 3, 1, 3]])
    left, top = (math.floor(values.min() + 1e-6) for values in (cols, rows))
    right, bottom = (math.ceil(values.max() - 1e-6) for values in (cols, rows))
    return Window(left, top, max(right - left, 1), max(bottom - top, 1))


def _check_placeable(scenes: Sequence[Scene], crs: Any, keys: SceneKeys, area: Area | None, pixel_size: float) -> None:
    home = None if keys.crs else next(scene for scene in scenes if scene.grid.crs == crs)
    home_longitude = home.grid.bounds("EPSG:4326")[0] if home else 0
    for scene in {id(scene.grid): scene for scene in scenes}.values():
        size = abs(scene.grid.transform.determinant) ** 0.5 * _metres_in_a_unit(scene.grid.crs)
        if keys.resolution is None and size > MAX_ENLARGEMENT * pixel_size:
            raise InputError(
                f"{scene.name.id} has pixels of {size:.0f} m, but warped scenes go onto {pixel_size:g} m. "
                f"Give resolution={size:.0f}, or leave it out with exclude=."
            )
        if home and not crs.is_geographic:
            away = abs((scene.grid.bounds("EPSG:4326")[0] - home_longitude + 180) % 360 - 180)
            if away > MAX_DEGREES_AWAY:
                raise InputError(
                    f"{scene.name.id} lies {away:.0f}° of longitude from {home.name.id}, too far for one's CRS to "
                    "hold the other. Choose scenes with area= or path_rows=, or give crs=."
                )
        left, _, right, _ = bounds = scene.grid.bounds(crs)
        if not (np.isfinite(bounds).all() and (left < right or area)):
            raise InputError(f"{scene.name.id} lies on or beyond the edge of the CRS. Give another crs=, or exclude=.")


def _check_size(grid: Grid, sources: Sequence[Grid], area: Area | None) -> None:
    pixels, size = grid.width * grid.height, f"{grid.width:,} × {grid.height:,} pixels"
    if pixels > MAX_PIXELS or max(grid.width, grid.height) >= 2**31:
        raise InputError(f"The mosaic would have {size}. Give a smaller area=, or a coarser resolution=.")
    if area is None and pixels > SMALL_GRID:
        windows = [window_around([source.bounds(grid.crs)], grid) for source in sources]
        if pixels > MAX_EMPTINESS * sum(window.width * window.height for window in windows):
            raise InputError(
                f"The scenes lie so far apart that their mosaic would have {size}, nearly all empty. "
                "Choose those of one place with area= or path_rows=."
            )
