"""The keys that choose scenes, which ``fetch``, ``mosaic``, ``infer`` and ``fire`` share."""

import datetime
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

from lulcnet.sensors.base import SENSORS
from lulcnet.settings.keys import key
from lulcnet.settings.values import parse_ranges, split_list
from lulcnet.storage.locations import Location


class Months(tuple[int, ...]):
    """The months of a season, from its first. It belongs to the year in which it starts."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        expected = "months from 1 to 12, such as 4-9, 11-2 or [6,7,9]"
        spans = parse_ranges(value, expected)
        if not all(1 <= month <= 12 for span in spans for month in span):
            raise ValueError(expected)
        months = [(first + step - 1) % 12 + 1 for first, last in spans for step in range((last - first) % 12 + 1)]
        return cls(sorted(set(months), key=lambda month: (month - months[0]) % 12))

    def year_of(self, date: datetime.date) -> int:
        return date.year - (date.month < self[0] and self[-1] < self[0] and date.month <= self[-1])

    def span(self, year: int) -> tuple[datetime.date, datetime.date]:
        """The first and last day of that year's season."""
        years, month = divmod(self[-1] + 12 * (self[-1] < self[0]), 12)
        return datetime.date(year, self[0], 1), datetime.date(year + years, month + 1, 1) - datetime.timedelta(1)


ALL_MONTHS = Months(range(1, 13))


class PathRow(str):
    """``126/060``, or ``126`` for a whole path."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        match = re.fullmatch(r"(\d{1,3})(?:[/_](\d{1,3}))?|(\d{3})(\d{3})", str(value).strip())
        if not match:
            raise ValueError("paths and rows such as 126/060")
        return cls("/".join(f"{int(number):03}" for number in match.groups() if number))


class Box(tuple[float, ...]):
    """West, south, east, north."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        items = split_list(value) if isinstance(value, str) else value if isinstance(value, Iterable) else ()
        try:
            edges = [float(item) for item in items]
        except (TypeError, ValueError):
            edges = []
        if len(edges) != 4 or not all(map(math.isfinite, edges)):
            raise ValueError("a box [west,south,east,north]")
        return cls(edges)


class MapSheet(str):
    """A 1:250,000 map sheet of 1° × 1.5°, by its international name or its Indonesian number."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        text = f"{value:04}" if isinstance(value, int) else value.strip().upper() if isinstance(value, str) else ""
        match = re.fullmatch(r"([NS][A-V])[-. ]?(0?[1-9]|[1-5]\d|60)-([VXYZ])-([A-D])|(?!00)\d\d(?!00)\d\d", text)
        if not match:
            raise ValueError("a map sheet such as SA-48-V-A or 1209")
        return cls("-".join(match.groups()) if match[1] else text)

    @property
    def box(self) -> Box:
        if self.isdigit():  # columns count from 90° E, and rows from 15° S
            west, south = 90 + 1.5 * (int(self[:2]) - 1), int(self[2:]) - 16
            return Box((west, south, west + 1.5, south + 1))
        belt, zone, half, quarter = self.split("-")
        belts = ord(belt[1]) - ord("A")
        (down, across), (lower, further) = divmod("VXYZ".index(half), 2), divmod("ABCD".index(quarter), 2)
        north = (4 * belts + 4 if belt[0] == "N" else -4 * belts) - 2 * down - lower
        west = 6 * int(zone) - 186 + 3 * across + 1.5 * further
        return Box((west, north - 1, west + 1.5, north))


class Metres(float):
    @classmethod
    def parse(cls, value: Any) -> Self:
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(k?m)?", str(value).strip().lower())
        if not match:
            raise ValueError("a distance such as 500m or 2km")
        return cls(float(match[1]) * (1000 if match[2] == "km" else 1))


class SensorChoice:
    """The name of a sensor or of an instrument, or a satellite's number."""

    @classmethod
    def parse(cls, value: Any) -> int | str:
        choices = [choice for sensor in SENSORS.values() for choice in (*sensor.choices, sensor.name)]
        for choice in choices:
            if str(choice).casefold() == re.sub(r"(?<=[a-z])[-_ ](?=\d)", "", str(value).strip().casefold()):
                return choice
        raise ValueError(" or ".join(map(str, choices)))


@dataclass(frozen=True, kw_only=True)
class SceneFilters:
    area: Box | MapSheet | Location | None = key(
        "The area to cover: a box [west,south,east,north], a vector file, or a map sheet such as SA-48-V-A or 1209.",
        None,
    )
    buffer: Metres = key("A distance by which the area is widened, such as 2km for a coast.", Metres(0), high=1_000_000)
    sensors: tuple[SensorChoice, ...] = key(
        "Use only these sensors (landsat, sentinel2, hls, sentinel1, palsar), instruments ([tm,etm,oli]) or Landsat "
        "satellites ([8,9]). By default, all the scenes in a folder are used, and only Landsat from a catalogue.",
        (),
    )
    path_rows: tuple[PathRow, ...] = key("Use only these Landsat paths and rows, such as [126/060,127].", ())
    tiers: tuple[Literal["T1", "T2", "RT"], ...] = key(
        "Use only these Landsat tiers: T1 (the best placed), T2 or RT (real time).", ()
    )
    max_cloud: float | None = key("Use only scenes with at most this cloud cover, in per cent.", None, low=0, high=100)
    exclude: tuple[str, ...] = key(
        "Names of scenes to leave out. The beginning of a name is enough, and * stands for any text.", ()
    )
    skip_broken: bool = key("Skip and list scenes that cannot be read, instead of stopping.", False)
    s2_offset: Literal["included", "removed"] | None = key(
        "Whether Sentinel-2's offset of 1000 is included in the stored numbers, or has been removed. It applies only "
        "to scenes whose own files cannot tell, and lulcnet asks for it when it meets one.",
        None,
        stored_if_set=True,
    )


@dataclass(frozen=True, kw_only=True)
class Season:
    months: Months = key(
        "The months to use, such as 4-9. A season such as 11-2 belongs to the year in which it starts.", ALL_MONTHS
    )
