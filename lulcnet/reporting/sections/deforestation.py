"""The section on deforestation."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.deforestation import BY_ZONE, CHANGES, count_deforestation, reason_unsuitable, vegetation_history
from lulcnet.change.legends import ANNUAL, PRIMARY_LOSS
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.io.manifest import settings_of
from lulcnet.io.tables import column, read_table, to_numbers
from lulcnet.messages import notice
from lulcnet.reporting.charts import Swatch, columns
from lulcnet.reporting.data_urls import data_urls
from lulcnet.reporting.preview import Preview, preview_of
from lulcnet.reporting.sections.map_viewer import STILL_BUDGET
from lulcnet.reporting.sections.zones import loss_by_zone
from lulcnet.reporting.translation import Translator, year_span
from lulcnet.series.maps import Maps
from lulcnet.series.rgba import palette_rgba
from lulcnet.series.years import Series, Year, open_series
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

PRIMARY = 2
PERIOD_COLOURS = ("#f4c93f", "#f2952f", "#e4572a", "#b01c2e", "#5c0f3d")
MIN_YEARS = 4
"""Consecutive years, to confirm a change."""


@dataclass(frozen=True)
class Losses:
    years: Years
    sizes: NDArray[Any]
    """(years, `CHANGES`)."""
    annual: NDArray[Any]
    """The annual maps, on the preview's grid."""
    last: Year
    """The last year that the rules saw. No later one confirms its loss."""
    vegetation: Sequence[int] = ()
    """The classes that were followed, if not the legend's."""
    zones: Location | None = None
    """The table by zone."""


def _sizes(rows: Iterable[Sequence[Any]], years: Sequence[int], in_hectares: bool) -> NDArray[Any]:
    found = {(year, code): hectares if in_hectares else pixels for year, code, pixels, hectares in rows}
    return np.array([[found.get((year, code), 0) for code in CHANGES] for year in years], float)


def stored_losses(table: Location, maps: Maps, preview: Preview, runner: Runner, in_hectares: bool) -> Losses:
    """What ``deforestation`` wrote, from the maps' first year to their last."""
    folder, first, last = table.parent, maps.years[0] or 0, maps.years[-1] or 0
    series = open_series((folder / "annual",), "deforestation")
    years = Years(year for year in series.layers if year and first <= year <= last)
    if series.grid.place(maps.grid) != series.grid.whole or not years:
        raise InputError(
            f"{folder} ({series.grid}, {year_span(list(series.layers))}) was not made from these maps "
            f"({maps.grid}, {year_span(maps.years)}). Run 'lulcnet deforestation' on them."
        )
    cells = read_table(table)
    rows = zip(
        *(to_numbers(column(cells, [name], table), table) for name in ("year", "class", "pixels", "area_ha")),
        strict=True,
    )
    annual = Maps(Series(series.grid, {year: series.layers[year] for year in years}), ANNUAL, "uint8", 0)
    keys = settings_of(folder)
    return Losses(
        years,
        _sizes(rows, years, in_hectares),
        preview_of(annual, runner, preview.grid).cube,
        list(series.layers)[-1],
        keys.get("vegetation") or (),
        folder / BY_ZONE if keys.get("zones") else None,
    )


def counted_losses(maps: Maps, preview: Preview, runner: Runner, in_hectares: bool) -> Losses | None:
    years = Years.among(maps.years)
    if len(years) < 2:
        return None
    reason = reason_unsuitable(maps)
    if reason:
        notice(f"The report leaves out deforestation, because the series {reason}")
        return None
    if years.are_consecutive and len(years) < MIN_YEARS:
        notice(f"The report leaves out deforestation: it takes {MIN_YEARS} consecutive years to confirm a change.")
        return None
    # The rules look at one pixel at a time, so they hold on the preview too. Strips keep their four products small.
    strips = np.array_split(preview.cube, min(16, preview.grid.height), axis=1)
    annual = np.concatenate([vegetation_history(np.ascontiguousarray(strip), maps).annual for strip in strips], axis=1)
    return Losses(years, _sizes(count_deforestation(maps, runner), years, in_hectares), annual, years[-1])


def _loss_map(losses: Losses, preview: Preview, translator: Translator) -> tuple[str, list[Swatch]]:
    """Primary vegetation by the period in which it was lost, over what is left."""
    years = losses.years
    periods = np.array_split(np.arange(1, len(years)), min(len(PERIOD_COLOURS), len(years) - 1))
    colours = np.linspace(len(PERIOD_COLOURS) - 1, 0, len(periods)).round().astype(int)[::-1]
    key = [
        Swatch(translator("other_land"), "#e6e4de"),
        Swatch(f"{translator.class_name(ANNUAL, PRIMARY)}, {years[-1]}", "#9fc3a4"),
    ]
    indices = (losses.annual[-1] == PRIMARY).astype(np.uint8)
    for period, colour in zip(periods, colours, strict=True):
        for at in period:
            indices[losses.annual[at] == PRIMARY_LOSS] = len(key)
        start = years[period[0] if years.are_consecutive else period[0] - 1]
        key.append(Swatch(year_span([start, years[period[-1]]]), PERIOD_COLOURS[colour]))
    picture = palette_rgba(indices, [swatch.colour for swatch in key], preview.mapped)
    return data_urls([picture], 1, STILL_BUDGET)[0], [*key[2:], key[1], key[0]]


def deforestation(
    losses: Losses | None, maps: Maps, found: Collection[int], preview: Preview, translator: Translator
) -> dict[str, Any] | None:
    """`found` are the classes that the maps hold."""
    if losses is None or len(losses.years) < 2:
        return None
    codes = losses.vegetation or maps.legend.group("vegetation")
    vegetation = [translator.class_name(maps.legend, code) for code in codes if code in found]
    if not (vegetation or losses.sizes.any()):
        return None
    years, changes, is_annual = losses.years, losses.sizes[1:], losses.years.are_consecutive
    labels = [str(later) if is_annual else f"{earlier}–{later}" for earlier, later in pairwise(years)]
    names, lost = [translator.class_name(ANNUAL, code) for code in CHANGES], changes[:, :2].sum(axis=1)
    sums = dict(zip(("primary", "secondary", "regrowth"), map(translator.area, changes.sum(axis=0)), strict=True))
    summary = translator("loss_summary", first=years[0], last=years[-1], **sums)
    if lost.any() and len(lost) > 1:
        summary += " " + translator("loss_peak", year=labels[lost.argmax()], area=translator.area(lost.max()))
    is_provisional = is_annual and years[-1] == losses.last and lost[-1] > 0
    if is_provisional:
        summary += " " + translator("loss_provisional", year=years[-1], area=translator.area(lost[-1]))
    series = [Swatch(names[0], "#9e2a35"), Swatch(names[1], "#dfa3a0")]
    picture, key = _loss_map(losses, preview, translator)
    rules = [translator("loss_classes", names="; ".join(vegetation))] if vegetation else []
    rules.append(translator("loss_rule" if is_annual else "loss_uneven"))
    return {
        "summary": summary,
        "caption": f"{translator('loss_by_year' if is_annual else 'loss_by_period')} ({translator.unit})",
        "chart": columns(labels, series, changes[:, :2], translator.size),
        "is_provisional": is_provisional,
        "series": series,
        "picture": picture,
        "map_key": key,
        "rules": " ".join(rules),
        "zones": losses.zones and loss_by_zone(losses.zones, years[1:], translator),
        "figures": {
            "head": [translator("year"), *names],
            "rows": [[label, *map(translator.size, row)] for label, row in zip(labels, changes, strict=True)],
        },
    }
