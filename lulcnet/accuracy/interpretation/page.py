"""The page on which one person labels a sample. It works from a folder, with no server and no network.

Each point's imagery is a small script beside the page, because a browser lets a local page load scripts but not data.
"""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from numpy.typing import NDArray
from PIL import Image

from lulcnet.accuracy.groupings import Label
from lulcnet.legends.legend import Legend, normalize_name
from lulcnet.series.years import Year

FOLDER = "interpret"
"""The part of a design that interpreters are given. Nothing in it tells the map's classes."""
TEMPLATES = Path(__file__).with_name("templates")
_COLOURS = ("#d62728", "#ff9f1c", "#8bd346", "#1f8d49", "#d9c58b", "#2f6fd0", "#9467bd", "#8c564b", "#17becf")


@dataclass(frozen=True)
class PageClass:
    label: Label
    name: str
    colour: str


@dataclass(frozen=True)
class PagePoint:
    id: str
    place: tuple[float, float] | None
    """The longitude and latitude, or None if the sample has no CRS."""
    has_imagery: bool
    years: Sequence[Year]
    """The years to label. A sample of change has one label, whose year is None."""
    votes: Sequence[Mapping[str, Label]] = field(default_factory=list)
    """For the supervisor: in each of `years`, the class from each interpreter."""
    labels: Sequence[Label | None] = field(default_factory=list)
    """For the supervisor: in each of `years`, their own earlier decision."""


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    design: str
    """Written on each row of the saved file, which ties it to its sample."""
    storage_key: str
    """Keeps this page's work apart from every other page's in the browser's storage."""
    question: str
    """What a label without a year stands for."""
    classes: Sequence[PageClass]
    points: Sequence[PagePoint]
    is_supervisor: bool = False

    def html(self) -> str:
        environment = Environment(loader=FileSystemLoader(TEMPLATES), autoescape=True, undefined=StrictUndefined)
        return environment.get_template("page.html").render(
            title=self.title,
            is_supervisor=self.is_supervisor,
            data=json.loads(json.dumps(asdict(self))),
            style=(TEMPLATES / "page.css").read_text("utf-8"),
            script="\n".join((TEMPLATES / name).read_text("utf-8") for name in ("work.js", "page.js")),
        )


def page_classes(labels: Sequence[Label], legend: Legend | None) -> list[PageClass]:
    entries = {} if legend is None else legend.by_code
    classes = []
    for index, label in enumerate(labels):
        entry = entries.get(label) if isinstance(label, int) else None
        if entry and legend:
            has_two_names = entry.name_id and normalize_name(entry.name_id) != normalize_name(entry.name)
            name = f"{entry.name} / {entry.name_id}" if has_two_names else entry.name
            classes.append(PageClass(label, name, legend.colour_of(entry.code)))
        else:
            classes.append(PageClass(label, str(label).replace("_", " "), _COLOURS[index % len(_COLOURS)]))
    return classes


def places_in_degrees(table: Any) -> list[tuple[float, float] | None]:
    if not getattr(table, "crs", None) or not table.crs.geodetic_crs:
        return [None] * len(table)
    points = table.geometry.representative_point().to_crs("EPSG:4326")
    return [(round(x, 6), round(y, 6)) for x, y in zip(points.x.tolist(), points.y.tolist(), strict=True)]


def imagery_name(point_id: int | str) -> str:
    """The name of a point's script, relative to the page."""
    return f"points/{point_id}.js"


def imagery_script(
    point_id: int, years: Sequence[Year], chips: NDArray[np.uint8], ndvi: Sequence[float], radii: tuple[float, float]
) -> bytes:
    """`chips` is (years, side, side, 4), and `radii` are those of the sample's circle in pixels."""
    stream = io.BytesIO()
    Image.fromarray(np.concatenate(list(chips))).save(stream, "PNG", compress_level=3)
    imagery = {
        "id": str(point_id),
        "years": list(years),
        "side": chips.shape[1],
        "radii": [round(float(radius), 2) for radius in radii],
        "ndvi": [round(value, 3) if np.isfinite(value) else None for value in ndvi],
        "chips": "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode(),
    }
    return f"showImagery({json.dumps(imagery)});\n".encode()
