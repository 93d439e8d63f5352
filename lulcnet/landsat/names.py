"""What a scene's name says."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

_START, _PLACE = r"L(?P<instrument>[COTEM])", r"(?P<path>\d{3})(?P<row>\d{3})"
_PRODUCT_ID = (
    rf"{_START}0(?P<satellite>\d)_L[12][A-Z]{{2}}_{_PLACE}_(?P<date>\d{{8}})_(?P<processed>\d{{8}})"
    r"_(?P<collection>\d\d)_(?P<tier>T1|T2|RT)"
)
_SCENE_ID = rf"{_START}(?P<satellite>\d){_PLACE}(?P<date>\d{{7}})[A-Z]{{3}}(?P<processed>\d\d)"
_FORMS = [re.compile(form, re.IGNORECASE | re.ASCII) for form in (_PRODUCT_ID, _SCENE_ID)]


@dataclass(frozen=True)
class SceneName:
    id: str
    instrument: str
    """M for MSS, which lulcnet does not read."""
    satellite: int
    path: int
    row: int
    date: datetime.date
    collection: int
    """0 before there were collections."""
    processed: int
    tier: str | None

    @property
    def overpass(self) -> tuple[datetime.date, int, int]:
        return self.date, self.satellite, self.path

    @property
    def version(self) -> tuple[int, int, bool]:
        """Larger for a later processing of the same scene."""
        return self.collection, self.processed, self.tier != "RT"


def parse_name(text: str) -> SceneName | None:
    """The product id, or the older scene id, that the text begins with. ValueError if its date is not real."""
    match = next(filter(None, (form.match(text) for form in _FORMS)), None)
    return None if match is None else _name(match[0], match.re)


@lru_cache(maxsize=256)  # a scene's files come one after another
def _name(text: str, form: re.Pattern[str]) -> SceneName:
    match: Any = form.match(text)
    parts = {name: part.upper() for name, part in match.groupdict().items()}
    numbers = {name: int(parts.get(name, 0)) for name in ("satellite", "path", "row", "collection", "processed")}
    return SceneName(
        match[0].upper(), parts["instrument"], date=_date(parts["date"]), tier=parts.get("tier"), **numbers
    )


def _date(digits: str) -> datetime.date:
    year = int(digits[:4])
    with suppress(ValueError, OverflowError):
        if len(digits) == 8:
            return datetime.date(year, int(digits[4:6]), int(digits[6:]))
        if (date := datetime.date(year, 1, 1) + datetime.timedelta(int(digits[4:]) - 1)).year == year:
            return date
    raise ValueError(f"{digits} is not a real date")
