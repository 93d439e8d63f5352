"""The section on deforestation."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.raster.maps import Maps
from lulcnet.raster.pictures import palette_rgba
from lulcnet.report.charts import Swatch, columns
from lulcnet.report.frames import data_urls
from lulcnet.report.preview import Preview
from lulcnet.report.viewer import STILL_BUDGET
from lulcnet.report.words import Words, span

PRIMARY, SECONDARY, PRIMARY_LOSS, REGROWTH, SECONDARY_LOSS = 2, 3, 4, 5, 6
"""Codes of the annual maps of ``deforestation``."""
PERIOD_COLOURS = ("#f6d55c", "#f2a03d", "#e4632d", "#b8232f", "#641040")


def _loss_map(
    annual: NDArray[Any], labels: Sequence[str], years: Sequence[int], preview: Preview, words: Words
) -> tuple[str, list[Swatch]]:
    """Primary vegetation by the period in which it was lost, over what is left."""
    periods = np.array_split(np.arange(1, len(years)), min(len(PERIOD_COLOURS), len(years) - 1))
    colours = np.linspace(len(PERIOD_COLOURS) - 1, 0, len(periods)).round().astype(int)[::-1]
    key = [Swatch(words("other_land"), "#e4e2dc"), Swatch(f"{words('primary')}, {years[-1]}", "#a5c6a9")]
    indices = (annual[-1] == PRIMARY).astype(np.uint8)
    for period, colour in zip(periods, colours, strict=True):
        for at in period:
            indices[annual[at] == PRIMARY_LOSS] = len(key)
        ends = labels[period[0] - 1].split("–")[0], years[period[-1]]
        key.append(Swatch(span([int(end) for end in ends]), PERIOD_COLOURS[colour]))
    picture = palette_rgba(indices, [swatch.colour for swatch in key], preview.mapped)
    return data_urls([picture], STILL_BUDGET)[0], [*key[2:], key[1], key[0]]


def deforestation(
    sizes: NDArray[Any], annual: NDArray[Any], maps: Maps, preview: Preview, words: Words
) -> dict[str, Any]:
    """From the area (years, codes) of each code of the annual maps, and those maps on the preview's grid."""
    years = [year for year in maps.years if year is not None]
    is_annual = all(later - earlier == 1 for earlier, later in pairwise(years))
    labels = [str(later) if is_annual else f"{earlier}–{later}" for earlier, later in pairwise(years)]
    changes = sizes[1:, [PRIMARY_LOSS, SECONDARY_LOSS, REGROWTH]]
    losses = changes[:, :2].sum(axis=1)
    sums = dict(zip(("primary", "secondary", "regrowth"), map(words.area, changes.sum(axis=0)), strict=True))
    summary = words("loss_summary", first=years[0], last=years[-1], **sums)
    if losses.any() and len(losses) > 1:
        summary += " " + words("loss_peak", year=labels[losses.argmax()], area=words.area(losses.max()))
    series = [Swatch(words("primary_loss"), "#b8232f"), Swatch(words("secondary_loss"), "#f2a03d")]
    picture, key = _loss_map(annual, labels, years, preview, words)
    names = "; ".join(words.class_name(maps.legend, code) for code in maps.legend.group("vegetation"))
    return {
        "summary": summary,
        "caption": f"{words('loss_by_year' if is_annual else 'loss_by_period')} ({words.unit})",
        "chart": columns(labels, series, changes[:, :2], words.size),
        "series": series,
        "picture": picture,
        "map_key": key,
        "rules": f"{words('loss_classes', names=names)} {words('loss_rule' if is_annual else 'loss_uneven')}",
        "figures": {
            "head": [words(name) for name in ("year", "primary_loss", "secondary_loss", "regrowth")],
            "rows": [[label, *map(words.size, row)] for label, row in zip(labels, changes, strict=True)],
        },
    }
