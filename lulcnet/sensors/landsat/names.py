"""What a scene's name says."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from lulcnet.sensors.landsat.products import INSTRUMENTS
from lulcnet.sensors.scene import SceneName

_START, _PLACE = r"L(?P<instrument>[COTEM])", r"(?P<path>\d{3})(?P<row>\d{3})"
_PRODUCT_ID = (
    rf"{_START}0(?P<satellite>\d)_L[12][A-Z]{{2}}_{_PLACE}_(?P<date>\d{{8}})_(?P<processed>\d{{8}})"
    r"_(?P<collection>\d\d)_(?P<tier>T1|T2|RT)"
)
_SCENE_ID = rf"{_START}(?P<satellite>\d){_PLACE}(?P<date>\d{{7}})[A-Z]{{3}}(?P<processed>\d\d)"
_FORMS = [re.compile(form, re.IGNORECASE | re.ASCII) for form in (_PRODUCT_ID, _SCENE_ID)]


LANDSAT = "landsat"


@dataclass(frozen=True, kw_only=True)
class LandsatName(SceneName):
    satellite: int
    collection: int
    """0 for a scene from before there were collections."""


def parse_name(text: str) -> LandsatName | None:
    """The product id, or the older scene id, that the text begins with. ValueError if its date is not real."""
    match = next(filter(None, (form.match(text) for form in _FORMS)), None)
    return None if match is None else _name(match[0], match.re)


@lru_cache(maxsize=256)  # a scene's files come one after another
def _name(text: str, form: re.Pattern[str]) -> LandsatName:
    match: Any = form.match(text)
    parts = {name: part.upper() for name, part in match.groupdict().items()}
    scene_id, satellite, tier = match[0].upper(), int(parts["satellite"]), parts.get("tier")
    collection, processed = int(parts.get("collection", 0)), int(parts["processed"])
    is_mss, is_thermal_only = parts["instrument"] == "M", parts["instrument"] == "T" and satellite >= 8
    is_supported = satellite in INSTRUMENTS and not is_mss and not is_thermal_only
    return LandsatName(
        id=scene_id,
        sensor=LANDSAT,
        date=_date(parts["date"]),
        satellite=satellite,
        instruments=INSTRUMENTS[satellite].names if is_supported else (),
        path=int(parts["path"]),
        row=int(parts["row"]),
        tier=tier,
        collection=collection,
        version=(collection, processed, tier != "RT"),
        # Catalogues leave the processing date out of their ids.
        other_ids=(scene_id.replace(f"_{processed}_{collection:02}_", f"_{collection:02}_"),),
        unsupported="" if is_supported else "not of TM, ETM+ or OLI",
    )


def _date(digits: str) -> datetime.date:
    year = int(digits[:4])
    with suppress(ValueError, OverflowError):
        if len(digits) == 8:
            return datetime.date(year, int(digits[4:6]), int(digits[6:]))
        date = datetime.date(year, 1, 1) + datetime.timedelta(int(digits[4:]) - 1)
        if date.year == year:
            return date
    raise ValueError(f"{digits} is not a real date")
