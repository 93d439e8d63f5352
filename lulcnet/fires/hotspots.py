"""Validates a FIRMS hotspot table against the fires that Landsat saw."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import Transformer
from rasterio.windows import Window
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from lulcnet.errors import InputError
from lulcnet.io.raster_files import open_raster
from lulcnet.io.tables import column, read_table, to_numbers
from lulcnet.io.vectors import LATITUDES, LONGITUDES
from lulcnet.sensors.scene import Scene
from lulcnet.storage.locations import Location

CROSSING_HOUR = 10.2
"""Local solar time at which Landsat 8 and 9 cross the equator."""
HIT, FALSE_ALARM, NOT_COVERED = "hit", "false_alarm", "not_covered"
HOTSPOT_COLUMNS = ("latitude", "longitude", "time", "outcome", "scene", "distance_m")
VALIDATION_COLUMNS = ("scene", "hotspots", "hits", "false_alarms", "fires", "misses")


@dataclass(frozen=True)
class Hotspots:
    longitudes: NDArray[np.float64]
    latitudes: NDArray[np.float64]
    times: NDArray[np.datetime64]
    """The times of the hotspots, in UTC."""


@dataclass(frozen=True)
class SceneDetections:
    """What was found in one scene."""

    scene: Scene
    mask: Location
    pixels: NDArray[np.int64]
    """(fire pixels, 2): rows and columns."""


def _day(text: str, order: str) -> datetime.date | None:
    """`order` is that of day, month and year where the year comes last."""
    with suppress(ValueError):
        iso = re.match(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)(?!\d)", text)
        if iso:
            return datetime.date(*map(int, iso.groups()))
        local = re.match(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?!\d)", text)
        if local:
            return datetime.date(*(int(local[order.index(part) + 1]) for part in "ymd"))
    return None


def _days(cells: Sequence[Any], path: Location) -> Sequence[Any]:
    """Spreadsheets rewrite dates. That is no harm if the column can be read in only one way."""
    texts = [str(cell).strip() for cell in cells]
    first, second = ([_day(text, order) for text in texts] for order in ("dmy", "mdy"))
    readings = {tuple(days) for days in (first, second) if all(days)}
    if len(readings) == 1:
        return readings.pop()
    unclear = [text for text, a, b in zip(texts, first, second, strict=True) if not a or a != b]
    raise InputError(
        f"{path} has {unclear[0]!r} in the column acq_date, which is not one clear date. "
        "Write dates as FIRMS does, such as 2020-08-27."
    )


def _minutes(cell: Any, path: Location) -> int:
    clock = re.fullmatch(r"(\d\d?):(\d\d)(?::\d\d)?|(\d{1,4})(?:\.0)?", str(cell).strip())
    hour, minute = (99, 0) if not clock else divmod(int(clock[3]), 100) if clock[3] else (int(clock[1]), int(clock[2]))
    if hour > 23 or minute > 59:
        raise InputError(f"{path} has {str(cell)!r} in the column acq_time. Write UTC as FIRMS does, such as 0435.")
    return 60 * hour + minute


def read_hotspots(path: Location) -> Hotspots:
    table = read_table(path)
    x, y = (to_numbers(column(table, names, path), path).to_numpy() for names in (LONGITUDES, LATITUDES))
    if not ((np.abs(x) <= 180) & (np.abs(y) <= 90)).all():
        raise InputError(f"{path} has a longitude or latitude that is empty, or beyond ±180 or ±90. Are they swapped?")

    (day, days), (time, times) = (
        pd.factorize(column(table, [name], path), use_na_sentinel=False) for name in ("acq_date", "acq_time")
    )
    minutes = np.array([_minutes(cell, path) for cell in times], "m8[m]")
    return Hotspots(x, y, np.array(_days(days, path), "M8[D]")[day] + minutes[time])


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
    total = "all", hits + alarms, hits, alarms, sum(row[4] for row in scenes), sum(row[5] for row in scenes)
    shown = ["" if np.isinf(metres) else round(metres) for metres in nearest.tolist()]
    times = (f"{time}Z" for time in hotspots.times)
    rows = zip(hotspots.latitudes, hotspots.longitudes, times, outcomes.tolist(), judges, shown, strict=True)
    return list(rows), [*scenes, total]
