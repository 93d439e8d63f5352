"""Puts the sections together as one HTML page."""

import base64
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from rasterio.windows import Window

from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.reporting.sections.map_viewer import QUALITY_KEY
from lulcnet.reporting.translation import Translator, year_span
from lulcnet.series.maps import Maps
from lulcnet.version import __version__

TEMPLATES = Path(__file__).with_name("templates")
SECTIONS = ("map", "areas", "transitions", "deforestation", "zones", "burned", "accuracy", "quality", "filters")
SHORT_NAMES = {"filters": "filters_short", "quality": "quality_short"}


def facts_of(maps: Maps, translator: Translator) -> list[str]:
    facts = [year_span(maps.years), translator("maps_count", count=len(maps.years)) if len(maps.years) > 1 else ""]
    if translator.in_hectares:
        areas = PixelAreas.of(maps.grid)
        centre = Window(maps.grid.width // 2, maps.grid.height // 2, 1, 1)
        side = 100 * areas.hectares(int(areas.units(centre)[0, 0])) ** 0.5
        facts.append(translator("pixel_size", size=translator.size(round(side, 1))))
    return [fact for fact in facts if fact]


def footer_of(maps: Maps, is_assessed: bool, translator: Translator) -> list[str]:
    grid = maps.grid
    code = grid.crs.to_epsg() if grid.crs else None
    crs = f", EPSG:{code}" if code else ""
    size = {"width": translator.number(grid.width), "height": translator.number(grid.height)}
    return [
        translator("about_areas" if translator.in_hectares else "about_pixels"),
        *([] if is_assessed else [translator("not_assessed")]),
        translator("made_with", version=__version__, crs=crs, legend=maps.legend.name, **size),
    ]


def environment() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["percent"] = lambda value: f"{value:.3f}%"
    return templates


def render(content: Mapping[str, Any], maps: Maps, translator: Translator) -> str:
    """`content` has the title, the note, the cards and each of `SECTIONS`; an empty section is left out."""
    script = (TEMPLATES / "page.js").read_text("utf-8")
    page = environment().get_template("page.html")
    return page.render(
        **content,
        w=translator,
        viewer=content["map"],
        sections=[(name, SHORT_NAMES.get(name, name)) for name in SECTIONS if content[name]],
        facts=facts_of(maps, translator),
        footer=footer_of(maps, bool(content["accuracy"]), translator),
        quality_key=QUALITY_KEY,
        version=__version__,
        style=(TEMPLATES / "page.css").read_text("utf-8"),
        script=script,
        # The page's policy lets this script run, and nothing else load or run.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
