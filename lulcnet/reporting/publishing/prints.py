"""Writes the maps and charts for print, as PNG and SVG."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lulcnet.execution.runner import Runner
from lulcnet.outputs.folder import OutputFolder
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.reporting.charts import Swatch
from lulcnet.reporting.preview import preview_of, small_grid
from lulcnet.reporting.publishing.boundaries import rings_of
from lulcnet.reporting.publishing.content import Content
from lulcnet.series.rgba import classes_rgba
from lulcnet.series.years import Series
from lulcnet.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lulcnet.reporting.publishing.print_pages import PrintPage

DPI = 300
MAP_SIDE = 2200
"""Pixels along the longer side of a map, which fill its frame at that resolution."""


def _map(content: Content, year: int, runner: Runner, page: "PrintPage") -> "Figure":
    from lulcnet.reporting.publishing.print_maps import draw_map

    maps, grid, translator = content.maps, content.grid, content.translator
    one_year = replace(maps, series=Series(maps.grid, {year: maps.series.layers[year]}))
    picture = classes_rgba(preview_of(one_year, runner, small_grid(grid, MAP_SIDE)).cube[0], maps.legend, maps.gaps)
    areas, time = content.whole.areas, maps.years.index(year)
    swatches = [swatch for code, swatch in content.swatches.items() if areas[code][time]]
    boundaries: list[tuple[str, list[Any]]] = [
        (f"{translator('site_boundaries')}: {name}", []) for name in content.layer_names
    ]
    for zone, shape in content.outlines.items():
        layer, _ = content.counter.zones.members[zone]
        boundaries[layer][1].extend(rings_of(shape, max(grid.width, grid.height) / MAP_SIDE))
    swatches = swatches or [Swatch(translator("no_data"), "#ffffff")]
    page = replace(page, footer=[*page.footer, content.projection])
    return draw_map(page, f"{translator('land_cover')} {year}", picture, grid, swatches, boundaries)


def _areas(content: Content, page: "PrintPage") -> "Figure":
    values = np.array([content.whole.areas[code] for code in content.swatches]).T
    heading = f"{content.translator('areas')} ({content.translator.unit})"
    page = replace(page, footer=[content.translator("site_as_mapped"), *page.footer])
    return page.columns(heading, list(map(str, content.years)), list(content.swatches.values()), values)


def _loss(content: Content, page: "PrintPage") -> "Figure":
    loss = content.loss
    assert loss is not None
    rates = content.whole.losses[1:, :2] / np.diff(content.years)[:, None]
    page = replace(page, footer=[loss["rules"], content.translator("site_as_mapped"), *page.footer])
    return page.columns(loss["caption"], loss["labels"], loss["series"], rates, loss["provisional"])


def write_prints(output: OutputFolder, content: Content, inputs: Any, runner: Runner) -> list[str]:
    """Write those that are missing or outdated. `inputs` are what the figures were counted from."""
    pictures: dict[str, Callable[[PrintPage], Figure]] = {
        f"map_{year}": partial(_map, content, year, runner) for year in content.print_years
    }
    pictures["areas"] = partial(_areas, content)
    if content.loss:
        pictures["loss"] = partial(_loss, content)
    footer = [text for text in (content.settings.note, content.attribution) if text]
    fingerprint = fingerprint_of(
        __version__, inputs, content.title, content.layer_names, footer, content.translator.language
    )
    names: Mapping[str, list[str]] = {stem: [f"print/{stem}.png", f"print/{stem}.svg"] for stem in pictures}
    for stem, draw in pictures.items():
        if not all([output.is_current(name, fingerprint) for name in names[stem]]):  # noqa: C419 (each call keeps one)
            _save(output, names[stem], draw, content, footer, fingerprint)
    return [name for pair in names.values() for name in pair]


def _save(
    output: OutputFolder,
    names: list[str],
    draw: Callable[["PrintPage"], "Figure"],
    content: Content,
    footer: list[str],
    fingerprint: str,
) -> None:
    from matplotlib import style

    from lulcnet.reporting.publishing.print_pages import STYLE, PrintPage

    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the SVG has the letter, for the reader's own font
        figure = draw(PrintPage(content.title, footer, content.translator))
        for name in names:
            options: dict[str, Any] = {"metadata": {"Date": None}} if name.endswith(".svg") else {}
            with output.file(name, fingerprint) as staged:
                figure.savefig(staged, dpi=DPI, **options)
