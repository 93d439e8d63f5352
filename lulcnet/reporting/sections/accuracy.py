"""The section on accuracy, from the table that ``assess`` writes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lulcnet.accuracy.estimators import Z95
from lulcnet.errors import InputError, join_names
from lulcnet.io.manifest import settings_of
from lulcnet.io.tables import column, find_column, read_table, to_numbers
from lulcnet.legends.legend import Legend
from lulcnet.messages import notice
from lulcnet.reporting.charts import Swatch
from lulcnet.reporting.origins import left_out_of, stored_caveats
from lulcnet.reporting.sections.land_cover import Card, swatch_of
from lulcnet.reporting.translation import Translator
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.storage.locations import Location

MAX_PARTS = 60
WILSON = "wilson95_low", "wilson95_high"


@dataclass(frozen=True)
class Row:
    """One row of accuracy.csv. A missing number is NaN."""

    measure: str
    label: str
    name: str
    unit: str
    region: str
    note: str
    year: Year
    estimate: float
    error: float
    samples: float
    wilson_low: float
    wilson_high: float


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.0f}" if cell.is_integer() else str(cell)
    return str(cell)


def read_rows(path: Location) -> list[Row]:
    table = read_table(path)
    for name in ("class_name", "unit", "region", "note", "year", "samples", *WILSON):
        if not find_column(table, [name], path, required=False):
            table[name] = math.nan
    texts = [
        map(_text, column(table, [name], path)) for name in ("measure", "class", "class_name", "unit", "region", "note")
    ]
    years, *figures = (
        to_numbers(column(table, [name], path), path)
        for name in ("year", "estimate", "standard_error", "samples", *WILSON)
    )
    dated = [None if math.isnan(year) else int(year) for year in years]
    rows = [Row(*cells) for cells in zip(*texts, dated, *figures, strict=True)]
    rows = [replace(row, measure=row.measure.casefold()) for row in rows]
    wrong = [row for row in rows if row.measure in ("overall", "user", "producer") and abs(row.estimate - 0.5) > 0.501]
    if wrong:
        raise InputError(
            f"{path} has an accuracy of {wrong[0].estimate:g}. Give accuracies from 0 to 1, not in per cent."
        )
    return rows


def _estimate(
    row: Row | None, show: Callable[[float], str], show_margin: Callable[[float], str]
) -> dict[str, Any] | None:
    if row is None:
        return None
    margin = Z95 * row.error if row.error > 0 else 0
    ends = {"low": row.estimate - margin, "at": row.estimate, "high": row.estimate + margin}
    has_wilson = row.wilson_high > row.wilson_low
    if has_wilson:
        ends |= {"low": row.wilson_low, "high": row.wilson_high}
    places = {name: 100 * min(max(value, 0), 1) for name, value in ends.items()}
    return {
        "text": show(row.estimate),
        "margin": "?" if math.isnan(row.error) else show_margin(margin) if margin else "",
        "wilson": f"{show(row.wilson_low)}–{show(row.wilson_high)}" if has_wilson else "",
        **places,
    }


def _share(row: Row | None, translator: Translator) -> dict[str, Any] | None:
    return _estimate(row, translator.share, lambda margin: translator.number(100 * margin, 1))


def _card(row: Row, translator: Translator) -> Card:
    is_kappa = row.measure == "kappa"
    show = (lambda value: translator.number(value, 3)) if is_kappa else translator.share
    low, high = max(row.estimate - Z95 * row.error, -is_kappa), min(row.estimate + Z95 * row.error, 1)
    detail = translator("interval", low=show(low), high=show(high)) if row.error > 0 else ""
    if row.wilson_high > row.wilson_low:
        detail = f"{detail}\n{translator('wilson', low=show(row.wilson_low), high=show(row.wilson_high))}".strip()
    return Card(translator(row.measure), show(row.estimate), detail)


def _swatch(row: Row, legend: Legend, translator: Translator) -> Swatch:
    """The assessment may have classes of its own, such as those of change, whose codes mean something else."""
    code = int(row.label) if row.label.isdecimal() else legend.code_of(row.label)
    if code is not None and code in legend.by_code and row.name in ("", row.label, legend.name_of(code)):
        return swatch_of(legend, code, translator)
    return Swatch(row.name or row.label, "")


def _classes(rows: Sequence[Row], legend: Legend, translator: Translator) -> Iterator[dict[str, Any]]:
    found = {(row.label, row.measure): row for row in rows}
    order = {translator.class_name(legend, code): place for place, code in enumerate(legend.by_code)}
    swatches = {row.label: _swatch(row, legend, translator) for row in rows if row.label}
    for label, swatch in sorted(swatches.items(), key=lambda item: order.get(item[1].name, len(order))):
        user, area = found.get((label, "user")), found.get((label, "area"))
        yield {
            "swatch": swatch,
            "samples": translator.number(user.samples if user and user.samples > 0 else 0),
            "user": _share(user, translator),
            "producer": _share(found.get((label, "producer")), translator),
            "area": _share(area, translator)
            if area and area.unit == "share"
            else _estimate(area, translator.size, translator.size),
        }


def _caveats(path: Location, rows: Sequence[Row], legend: Legend, translator: Translator) -> list[str]:
    """Every note of the rows that are shown, with the classes that it is about, and what ``assess`` warned of."""
    noted: dict[str, list[Row]] = {}
    for row in rows:
        for note in filter(None, row.note.split("; ")):
            noted.setdefault(note, []).append(row)
    stored, sentences = stored_caveats(path.parent), []
    for note, found in noted.items():
        places = [_swatch(row, legend, translator).name if row.label else row.region for row in found]
        about = f" ({join_names(dict.fromkeys(places))})" if all(places) else ""
        if about or not any(note.casefold() in sentence.casefold() for sentence in stored):
            sentences.append(f"{note[0].upper()}{note[1:].rstrip('.')}{about}.")
    return list(dict.fromkeys([*stored, *sentences, *left_out_of(path.parent)]))


def accuracy(path: Location | None, maps: Maps, translator: Translator) -> dict[str, Any] | None:
    """The last assessed year in full, and the overall accuracy of the other years and of the regions."""
    if path is None:
        return None
    every_row = read_rows(path)
    rows = [row for row in every_row if not math.isnan(row.estimate)]
    if not any(row.measure == "overall" and not row.region for row in rows):
        raise InputError(f"{path} has no overall accuracy. Give accuracy= a folder that 'lulcnet assess' wrote.")
    rows = [row for row in rows if row.year is None or row.year in maps.years or maps.years == [None]]
    overalls = [row for row in rows if row.measure == "overall"]
    main = max((row for row in overalls if not row.region), key=lambda row: row.year or 0, default=None)
    if main is None:
        notice(f"{path} assesses none of the maps' years, and is left out.")
        return None
    whole_area = [row for row in rows if (row.year, row.region) == (main.year, "")]
    undefined = [row for row in every_row if (row.year, row.region) == (main.year, "") and math.isnan(row.estimate)]
    units = {"ha": " (ha)", "pixels": f" ({translator('pixels_unit')})"}
    others = [row for row in overalls if not row.region or row.year == main.year]
    others = sorted(others, key=lambda row: bool(row.region))[:MAX_PARTS] if len(others) > 1 else []
    kind = "of_change_classes" if settings_of(path.parent).get("change") else "overall"
    about = [
        translator(kind) if kind != "overall" else "",
        str(main.year or ""),
        translator("samples", count=translator.number(main.samples)) if main.samples > 0 else "",
    ]
    return {
        "headline": replace(_card(main, translator), name=f"{translator(kind)} {main.year or ''}".strip()),
        "has_samples": main.samples > 0,
        "has_intervals": any(row.error > 0 for row in rows),
        "has_wilson": any(row.wilson_high > row.wilson_low for row in rows),
        "about": " · ".join(filter(None, about)),
        "cards": [
            _card(row, translator)
            for name in ("overall", "kappa", "quantity", "allocation")
            for row in whole_area
            if row.measure == name
        ],
        "classes": list(_classes(whole_area, maps.legend, translator)),
        "area_name": next(
            (translator("estimated_area") + units.get(row.unit, "") for row in whole_area if row.measure == "area"), ""
        ),
        "others": [(f"{row.region} {row.year or ''}".strip(), _share(row, translator)) for row in others],
        "caveats": _caveats(path, [*whole_area, *undefined, *others], maps.legend, translator),
        "year": main.year,
        "total_ha": sum(row.estimate for row in whole_area if (row.measure, row.unit) == ("area", "ha")),
    }
