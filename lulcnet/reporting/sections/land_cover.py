"""The sections on area by class and on transitions, and the figures at the head of the page."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.legends.legend import Legend
from lulcnet.reporting.charts import MAX_NODES, Swatch, columns, flow_diagram, trend
from lulcnet.reporting.totals import Totals
from lulcnet.reporting.translation import Translator, year_span

MAX_TRANSITIONS = 8
OTHERS, OTHERS_COLOUR = -1, "#9aa5a0"
STEADY = 0.001
"""The share by which the mapped area may vary from year to year without a caution."""


@dataclass(frozen=True)
class Card:
    """A figure in large type."""

    name: str
    value: str
    detail: str = ""


def swatch_of(legend: Legend, code: int, translator: Translator) -> Swatch:
    return Swatch(translator.class_name(legend, code), legend.colour_of(code))


def _families(totals: Totals, legend: Legend, translator: Translator) -> dict[str | int, list[int]]:
    """The classes found, in the legend's order, under their level-1 names."""
    families: dict[str | int, list[int]] = {}
    for code in legend.including(totals.areas).by_code:
        if code in totals.areas:
            families.setdefault(translator.parent_name(legend, code) or code, []).append(code)
    return families


def swatches_of(totals: Totals, legend: Legend, translator: Translator) -> dict[int, Swatch]:
    families = _families(totals, legend, translator).values()
    return {code: swatch_of(legend, code, translator) for codes in families for code in codes}


def _area_rows(totals: Totals, legend: Legend, translator: Translator) -> Iterator[dict[str, Any]]:
    def row(kind: str, swatch: Swatch, sizes: NDArray[Any]) -> dict[str, Any]:
        points = trend([year or 0 for year in totals.years], sizes)
        figures = {"first": sizes[0], "size": sizes[-1], "change": sizes[-1] - sizes[0]}
        return {"kind": kind, "swatch": swatch, "trend": points, **figures}

    for name, codes in _families(totals, legend, translator).items():
        if len(codes) > 1:
            yield row("parent", Swatch(str(name), ""), totals.area_of(codes))
        for code in codes:
            yield row("child" if len(codes) > 1 else "", swatch_of(legend, code, translator), totals.areas[code])
    yield row("total", Swatch(translator("total"), ""), totals.mapped)


def areas(totals: Totals, legend: Legend, translator: Translator) -> dict[str, Any]:
    swatches = swatches_of(totals, legend, translator)
    labels, values = [year_span([year]) for year in totals.years], np.array([totals.areas[code] for code in swatches]).T
    least, most = totals.mapped.min(), totals.mapped.max()
    caution = translator("gaps_vary", least=translator.area(least), most=translator.area(most))
    return {
        "swatches": list(swatches.values()),
        "chart": columns(labels, list(swatches.values()), values, translator.size) if len(labels) > 1 else None,
        "rows": list(_area_rows(totals, legend, translator)),
        "first_year": labels[0],
        "last_year": labels[-1] or translator("area"),
        "total": totals.mapped[-1],
        "caution": caution if most - least > STEADY * most else "",
        "figures": {
            "head": [translator("year"), *(swatch.name for swatch in swatches.values())],
            "rows": [[label, *map(translator.size, row)] for label, row in zip(labels, values, strict=True)],
        },
    }


def _diagram(
    changes: Mapping[tuple[int, int], float], swatches: Mapping[int, Swatch], translator: Translator
) -> dict[str, Any]:
    """The classes that changed least are drawn as one, so that every label fits."""
    involved = {code: sum(size for pair, size in changes.items() if code in pair) for code in swatches}
    ranked = sorted(filter(involved.get, involved), key=lambda code: -involved[code])
    kept = ranked if len(ranked) <= MAX_NODES else ranked[: MAX_NODES - 1]
    flows: dict[tuple[int, int], float] = {}
    for (old, new), size in changes.items():
        pair = old if old in kept else OTHERS, new if new in kept else OTHERS
        flows[pair] = flows.get(pair, 0) + size
    return flow_diagram(flows, {**swatches, OTHERS: Swatch(translator("other_classes"), OTHERS_COLOUR)})


def transitions(totals: Totals, legend: Legend, translator: Translator) -> list[dict[str, Any]]:
    swatches, periods = swatches_of(totals, legend, translator), []
    for (first, last), flows in totals.flows.items():
        if not flows:
            continue
        changes = {(old, new): size for (old, new), size in flows.items() if old != new}
        changed = sum(changes.values())
        figures = {"area": translator.area(changed), "share": translator.share(changed, sum(flows.values()))}
        largest = Counter(changes).most_common(MAX_TRANSITIONS)
        periods.append(
            {
                "years": [first, last],
                "summary": translator("changed" if changes else "unchanged", first=first, last=last, **figures),
                "changed": changed,
                "diagram": _diagram(changes, swatches, translator) if changes else None,
                "largest": [{"old": swatches[old], "new": swatches[new], "size": size} for (old, new), size in largest],
            }
        )
    return periods


def cards(totals: Totals, legend: Legend, translator: Translator) -> Iterator[Card]:
    first, last, mapped = totals.years[0], totals.years[-1], totals.mapped
    yield Card(translator("mapped_area"), translator.area(mapped[-1]), translator("in_year", year=last) if last else "")
    if first == last:
        code = max(totals.areas, key=lambda code: totals.areas[code][0])
        share = translator("of_mapped", share=translator.share(totals.areas[code][0], mapped[0]))
        yield Card(translator("largest_class"), translator.class_name(legend, code), share)
        return
    vegetation = totals.area_of(legend.group("vegetation"))
    if vegetation.any():
        name = translator("cover_in", name=translator.vegetation_name(legend), year=last)
        now, then = translator.share(vegetation[-1], mapped[-1]), translator.share(vegetation[0], mapped[0])
        yield Card(name, translator.area(vegetation[-1]), translator("against", share=now, then=then, year=first))
    net = {code: sizes[-1] - sizes[0] for code, sizes in totals.areas.items()}
    for phrase, sign in (("largest_loss", -1), ("largest_gain", 1)):
        _, code = max((sign * change, code) for code, change in net.items())
        if sign * net[code] > 0:
            detail = f"{translator.class_name(legend, code)}\n{year_span(totals.years)}"
            yield Card(translator(phrase), translator.area(net[code], signed=True), detail)
