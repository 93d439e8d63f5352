"""What ``deforestation`` tells the user: its rules, their limits, and its totals."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.history import VegetationHistory, provisional_years
from lulcnet.change.legends import ANNUAL, CHANGES, OTHER
from lulcnet.change.losses import FIRST_KEY, LossKey, sums_by_zone
from lulcnet.errors import join_names
from lulcnet.execution.tallies import Tally, tally_chunks
from lulcnet.legends.legend import DEFAULT
from lulcnet.messages import notice, show_table
from lulcnet.series.maps import LEGEND_TAG
from lulcnet.settings.values import Years
from lulcnet.zonal.language import Language, class_name
from lulcnet.zonal.zone_counts import ZoneCounts

ZONES_SHOWN = 15
MIN_YEARS = 4
"""Consecutive years, to confirm a change."""
OTHER_NATURAL = 13


def describe_rules(history: VegetationHistory) -> str:
    legend = history.maps.legend
    secondary = f", of which {join_names(history.secondary, 20)} secondary" if history.secondary else ""
    return f"The legend is {legend.name}. Vegetation is {join_names(legend.group('vegetation'), 20)}{secondary}."


def notice_rules(history: VegetationHistory, is_legend_chosen: bool) -> None:
    years, legend = history.years, history.maps.legend
    if not years.are_consecutive:
        notice(
            f"The years ({years}) are uneven or not consecutive, so every change counts, and age is in calendar years."
        )
    elif len(years) < MIN_YEARS:
        outcome = "Every loss is provisional." if history.from_state else "Try history=state, or 'transitions'."
        notice(f"No change can be confirmed in only {len(years)} consecutive years; it takes {MIN_YEARS}. {outcome}")
    ungrouped = [entry.code for entry in legend.classes if entry.group is None]
    if ungrouped:
        notice(f"The legend {legend.name} gives no group to {join_names(ungrouped)}, which count as other (7).")
    is_embedded = any(LEGEND_TAG in file.tags for file in history.maps.series.files)
    if legend.name == DEFAULT and not (is_legend_chosen or is_embedded):
        notice(
            f"The maps name no legend, so {DEFAULT} (Collection 4.1) is taken, in which the class {OTHER_NATURAL} is "
            f"anthropic and its loss does not count. For Collections 1 to 4, give legend={DEFAULT}_1_to_4."
        )


def _sizes(units: NDArray[Any], history: VegetationHistory) -> Any:
    """Hectares or, without a CRS, pixels."""
    return history.areas.hectares(units) if history.areas.known else units


def show_totals(tally: Tally, history: VegetationHistory, out: Path, language: Language) -> None:
    years, is_known = history.years, history.areas.known
    (pixels,), (units,) = (sums_by_zone(tally, len(years), column)[1] for column in (2, 3))
    lines = []
    for code in CHANGES:
        hectares = history.areas.hectares(units[:, code].sum())
        sizes = [f"{size:,.1f}" if is_known else "unknown" for size in (hectares, hectares / (years[-1] - years[0]))]
        lines.append([class_name(ANNUAL, code, language), f"{pixels[:, code].sum():,}", *sizes])
    show_table(f"Wrote deforestation to {out}", [str(years), "pixels", "ha", "ha a year"], lines)
    unit, lost = "ha" if is_known else "pixels", units[:, CHANGES[:2]].sum(axis=1)
    unsure = Years.among(year for year in provisional_years(years, history.from_state) if lost[years.index(year)])
    if unsure:
        size = _sizes(lost[np.isin(years, unsure)].sum(), history)
        when = " and ".join(map(str, unsure))
        notice(f"The loss of {when}, {size:,.1f} {unit}, is provisional: the series is too short to confirm it.")
    keys = LossKey.unpack(tally[:, 1])
    is_other = (tally[:, 1] >= FIRST_KEY) & (keys.kind == OTHER)
    if is_other.any():
        notice(
            f"From one map to the next, another {_sizes(tally[is_other, 3].sum(), history):,.1f} {unit} of vegetation "
            f"became {join_names(np.unique(keys.after[is_other]).tolist())}: water, or another class that is not "
            "anthropic. That is no loss here, while 'design strata=change' calls it deforestation. To count it, "
            "list those classes with the others in anthropic=."
        )


def show_zones(counts: ZoneCounts, history: VegetationHistory, table: Path) -> None:
    chunks = tally_chunks(counts.tally, 1 << 15)
    sums = np.concatenate([sums_by_zone(rows, len(history.years))[1].sum(axis=1)[:, CHANGES] for rows in chunks])
    names, worst = list(counts.labels.values()), np.argsort(-sums[:, :2].sum(axis=1), kind="stable")[:ZONES_SHOWN]
    lines = [[*names[zone], *(f"{size:,.1f}" for size in _sizes(sums[zone], history))] for zone in worst]
    which = "By zone" if len(worst) == len(sums) else f"The {len(worst)} of {len(sums):,} zones that lost most"
    title = f"{which}, in {'ha' if history.areas.known else 'pixels'}; each year is in {table}"
    show_table(title, [*counts.columns, "primary lost", "secondary lost", "regrowth"], lines)
