"""Which columns of a sample table are its bands."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.io.band import Band
from lulcnet.io.tables import check_not_repeated, find_column
from lulcnet.messages import notice
from lulcnet.sampling.label_columns import LABEL_FIELDS, is_about_the_row
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("class", "year", "x", "y", "group")
"""What a sample has before its bands. Samples of one ``group`` are held out together."""
_PLACES = ("lon", "lng", "long", "longitude", "bujur", "lat", "latitude", "lintang", "region")
_IDENTIFIERS = ("id", "fid", "objectid", "plotid", "sampleid", "random", "system:index", "unnamed: 0", "column 1")
_NOT_BANDS = (*COLUMNS, *_PLACES, *_IDENTIFIERS, *LABEL_FIELDS, "clear_count")
_FEW_VALUES = 20


def bands_of(
    table: "pd.DataFrame", stored: list[Band] | None, names: Sequence[str], others: Sequence[str], path: Location
) -> tuple[Band, ...]:
    """The bands that `names` picks, else those that `sample` stored, else the columns of numbers but `others`."""
    clashes = {name for name in names if name in (*COLUMNS, "region", *others)}
    if clashes:
        raise InputError(f"The column {join_names(clashes)} of {path} cannot be a band. Take it out of bands=.")
    if names:
        missing = [name for name in names if not find_column(table, (name,), path, required=False)]
        if missing:
            raise InputError(f"{path} has no band {join_names(missing)}. {suggestion(missing[0], table.columns)}")
        known = {band.name: band for band in stored or ()}
        return tuple(known.get(name, Band(name)) for name in names)
    if stored:
        return tuple(stored)
    skipped = {name.casefold() for name in (*_NOT_BANDS, *others)}
    candidates = [name for name in table.columns if name.casefold() not in skipped and not is_about_the_row(name)]
    # A column of numbers with a few stray words is a band with a fault, which `to_numbers` then names.
    found = [name for name in candidates if _mostly_numbers(table[name])]
    if not found:
        raise InputError(f"{path} has no columns of numbers beside {others[0]}. For places alone, use labels=.")
    for name in found:
        check_not_repeated(name, path)
    series = _series_in(found)
    steps = {name for names in series.values() for name in names}
    flags = [name for name in found if series and name not in steps and _is_flag(table[name])]
    shown = [f"{names[0]} to {names[-1]}" for names in series.values()]
    shown += [name for name in found if name not in steps and name not in flags]
    without = f", and not {join_names(flags)}" if flags else ""
    notice(f"The bands of {path} are taken to be {join_names(shown, 40)}{without}. bands= picks some.")
    return tuple(Band(name) for name in found if name not in flags)


def _series_in(names: Sequence[str]) -> dict[str, list[str]]:
    """The columns ``<band>_01``, ``<band>_02`` and so on, by band."""
    series: dict[str, list[str]] = {}
    for name in names:
        step = re.fullmatch(r"(.+)_\d{2,3}", name)
        if step and f"{step[1]}_01" in names and f"{step[1]}_02" in names and step[1].casefold() not in ("b", "band"):
            series.setdefault(step[1], []).append(name)
    return series


def _is_flag(values: "pd.Series") -> bool:
    """Whether a column beside a series holds a few whole numbers over and over, as a flag or a site's number does."""
    return bool(values.dtype.kind == "i" and values.nunique() <= min(_FEW_VALUES, len(values) / 2))


def _mostly_numbers(values: "pd.Series") -> bool:
    import pandas as pd

    present = values.dropna()
    return values.dtype.kind not in "Mb" and 2 * pd.to_numeric(present, errors="coerce").count() > len(present)
