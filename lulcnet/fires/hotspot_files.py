"""Reads hotspots: FIRMS's tables, shapefiles and archives, and the detections that ``fire`` wrote."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lulcnet.accounting import account_for
from lulcnet.errors import InputError
from lulcnet.geo.spellings import wrap_longitudes
from lulcnet.io.dates import to_dates
from lulcnet.io.manifest import check_finished
from lulcnet.io.tables import column, find_column
from lulcnet.io.vectors import read_vector_files, read_vectors
from lulcnet.messages import notice
from lulcnet.storage.locations import Location

DETECTIONS = "fire.gpkg"
"""The file of points in a folder that ``fire`` wrote."""
DATES = ("acq_date", "date", "tanggal", "time")
MINUTES_IN_A_DAY = 24 * 60


@dataclass(frozen=True)
class Hotspots:
    longitudes: NDArray[np.float64]
    latitudes: NDArray[np.float64]
    times: NDArray[np.datetime64]
    """The times of the hotspots, in UTC."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        return cls(table["x"].to_numpy(float), table["y"].to_numpy(float), table["time"].to_numpy("M8[m]"))


def hotspot_file(path: Location) -> Location:
    """The file itself, or the detections in a folder that ``fire`` wrote."""
    if not (path.is_dir() and (path / DETECTIONS).is_file()):
        return path
    check_finished(path)
    return path / DETECTIONS


def read_hotspots(paths: Location | Sequence[Location], needs_time: bool = True) -> Hotspots:
    """The hotspots of all the files, in their order. Without `needs_time`, each is at the start of its day."""
    tables: list[pd.DataFrame] = []
    for path in paths if isinstance(paths, Sequence) else [paths]:
        table = _read_file(hotspot_file(path), needs_time)
        is_undated = table["time"].isna().to_numpy()
        # Downloads for periods that overlap hold the same hotspots.
        earlier = pd.MultiIndex.from_frame(pd.concat([table[:0], *tables]))
        is_repeated = pd.MultiIndex.from_frame(table).isin(earlier) if tables else np.zeros(len(table), bool)
        left_out = {"have no date or time": is_undated.sum(), "are in an earlier file too": is_repeated.sum()}
        account_for(f"hotspots of {path.name}", len(table), left_out)
        tables.append(table[~is_undated & ~is_repeated])
    return Hotspots.of(pd.concat(tables))


def _read_file(path: Location, needs_time: bool) -> pd.DataFrame:
    frame = _read_points(path)
    if frame.empty:
        return pd.DataFrame({"x": np.empty(0), "y": np.empty(0), "time": np.empty(0, "M8[s]")})
    if (frame.geom_type != "Point").any():
        raise InputError(f"{path} has shapes that are not points. Give the hotspots as FIRMS does.")
    times = to_dates(column(frame, DATES, path), path).astype("M8[m]")
    if needs_time:
        rows, cells = pd.factorize(column(frame, ["acq_time"], path), use_na_sentinel=False)
        times = times + np.array([_minutes(cell, path) for cell in cells], "m8[m]")[rows]
    kinds = find_column(frame, ["type"], path, required=False)
    static = frame[kinds].isin([1, 2, 3]).sum() if kinds else 0
    if static:
        notice(f"{path}: FIRMS's column type marks {static:,} hotspots as volcanoes, industry or offshore. They count.")
    x, y = frame.geometry.x.to_numpy(), frame.geometry.y.to_numpy()
    return pd.DataFrame({"x": np.where(x > 180, wrap_longitudes(x, -180), x), "y": y, "time": times})


def _read_points(path: Location) -> gpd.GeoDataFrame:
    try:
        return read_vector_files([path], text=["acq_time"])
    except InputError:
        # A period without fire gives a file without rows, which is no fault here.
        rows = None if path.suffix.lower() == ".zip" else read_vectors(path, keep_empty=True)
        if rows is None or len(rows):
            raise
        return rows


def _minutes(cell: Any, path: Location) -> int | None:
    """From FIRMS's ``0435``, or from what a spreadsheet makes of a time: ``04:35``, ``4:35 AM`` or ``0.191``."""
    text = "" if pd.isna(cell) else str(cell).strip()
    if not text:
        return None
    if re.fullmatch(r"0[.,]\d{3,}", text):
        return round(float(text.replace(",", ".")) * MINUTES_IN_A_DAY)
    hour, minute = 99, 0
    clock = re.fullmatch(r"(\d\d?):(\d\d)(?::\d\d)?(?: ?([ap])m)?", text.lower())
    if clock:
        hour, minute = int(clock[1]), int(clock[2])
        hour = hour % 12 + 12 * (clock[3] == "p") if clock[3] else hour
    elif re.fullmatch(r"\d{1,4}(\.0)?", text):
        hour, minute = divmod(int(float(text)), 100)
    if hour > 23 or minute > 59:
        raise InputError(f"{path} has {text!r} in the column acq_time. Write UTC as FIRMS does, such as 0435.")
    return 60 * hour + minute
