"""The geometry of the charts, in per cent of their boxes, so that they fit any width and their text keeps its size."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_NODES, NODE_GAP, LABEL_ROOM = 9, 1.6, 6.6
"""For the flow diagram: the most classes on a side, the space between them, and the height of a label."""


@dataclass(frozen=True)
class Swatch:
    """A name with its colour."""

    name: str
    colour: str


def ticks(largest: float) -> list[float]:
    """Round values from 0 to `largest` or just above."""
    rough = (largest or 1) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))
    return [index * step for index in range(math.ceil((largest or 1) / step - 1e-9) + 1)]


def _labelled(labels: Sequence[str], most: int) -> Sequence[int]:
    """At most so many evenly spaced columns: round years, if the labels are consecutive years."""
    step = next(step for step in count(1) if len(labels) <= most * step)
    years = [int(label) for label in labels if label.isdecimal()]
    if step > 1 and years and years[-1] - years[0] == len(labels) - 1:
        step = next((choice for choice in (2, 5, 10, 20, 50) if choice >= step), step)
        return [index for index, year in enumerate(years) if year % step == 0]
    return range(len(labels) - 1, -1, -step)


def columns(
    labels: Sequence[str],
    series: Sequence[Swatch],
    values: NDArray[Any],
    show: Callable[[float], str],
    hatched: Sequence[int] = (),
) -> dict[str, Any]:
    """Stacked columns of `values` (labels, series). The columns at the indices `hatched` are provisional."""
    marks = ticks(float(values.sum(axis=1).max()))
    room = 4 / max(4, *map(len, labels))
    wide, narrow = _labelled(labels, int(13 * room)), _labelled(labels, int(6 * room + 0.5))
    stacks = [
        {
            "label": label,
            "is_hatched": index in hatched,
            "wide": index in wide,
            "narrow": index in narrow,
            "parts": [
                {"swatch": swatch, "height": 100 * value / marks[-1], "text": show(value)}
                for swatch, value in zip(series, row.tolist(), strict=True)
                if value
            ],
        }
        for index, (label, row) in enumerate(zip(labels, values, strict=True))
    ]
    axis = [{"at": 100 * mark / marks[-1], "text": show(mark)} for mark in marks]
    return {"ticks": axis, "widest": max(map(show, marks), key=len), "stacks": stacks}


def trend(years: Sequence[int], values: NDArray[Any]) -> str:
    """The points of a line from zero up, in a box of 100 × 100."""
    xs = 100 * (np.array(years) - years[0]) / max(years[-1] - years[0], 1)
    ys = 100 - 100 * values / (values.max() or 1)
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))


def _slots(sizes: Mapping[int, float], scale: float) -> NDArray[Any]:
    """The height that each class takes up: its own with a gap, or its label's."""
    slots: NDArray[Any] = np.maximum(scale * np.array(list(sizes.values())) + NODE_GAP, LABEL_ROOM)
    return slots


def flow_diagram(flows: Mapping[tuple[int, int], float], swatches: Mapping[int, Swatch]) -> dict[str, Any]:
    """Ribbons between two stacks of up to `MAX_NODES` classes, which keep the order of `swatches`."""
    totals = [
        {code: sum(size for pair, size in flows.items() if pair[side] == code) for code in swatches} for side in (0, 1)
    ]
    sizes = [{code: size for code, size in side.items() if size} for side in totals]
    scales = np.arange(100, 0, -1) / sum(flows.values())
    scale = next(scale for scale in scales if all(_slots(side_sizes, scale).sum() <= 100 for side_sizes in sizes))
    sides, edges = [], []
    for side_sizes in sizes:
        slots = _slots(side_sizes, scale)
        slots += (100 - slots.sum()) / len(slots)
        heights = scale * np.array(list(side_sizes.values()))
        tops = dict(zip(side_sizes, np.cumsum(slots) - (slots + heights) / 2, strict=True))
        sides.append(
            [
                {"swatch": swatches[c], "size": side_sizes[c], "top": tops[c], "height": scale * side_sizes[c]}
                for c in side_sizes
            ]
        )
        edges.append(tops)
    ribbons = []
    for old, new in ((old, new) for old in sizes[0] for new in sizes[1] if flows.get((old, new))):
        left, right, width = edges[0][old], edges[1][new], scale * flows[old, new]
        edges[0][old], edges[1][new] = left + width, right + width
        path = "M0 {0:.2f}C50 {0:.2f} 50 {1:.2f} 100 {1:.2f}V{3:.2f}C50 {3:.2f} 50 {2:.2f} 0 {2:.2f}Z"
        outline = path.format(left, right, left + width, right + width)
        ribbons.append({"old": swatches[old], "new": swatches[new], "size": flows[old, new], "path": outline})
    return {"sides": sides, "ribbons": ribbons}
