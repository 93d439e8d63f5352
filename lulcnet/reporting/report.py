"""The ``report`` command."""

from pathlib import Path
from typing import Any

from lulcnet.execution.runner import Runner
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.reporting.inputs import resolve_inputs, table_caveats, table_stamps
from lulcnet.reporting.origins import check_origin, is_accuracy_of_other_maps
from lulcnet.reporting.page import render
from lulcnet.reporting.preview import preview_of
from lulcnet.reporting.sections import land_cover
from lulcnet.reporting.sections.accuracy import accuracy
from lulcnet.reporting.sections.burned import burned
from lulcnet.reporting.sections.deforestation import Losses, counted_losses, deforestation, stored_losses
from lulcnet.reporting.sections.filters import filters
from lulcnet.reporting.sections.map_viewer import quality, view_imagery, viewer
from lulcnet.reporting.sections.zones import first_and_last, is_of_other_maps, zones
from lulcnet.reporting.settings import ReportSettings
from lulcnet.reporting.totals import Totals, totals_of
from lulcnet.reporting.translation import Translator
from lulcnet.series.imagery import Imagery, open_imagery
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.storage.locations import Location

__all__ = ["ReportSettings", "report"]

PAGE = "report.html"
LAYOUT = 2
"""Raised when earlier pages are to be made again."""
AREA_TOLERANCE = 0.05
"""The share by which the assessed area may differ from the mapped area without a warning."""


def report(settings: ReportSettings) -> Path:
    """Write one HTML page about a collection, which opens offline.

    Example:
        lulcnet report maps=maps features=features language=id out=report
    """
    inputs = resolve_inputs(settings)
    runner = Runner(settings)
    maps = open_maps(inputs.maps, runner, years=settings.years)
    imagery = open_imagery(inputs.features) if inputs.features else None
    fingerprint = report_fingerprint(inputs, maps, imagery)
    with open_output(settings, "report") as output:
        if output.is_current(PAGE, fingerprint):
            inform(f"{settings.out / PAGE} is up to date.")
            return settings.out
        output.check_free([PAGE])
        translator = Translator(inputs.language, PixelAreas.of(maps.grid).known)
        page = render(report_content(inputs, maps, imagery, runner, translator), maps, translator).encode(
            errors="replace"
        )
        with output.file(PAGE, fingerprint) as staged:
            staged.write_bytes(page)
    inform(f"Wrote {settings.out / PAGE} ({len(page) / 1e6:.1f} MB). It opens in any browser, offline.")
    return settings.out


def report_fingerprint(inputs: ReportSettings, maps: Maps, imagery: Imagery | None) -> str:
    images = imagery and [image.identity for image in imagery.images.values()]
    tables = table_stamps(inputs), table_caveats(inputs)
    return fingerprint_of(LAYOUT, maps.identity, images, *tables, inputs.title, inputs.note, inputs.language)


def _area_mismatch(
    table: Location | None, assessed: dict[str, Any] | None, totals: Totals, translator: Translator
) -> list[str]:
    if not table or not assessed or not assessed["total_ha"] or not translator.in_hectares:
        return []
    mapped = totals.mapped[totals.years.index(assessed["year"]) if assessed["year"] in totals.years else -1]
    if abs(assessed["total_ha"] - mapped) <= AREA_TOLERANCE * mapped:
        return [translator("other_accuracy")] if is_accuracy_of_other_maps(table, assessed["year"], totals) else []
    return [translator("other_total", assessed=translator.area(assessed["total_ha"]), mapped=translator.area(mapped))]


def report_content(
    inputs: ReportSettings, maps: Maps, imagery: Imagery | None, runner: Runner, translator: Translator
) -> dict[str, Any]:
    """What `render` takes."""
    legend = maps.legend
    # The tables come first: a fault in one should not wait for the rasters.
    assessed = accuracy(inputs.accuracy, maps, translator)
    chains = filters(inputs.changes, maps, translator)
    tables = {"accuracy": inputs.accuracy, "stats": inputs.stats}
    warnings = [text for name, path in tables.items() if path for text in check_origin(name, path, maps, translator)]
    coverage = first_and_last(inputs.stats, maps) if inputs.stats else None
    totals = totals_of(maps, runner, translator.in_hectares)
    warnings += _area_mismatch(inputs.accuracy, assessed, totals, translator)
    if coverage is not None and translator.in_hectares and is_of_other_maps(coverage, totals):
        warnings.append(translator("other_figures"))
    preview = preview_of(maps, runner)
    if inputs.deforestation:
        losses: Losses | None = stored_losses(inputs.deforestation, maps, preview, runner, translator.in_hectares)
    else:
        losses = counted_losses(maps, preview, runner, translator.in_hectares)
    warnings += [translator("other_loss")] if losses and losses.is_of_other_maps else []
    for text in warnings:
        notice(text)
    views = view_imagery(imagery, maps, preview, runner) if imagery else None
    pictures = viewer(maps, preview, views, translator)
    return {
        "title": inputs.title or translator("title"),
        "note": inputs.note,
        "caveats": [*warnings, *(f"{chain['name']}: {text}" for chain in chains for text in chain["caveats"])],
        "cards": [*land_cover.cards(totals, legend, translator), *([assessed["headline"]] if assessed else [])],
        "map": pictures,
        "areas": land_cover.areas(totals, legend, translator),
        "transitions": land_cover.transitions(totals, legend, translator),
        "deforestation": deforestation(losses, maps, totals.areas, preview, translator),
        "zones": zones(coverage, maps, land_cover.swatches_of(totals, legend, translator), translator),
        "burned": burned(inputs.burned, maps, preview, runner, translator),
        "filters": chains,
        "quality": quality(views, preview, pictures["is_reduced"], translator),
        "accuracy": assessed,
    }
