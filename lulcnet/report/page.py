"""Puts the sections together as one HTML page."""

import base64
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from rasterio.windows import Window

from lulcnet import __version__
from lulcnet.raster.areas import PixelAreas
from lulcnet.raster.maps import Maps
from lulcnet.report.viewer import QUALITY_KEY
from lulcnet.report.words import Words, span

TEMPLATES = Path(__file__).with_name("templates")
SECTIONS = ("map", "areas", "transitions", "deforestation", "zones", "filters", "quality", "accuracy")
SHORT_NAMES = {"filters": "filters_short", "quality": "quality_short"}


def _facts(maps: Maps, words: Words) -> list[str]:
    facts = [span(maps.years), words("maps_count", count=len(maps.years)) if len(maps.years) > 1 else ""]
    if words.in_hectares:
        areas = PixelAreas.of(maps.grid)
        centre = Window(maps.grid.width // 2, maps.grid.height // 2, 1, 1)
        side = 100 * areas.hectares(int(areas.units(centre)[0, 0])) ** 0.5
        facts.append(words("pixel_size", size=words.size(round(side, 1))))
    return [fact for fact in facts if fact]


def _footer(maps: Maps, is_assessed: bool, words: Words) -> list[str]:
    grid = maps.grid
    crs = f", EPSG:{code}" if grid.crs and (code := grid.crs.to_epsg()) else ""
    size = {"width": words.number(grid.width), "height": words.number(grid.height)}
    return [
        words("about_areas" if words.in_hectares else "about_pixels"),
        *([] if is_assessed else [words("not_assessed")]),
        words("made_with", version=__version__, crs=crs, legend=maps.legend.name, **size),
    ]


def render(content: Mapping[str, Any], maps: Maps, words: Words) -> str:
    """`content` has the title, the note, the cards and each of `SECTIONS`; an empty section is left out."""
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = lambda value: f"{value:.3f}%"
    script = (TEMPLATES / "page.js").read_text("utf-8")
    return environment.get_template("page.html").render(
        **content,
        w=words,
        viewer=content["map"],
        sections=[(name, SHORT_NAMES.get(name, name)) for name in SECTIONS if content[name]],
        facts=_facts(maps, words),
        footer=_footer(maps, bool(content["accuracy"]), words),
        quality_key=QUALITY_KEY,
        version=__version__,
        style=(TEMPLATES / "page.css").read_text("utf-8"),
        script=script,
        # The page's policy lets this script run, and nothing else load or run.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
