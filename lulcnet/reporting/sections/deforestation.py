"""The section on deforestation."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.deforestation import BY_ZONE
from lulcnet.change.history import VegetationHistory, provisional_years, reason_unsuitable
from lulcnet.change.legends import ANNUAL, CHANGES, PRIMARY_LOSS
from lulcnet.change.losses import sums_by_zone
from lulcnet.change.summaries import MIN_YEARS
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.io.manifest import manifest_of, settings_of
from lulcnet.io.tables import column, read_table, to_numbers
from lulcnet.messages import notice
from lulcnet.reporting.charts import Swatch, columns
from lulcnet.reporting.data_urls import data_urls
from lulcnet.reporting.loss_rules import annual_strips, is_loss_of_other_maps
from lulcnet.reporting.preview import Preview, preview_of
from lulcnet.reporting.sections.map_viewer import STILL_BUDGET
from lulcnet.reporting.sections.zones import loss_by_zone
from lulcnet.reporting.translation import Translator, year_span
from lulcnet.series.maps import Maps
from lulcnet.series.rgba import palette_rgba
from lulcnet.series.years import Series, open_series
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

PRIMARY = 2
PERIOD_COLOURS = ("#f4c93f", "#f2952f", "#e4572a", "#b01c2e", "#5c0f3d")


@dataclass(frozen=True)
class Losses:
    years: Years
    sizes: NDArray[Any]
    """(years, `CHANGES`)."""
    annual: NDArray[Any]
    """The annual maps, on the preview's grid."""
    provisional: Collection[int]
    """The years whose loss the series is too short to confirm."""
    from_state: bool
    legend_name: str
    vegetation: Sequence[int]
    """The classes that were followed."""
    secondary: Sequence[int]
    """Those of them that were secondary from the start."""
    to_other: float
    """The vegetation that became water or another class that is not anthropic."""
    zones: Location | None = None
    """The table by zone."""
    is_of_other_maps: bool = False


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
    keys, manifest = settings_of(folder), manifest_of(folder)
    from_state = keys.get("history") == "state"
    cube = preview_of(annual, runner, preview.grid).cube
    return Losses(
        years,
        _sizes(rows, years, in_hectares),
        cube,
        provisional_years(Years.among(series.layers), from_state),
        from_state,
        manifest.get("legend") or maps.legend.name,
        manifest.get("vegetation_classes") or keys.get("vegetation") or maps.legend.group("vegetation"),
        manifest.get("secondary_classes") or (),
        _to_other(folder / "rates.csv", years),
        folder / BY_ZONE if keys.get("zones") else None,
        list(series.layers) == maps.years and is_loss_of_other_maps(table, cube, maps, preview.cube),
    )


def _to_other(rates: Location, years: Years) -> float:
    if not rates.is_file():
        return 0
    cells = read_table(rates)
    dates, sizes = (to_numbers(column(cells, [name], rates), rates) for name in ("year", "to_other_ha"))
    return float(sizes[dates.isin(years[1:])].sum())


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
    history = VegetationHistory.of(maps)
    annual = np.concatenate(list(annual_strips(history, preview.cube)), axis=1)
    _, (units,), (to_other,) = sums_by_zone(history.count_whole_map(runner), len(years))
    unit_size = history.areas.hectares(1) if in_hectares else 1
    return Losses(
        years,
        unit_size * units[:, CHANGES],
        annual,
        provisional_years(years, history.from_state),
        history.from_state,
        maps.legend.name,
        maps.legend.group("vegetation"),
        history.secondary,
        unit_size * to_other.sum(),
    )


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


def loss_series(translator: Translator) -> list[Swatch]:
    primary, secondary = (translator.class_name(ANNUAL, code) for code in CHANGES[:2])
    return [Swatch(primary, "#9e2a35"), Swatch(secondary, "#dfa3a0")]


def _rules(losses: Losses, maps: Maps, found: Collection[int], translator: Translator) -> str:
    vegetation, secondary = (
        "; ".join(translator.class_name(maps.legend, code) for code in codes if code in found)
        for codes in (losses.vegetation, losses.secondary)
    )
    rule = "loss_uneven" if not losses.years.are_consecutive else "loss_state" if losses.from_state else "loss_rule"
    sentences = [
        vegetation and translator("loss_classes", names=vegetation),
        secondary and translator("loss_secondary", names=secondary),
        translator("loss_legend", name=losses.legend_name),
        translator(rule),
        translator("loss_to_other", area=translator.area(losses.to_other)) if losses.to_other else "",
    ]
    return " ".join(filter(None, sentences))


def deforestation(
    losses: Losses | None, maps: Maps, found: Collection[int], preview: Preview, translator: Translator
) -> dict[str, Any] | None:
    """`found` are the classes that the maps hold."""
    if losses is None or len(losses.years) < 2:
        return None
    if not (set(losses.vegetation) & set(found) or losses.sizes.any()):
        return None
    years, changes, is_annual = losses.years, losses.sizes[1:], losses.years.are_consecutive
    labels = [str(later) if is_annual else f"{earlier}–{later}" for earlier, later in pairwise(years)]
    names = [translator.class_name(ANNUAL, code) for code in CHANGES]
    # Periods may differ in length, so only their rates can be compared.
    rates = changes[:, :2] / np.diff(years)[:, None]
    lost = rates.sum(axis=1)
    sums = dict(zip(("primary", "secondary", "regrowth"), map(translator.area, changes.sum(axis=0)), strict=True))
    summary = [translator("loss_summary", first=years[0], last=years[-1], **sums)]
    if lost.any() and len(lost) > 1:
        peak = "loss_peak" if is_annual else "loss_peak_rate"
        summary.append(translator(peak, year=labels[lost.argmax()], area=translator.area(lost.max())))
    unsure = [at for at, year in enumerate(years[1:]) if year in losses.provisional and lost[at] > 0]
    for at in unsure:
        phrase = "loss_provisional" if years[at + 1] == max(losses.provisional) else "loss_provisional_early"
        summary.append(translator(phrase, year=labels[at], area=translator.area(lost[at])))
    series = loss_series(translator)
    picture, key = _loss_map(losses, preview, translator)
    figures = changes if is_annual else np.column_stack([changes, lost])
    return {
        "summary": " ".join(summary),
        "caption": translator("loss_by_year" if is_annual else "loss_by_period", unit=translator.unit),
        "chart": columns(labels, series, rates, translator.size, hatched=unsure),
        "series": series,
        "picture": picture,
        "map_key": key,
        "rules": _rules(losses, maps, found, translator),
        "zones": loss_by_zone(losses.zones, years[1:], translator) if losses.zones else [],
        "figures": {
            "head": [translator("year"), *names, *([] if is_annual else [translator("loss_a_year")])],
            "rows": [[label, *map(translator.size, row)] for label, row in zip(labels, figures, strict=True)],
        },
    }
