"""Validates a FIRMS hotspot table against the fires that Landsat saw."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer
from rasterio.windows import Window
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from lulcnet.accounting import account_for
from lulcnet.fires.hotspot_files import Hotspots
from lulcnet.io.raster_files import open_raster
from lulcnet.sensors.scene import Scene
from lulcnet.storage.locations import Location

CROSSING_HOUR = 10.2
"""Local solar time at which Landsat 8 and 9 cross the equator."""
HIT, FALSE_ALARM, NOT_COVERED = "hit", "false_alarm", "not_covered"
HOTSPOT_COLUMNS = ("latitude", "longitude", "time", "outcome", "scene", "distance_m")
VALIDATION_COLUMNS = ("scene", "hotspots", "hits", "false_alarms", "fires", "misses")


@dataclass(frozen=True)
class SceneDetections:
    """What was found in one scene."""

    scene: Scene
    mask: Location
    pixels: NDArray[np.int64]
    """(fire pixels, 2): rows and columns."""


def scene_time(scene: Scene) -> datetime.datetime:
    """The scene's time in UTC. If the MTL lacks it, it is estimated from the orbit to within an hour."""
    if scene.time:
        return datetime.datetime.combine(scene.name.date, scene.time)
    hours = (CROSSING_HOUR - scene.grid.bounds("EPSG:4326")[0] / 15) % 24
    return datetime.datetime.combine(scene.name.date, datetime.time()) + datetime.timedelta(minutes=round(60 * hours))


def pixel_centres(grid: Any, pixels: NDArray[np.int64]) -> NDArray[np.float64]:
    """From rows and columns to x and y."""
    return np.column_stack(grid.transform @ (pixels[:, 1] + 0.5, pixels[:, 0] + 0.5))


def fire_numbers(pixels: NDArray[np.int64]) -> NDArray[np.int32]:
    """For each pixel, which 8-connected fire it belongs to, from 0."""
    if not len(pixels):
        return np.zeros(0, np.int32)
    tree = KDTree(pixels)
    neighbours = tree.sparse_distance_matrix(tree, 1.5, output_type="coo_matrix")
    labels: NDArray[np.int32] = connected_components(neighbours, directed=False)[1]
    return labels


def _compare(
    hotspots: Hotspots, sighting: SceneDetections, distance: float, hours: float
) -> tuple[NDArray[np.intp], NDArray[np.float64], int, int]:
    """The hotspots that a scene can judge, how far each is from a fire, and the fires in all and missed."""
    grid: Any = sighting.scene.grid
    apart = np.abs(hotspots.times - np.datetime64(scene_time(sighting.scene))) / np.timedelta64(1, "h")
    west, south, east, north = grid.bounds("EPSG:4326")
    # Far from its zone, a projection puts places anywhere.
    is_near = (hotspots.longitudes - west + 1) % 360 < (east - west) % 360 + 2
    timely = np.flatnonzero(
        (apart <= hours) & is_near & (hotspots.latitudes > south - 1) & (hotspots.latitudes < north + 1)
    )
    to_grid = Transformer.from_crs("EPSG:4326", grid.crs.to_wkt(), always_xy=True)
    spots = np.column_stack(to_grid.transform(hotspots.longitudes[timely], hotspots.latitudes[timely]))
    fires = pixel_centres(grid, sighting.pixels)
    metres = grid.crs.linear_units_factor[1]
    to_fire, to_spot = KDTree(fires).query(spots)[0] * metres, KDTree(spots).query(fires)[0] * metres

    judged = to_fire <= distance
    cols, rows = np.floor(~grid.transform @ tuple(spots.T)).astype(int)
    with open_raster(sighting.mask) as mask:
        for index in np.flatnonzero(~judged & (cols >= 0) & (cols < grid.width) & (rows >= 0) & (rows < grid.height)):
            judged[index] = mask.read(1, window=Window(cols[index], rows[index], 1, 1)).item() != mask.nodata
    labels = fire_numbers(sighting.pixels)
    count = len(set(labels))
    return timely[judged], to_fire[judged], count, count - len(set(labels[to_spot <= distance]))


def validate(
    hotspots: Hotspots, sightings: Sequence[SceneDetections], distance: float, hours: float
) -> tuple[list[tuple[Any, ...]], list[tuple[Any, ...]]]:
    """Rows of `HOTSPOT_COLUMNS`, in the table's order, and of `VALIDATION_COLUMNS`, with the totals last."""
    nearest, judges = np.full(len(hotspots.times), np.inf), np.full(len(hotspots.times), "", object)
    scenes: list[tuple[Any, ...]] = []
    for sighting in sightings:
        judged, distances, fires, misses = _compare(hotspots, sighting, distance, hours)
        better = (distances < nearest[judged]) | (judges[judged] == "")
        nearest[judged[better]], judges[judged[better]] = distances[better], sighting.scene.name.id
        hits = int((distances <= distance).sum())
        scenes.append((sighting.scene.name.id, len(judged), hits, len(judged) - hits, fires, misses))
    outcomes = np.where(judges == "", NOT_COVERED, np.where(nearest <= distance, HIT, FALSE_ALARM))
    hits, alarms = (int((outcomes == outcome).sum()) for outcome in (HIT, FALSE_ALARM))
    uncovered = {"not covered by a scene": len(outcomes) - hits - alarms}
    account_for("hotspots", len(outcomes), uncovered, expected=uncovered)
    total = "all", hits + alarms, hits, alarms, sum(row[4] for row in scenes), sum(row[5] for row in scenes)
    shown = ["" if np.isinf(metres) else round(metres) for metres in nearest.tolist()]
    times = (f"{time}Z" for time in hotspots.times)
    rows = zip(hotspots.latitudes, hotspots.longitudes, times, outcomes.tolist(), judges, shown, strict=True)
    return list(rows), [*scenes, total]
