"""The ``publish`` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.manifest import manifest_of
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.reporting.loss_rules import history_of
from lulcnet.reporting.page import render
from lulcnet.reporting.publishing.content import Content, years_to_print
from lulcnet.reporting.publishing.downloads import Download, copy_maps, copy_tables, write_figures
from lulcnet.reporting.publishing.figures import FigureCounter, SiteZones
from lulcnet.reporting.publishing.files import write_text
from lulcnet.reporting.publishing.prints import write_prints
from lulcnet.reporting.publishing.pyramid import Pyramid
from lulcnet.reporting.publishing.settings import PublishSettings, resolve_site_inputs
from lulcnet.reporting.publishing.site import PAGE, write_page, write_zones
from lulcnet.reporting.publishing.stac import CATALOG, catalogue
from lulcnet.reporting.report import PAGE as REPORT
from lulcnet.reporting.report import report_content, report_fingerprint
from lulcnet.reporting.translation import Translator
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.imagery import open_imagery
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.values import Years

CHECKSUMS = "SHA256SUMS.txt"


def publish(settings: PublishSettings) -> Path:
    """Write a static site about a collection, which any web server can host.

    It has the map at full resolution, charts by zone, the report, downloads, pictures for print, and a STAC catalogue.

    Example:
        lulcnet publish project=riau credit="MapBiomas Indonesia" licence=CC-BY-4.0 out=site
    """
    inputs, runner = resolve_site_inputs(settings), Runner(settings)
    maps = open_maps(inputs.maps, runner, years=settings.years)
    if maps.years == [None]:
        raise InputError(f"maps={join_names(inputs.maps, 3)} has no year, which a catalogue needs. Give it as years=.")
    years_to_print(inputs, Years.among(maps.years))
    counter = FigureCounter(
        maps, PixelAreas.of(maps.grid), SiteZones.of(inputs, maps, runner), history_of(inputs.deforestation, maps)
    )
    translator, job = Translator(inputs.language, counter.areas.known), counter.job()
    missing = [f"{name}=" for name in ("credit", "licence") if not getattr(inputs, name)]
    if missing:
        notice(f"The site has no {' or '.join(missing)}, so its readers cannot tell how they may use the maps.")
    with open_output(settings, "publish") as output:
        output.check_free([PAGE, REPORT, CATALOG, CHECKSUMS])
        # The report comes first, since it checks that the inputs belong together.
        headline = _write_report(output, inputs, maps, runner, translator)
        tally = run_jobs(output, runner, [job, *copy_maps(output, maps, inputs)], "Counting")[job.name]
        content = Content(inputs, counter, list(counter.figures(tally)), translator)
        counter.check_found(content.figures, inputs)
        pyramid = Pyramid(maps, content.grid, ClassIndex(tuple(sorted(content.swatches))))
        fingerprints = pyramid.write(output, runner), write_zones(output, content, job.inputs)
        names = [
            *(f"maps/{year}.tif" for year in maps.years),
            *write_figures(output, content.figures, counter, translator),
            *copy_tables(output, inputs),
            *write_prints(output, content, job.inputs, runner),
            REPORT,
        ]
        files = {name: Download.of(output, name) for name in names}
        write_text(output, CHECKSUMS, "".join(f"{file.sha256}  {name}\n" for name, file in files.items()))
        for name, text in catalogue(inputs, content.title, maps, list(content.swatches), files, translator).items():
            write_text(output, name, text)
        write_page(output, content, pyramid, files, headline, fingerprints)
    inform(f"Wrote the site to {settings.out}. Open its {PAGE}, or copy the folder to any web server.")
    return settings.out


def _write_report(
    output: OutputFolder, inputs: PublishSettings, maps: Maps, runner: Runner, translator: Translator
) -> dict[str, Any]:
    """Returns what the site's own page repeats of it: the caveats, the overall accuracy and the burned area."""
    imagery = open_imagery(inputs.features) if inputs.features else None
    fingerprint = report_fingerprint(inputs, maps, imagery)
    headline = manifest_of(output.folder).get("headline")
    if not (
        isinstance(headline, dict) and headline.get("of") == fingerprint and output.is_current(REPORT, fingerprint)
    ):
        content = report_content(inputs, maps, imagery, runner, translator)
        headline = {
            "of": fingerprint,
            "caveats": content["caveats"],
            "accuracy": content["accuracy"] and asdict(content["accuracy"]["headline"]),
            "burned": content["burned"] and content["burned"]["summary"],
        }
        write_text(output, REPORT, render(content, maps, translator), fingerprint)
    output.details["headline"] = headline
    return {name: headline.get(name) for name in ("caveats", "accuracy", "burned")}
