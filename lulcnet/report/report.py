"""The ``report`` command."""

from pathlib import Path
from typing import Any

from lulcnet.execution.output import fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.execution.survey import open_maps
from lulcnet.messages import tell
from lulcnet.raster.areas import PixelAreas
from lulcnet.raster.imagery import Imagery, open_imagery
from lulcnet.raster.maps import Maps
from lulcnet.report import cover
from lulcnet.report.accuracy import accuracy
from lulcnet.report.filters import filters
from lulcnet.report.inputs import resolve_inputs, table_stamps
from lulcnet.report.loss import Losses, counted_losses, deforestation, stored_losses
from lulcnet.report.page import render
from lulcnet.report.preview import preview_of
from lulcnet.report.settings import ReportSettings
from lulcnet.report.totals import totals_of
from lulcnet.report.viewer import quality, view_imagery, viewer
from lulcnet.report.words import Words
from lulcnet.report.zones import zones

__all__ = ["ReportSettings", "report"]

PAGE = "report.html"


def report(settings: ReportSettings) -> Path:
    """Write one HTML page about a collection, which opens offline.

    Example:
        lulcnet report maps=maps features=features language=id out=report
    """
    inputs = resolve_inputs(settings)
    runner = Runner(settings)
    maps = open_maps(inputs.maps, runner, years=settings.years)
    imagery = open_imagery(inputs.features) if inputs.features else None
    images = imagery and [image.identity for image in imagery.images.values()]
    mark = fingerprint(maps.identity, images, table_stamps(inputs), inputs.title, inputs.note, inputs.language)
    with open_output(settings, "report") as output:
        if output.is_current(PAGE, mark):
            tell(f"{settings.out / PAGE} is up to date.")
            return settings.out
        output.check_free([PAGE])
        page = _page(inputs, maps, imagery, runner).encode(errors="replace")
        with output.file(PAGE, mark) as draft:
            draft.write_bytes(page)
    tell(f"Wrote {settings.out / PAGE} ({len(page) / 1e6:.1f} MB). It opens in any browser, offline.")
    return settings.out


def _page(inputs: ReportSettings, maps: Maps, imagery: Imagery | None, runner: Runner) -> str:
    words, legend = Words(inputs.language, PixelAreas.of(maps.grid).known), maps.legend
    # The tables come first: a fault in one should not wait for the rasters.
    assessed = accuracy(inputs.accuracy, maps, words)
    chains = filters(inputs.changes, maps, words)
    totals = totals_of(maps, runner, words.in_hectares)
    preview = preview_of(maps, runner)
    if inputs.deforestation:
        losses: Losses | None = stored_losses(inputs.deforestation, maps, preview, runner, words.in_hectares)
    else:
        losses = counted_losses(maps, preview, runner, words.in_hectares)
    views = view_imagery(imagery, maps, preview, runner) if imagery else None
    pictures = viewer(maps, preview, views, words)
    content: dict[str, Any] = {
        "title": inputs.title or words("title"),
        "note": inputs.note,
        "cards": [*cover.cards(totals, legend, words), *([assessed["headline"]] if assessed else [])],
        "map": pictures,
        "areas": cover.areas(totals, legend, words),
        "transitions": cover.transitions(totals, legend, words),
        "deforestation": deforestation(losses, maps, totals.areas, preview, words),
        "zones": zones(inputs.stats, maps, cover.swatches_of(totals, legend, words), words),
        "filters": chains,
        "quality": quality(views, preview, pictures["is_reduced"], words),
        "accuracy": assessed,
    }
    return render(content, maps, words)
