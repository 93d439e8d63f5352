"""The frame of a picture for print: its heading, legend and credit. And the two charts."""

import math
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from lulcnet.reporting.charts import Swatch
from lulcnet.reporting.translation import Translator
from lulcnet.zonal.xml_text import xml_safe

INK, DEEP, SOFT, RULE = "#1c2622", "#14382b", "#5a6862", "#dde3df"
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "text.color": INK,
    "text.parse_math": False,  # users' text stays text
    "axes.linewidth": 0.6,
    "svg.fonttype": "none",
    "svg.hashsalt": "lulcnet",
}
PAGE_WIDTH, LEFT, LINE = 8.27, 0.7, 0.19
"""In inches: the width of A4, the margin that holds the axis' labels, and a line of the legend."""
CONTENT_WIDTH, CHART_HEIGHT = 7.1, 3.6
TITLE_LETTERS, LEGEND_LETTERS, FOOTER_LETTERS, NAME_LETTERS = 62, 124, 142, 60
"""How many fit on a line."""


def _shortened(name: str) -> str:
    return name if len(name) <= NAME_LETTERS else name[: NAME_LETTERS - 1] + "…"


@dataclass(frozen=True)
class PrintPage:
    title: str
    footer: Sequence[str]
    """The note, the credit and the licence. A picture travels without its site, so it carries them itself."""
    translator: Translator

    def start(
        self,
        heading: str,
        size: tuple[float, float],
        swatches: Sequence[Swatch],
        lines: Sequence[tuple[str, Line2D]] = (),
        room_below: float = 0.4,
    ) -> tuple[Figure, Axes]:
        """A figure with axes of a size, and everything round them. Lengths are in inches.

        The legend has the `swatches` and then the named `lines`. It begins `room_below` the axes.
        """
        entries: list[tuple[str, Artist]] = [
            *((swatch.name, Patch(fc=swatch.colour, ec="#00000055", lw=0.4)) for swatch in swatches),
            *lines,
        ]
        names = [_shortened(xml_safe(name)) for name, _ in entries]
        columns = max(1, min(4, LEGEND_LETTERS // (max(map(len, names)) + 7)))
        title = textwrap.wrap(xml_safe(self.title), TITLE_LETTERS)
        footer = [line for text in self.footer for line in textwrap.wrap(xml_safe(text), FOOTER_LETTERS)]
        legend_top = 0.5 + 0.15 * len(footer) + LINE * math.ceil(len(names) / columns)
        (width, height), bottom = size, legend_top + room_below
        total = bottom + height + 0.72 + 0.24 * len(title)
        figure, left = Figure((PAGE_WIDTH, total)), LEFT / PAGE_WIDTH
        inset = (CONTENT_WIDTH - width) / 2 / PAGE_WIDTH
        axes = figure.add_axes((left + inset, bottom / total, width / PAGE_WIDTH, height / total))
        figure.text(left, 1 - 0.35 / total, "\n".join(title), size=14, weight="bold", color=DEEP, va="top")
        figure.text(left, (bottom + height + 0.18) / total, heading, size=10, color=SOFT)
        figure.text(left, 0.25 / total, "\n".join(footer), size=7, color=SOFT, va="bottom", linespacing=1.4)
        rule = [(0.35 + 0.15 * len(footer)) / total] * 2
        figure.add_artist(Line2D([left, left + CONTENT_WIDTH / PAGE_WIDTH], rule, color=RULE, lw=0.6))
        figure.legend(
            [handle for _, handle in entries],
            names,
            loc="upper left",
            bbox_to_anchor=(left, legend_top / total),
            ncols=columns,
            frameon=False,
            borderaxespad=0,
            borderpad=0,
            handlelength=1.3,
        )
        return figure, axes

    def columns(
        self,
        heading: str,
        labels: Sequence[str],
        series: Sequence[Swatch],
        values: NDArray[Any],
        hatched: Collection[int] = (),
    ) -> Figure:
        """Stacked columns of `values` (labels, series). Those at the indices `hatched` are provisional."""
        figure, axes = self.start(heading, (CONTENT_WIDTH, CHART_HEIGHT), series)
        places, base = np.arange(len(labels)), np.zeros(len(labels))
        for swatch, sizes in zip(series, values.T, strict=True):
            bars = axes.bar(places, sizes, 0.86, base, color=swatch.colour, zorder=2, lw=0)
            for index in hatched:
                bars[index].set(hatch="////", edgecolor="white")
            base = base + sizes
        step = math.ceil(len(labels) * max(map(len, labels)) / 60)
        shown = places[::-step][::-1]
        axes.set_xticks(shown, [labels[index] for index in shown])
        axes.set_xlim(-0.7, len(labels) - 0.3)
        marks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, base.max() or 1)
        axes.set_yticks(marks, [self.translator.size(mark) for mark in marks], size=7)
        axes.grid(axis="y", color=RULE, lw=0.6)
        axes.tick_params(length=0)
        axes.spines[["top", "right", "left"]].set_visible(False)
        return figure
