"""A year's map for print, with its legend, a scale bar and coordinates."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from lulcnet.geo.grid import Grid
from lulcnet.geo.ground import LocalFrame, to_degrees
from lulcnet.reporting.charts import Swatch
from lulcnet.reporting.preview import ground_size
from lulcnet.reporting.publishing.print_pages import CONTENT_WIDTH, INK, LEFT, PrintPage
from lulcnet.reporting.translation import Translator

TALLEST = 7.6
"""Inches of the map at most, which fits A4 with the legend under it."""
MANY_RINGS = 50
SCALE_DEPTH, BAR_HEIGHT, ROOM_BELOW = 0.55, 0.05, 0.75
"""In inches. The scale bar and the north arrow stand under the map, where they hide nothing."""


def draw_map(
    page: PrintPage,
    heading: str,
    picture: NDArray[np.uint8],
    grid: Grid,
    swatches: Sequence[Swatch],
    boundaries: Sequence[tuple[str, Sequence[NDArray[Any]]]],
) -> Figure:
    """`picture` covers `grid`. `boundaries` has each layer's name, and its rings in that grid's pixels."""
    metres = ground_size(grid)
    across, down = metres or (grid.width, grid.height)
    scale = min(CONTENT_WIDTH / across, TALLEST / down)
    size = scale * across, scale * down
    lines = [
        (name, Line2D([], [], color=INK, lw=0.7, ls="dashed" if layer else "solid"))
        for layer, (name, _) in enumerate(boundaries)
    ]
    figure, axes = page.start(heading, size, swatches, lines, ROOM_BELOW)
    axes.imshow(picture, extent=(0, grid.width, grid.height, 0), aspect="auto", interpolation="none")
    for (_, rings), (_, line) in zip(boundaries, lines, strict=True):
        axes.add_collection(
            LineCollection(rings, colors=INK, lw=0.4 if len(rings) > MANY_RINGS else 0.7, ls=line.get_linestyle()),
            autolim=False,
        )
    axes.set(xlim=(0, grid.width), ylim=(grid.height, 0), xticks=[], yticks=[])
    if metres:
        _add_coordinates(axes, grid, size, page.translator)
        bottom = axes.get_position().y0 * figure.get_figheight() - SCALE_DEPTH
        _add_scale_bar(figure, bottom, scale, page.translator)
        _add_north(figure, bottom, grid, metres, page.translator)
    return figure


def _degrees(value: float, decimals: int, sides: str, translator: Translator) -> str:
    value = (value + 180) % 360 - 180
    side = "" if round(abs(value), decimals) in (0, 180) else " " + sides.split()[int(value < 0)]
    return f"{translator.number(abs(value), decimals)}°{side}"


def _add_coordinates(axes: Axes, grid: Grid, inches: tuple[float, float], translator: Translator) -> None:
    """Round longitudes along the bottom edge, and round latitudes along the left one."""
    cols, rows = np.linspace(0, grid.width, 201), np.linspace(grid.height, 0, 201)
    longitudes = np.unwrap(to_degrees(grid, cols, np.full_like(cols, grid.height))[0], period=360)
    latitudes = to_degrees(grid, np.zeros_like(rows), rows)[1]
    edges = (axes.xaxis, cols, longitudes, "east_west"), (axes.yaxis, rows, latitudes, "north_south")
    for (axis, places, degrees, sides), length in zip(edges, inches, strict=True):
        if not (np.diff(degrees) > 0).all():  # round a pole, or off the Earth
            continue
        marks = MaxNLocator(max(2, int(length / 1.1)), steps=[1, 2, 5, 10]).tick_values(degrees[0], degrees[-1])
        decimals = max(0, math.ceil(-math.log10(marks[1] - marks[0]) - 1e-6))
        inside = [mark for mark in marks if degrees[0] <= mark <= degrees[-1]]
        labels = [_degrees(mark, decimals, translator(sides), translator) for mark in inside]
        axis.set_ticks(np.interp(inside, degrees, places), labels)
    axes.tick_params(axis="y", labelrotation=90)
    for label in axes.get_yticklabels():
        label.set_verticalalignment("center")


def _add_scale_bar(figure: Figure, bottom: float, inches_per_metre: float, translator: Translator) -> None:
    most = CONTENT_WIDTH / 3 / inches_per_metre
    power = 10 ** math.floor(math.log10(most))
    length = power * max(factor for factor in (1, 2, 5) if power * factor <= most)
    half, inches = length * inches_per_metre / 2, figure.dpi_scale_trans
    for index, colour in enumerate((INK, "white")):
        corner = LEFT + index * half, bottom
        figure.add_artist(Rectangle(corner, half, BAR_HEIGHT, fc=colour, ec=INK, lw=0.6, transform=inches))
    text = f"{translator.size(length / 1000)} km" if length >= 1000 else f"{translator.size(length)} m"
    for place, label in ((LEFT, "0"), (LEFT + 2 * half, text)):
        figure.text(place, bottom + 2 * BAR_HEIGHT, label, transform=inches, ha="center")


def _add_north(figure: Figure, bottom: float, grid: Grid, metres: tuple[float, float], translator: Translator) -> None:
    """The arrow points to true north at the map's centre."""
    frame = LocalFrame.of(grid, grid.width / 2, grid.height / 2)
    cols, rows = frame.towards(np.zeros(1), 1)[0] - frame.centre
    right, up = cols * metres[0] / grid.width, -rows * metres[1] / grid.height
    step = 0.14 * np.array([right, up]) / math.hypot(right, up)
    centre, inches = np.array([LEFT + CONTENT_WIDTH - 0.1, bottom + 0.08]), figure.dpi_scale_trans
    side = 0.4 * np.array([step[1], -step[0]])
    corners = centre + np.array([step, side - step, -step / 2, -side - step])
    figure.add_artist(Polygon(corners, fc=INK, lw=0, transform=inches))
    figure.text(centre[0] - 0.2, centre[1], translator("north"), transform=inches, va="center", weight="bold")
