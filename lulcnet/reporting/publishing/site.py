"""The site's page, with its script and the data that it loads."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from lulcnet.geo.ground import to_degrees
from lulcnet.outputs.folder import OutputFolder
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.reporting.page import TEMPLATES, environment, facts_of, footer_of
from lulcnet.reporting.preview import ground_size
from lulcnet.reporting.publishing.boundaries import STEPS, encode_outline
from lulcnet.reporting.publishing.content import Content
from lulcnet.reporting.publishing.downloads import Download
from lulcnet.reporting.publishing.figures import ZoneFigures
from lulcnet.reporting.publishing.files import write_data, write_text
from lulcnet.reporting.publishing.pyramid import SIDE, Pyramid
from lulcnet.reporting.translation import Translator
from lulcnet.version import __version__

PAGE = "index.html"
SCRIPTS = ("common.js", "tiles.js", "map.js", "charts.js", "main.js")
WORDS = (
    *("no_data", "play", "pause", "mapped_area", "cover_in", "of_mapped", "in_year", "east_west", "north_south"),
    *("site_whole", "site_lost", "site_a_year", "site_since", "site_failed", "site_unchanged", "gaps_vary"),
    "site_provisional",
)
"""The phrases that the script uses."""
DOWNLOADS = ("maps", "tables", "print")
MAX_CHANGES = 8
OVERVIEW_SIDE = 2500
"""The boundaries that load with the page are exact on a map of this many pixels. A closer view loads a zone's own."""
FINE_TOLERANCE = 0.25
LATTICE = 33
"""The script interpolates coordinates between so many points each way."""


def _zone_data(content: Content, found: ZoneFigures) -> dict[str, Any]:
    places = {code: place for place, code in enumerate(content.swatches)}
    nothing = np.zeros(len(content.years))
    largest = Counter(found.changes).most_common(MAX_CHANGES)
    return {
        "areas": [found.areas.get(code, nothing).round(4).tolist() for code in content.swatches],
        "changes": [[places[old], places[new], round(float(size), 4)] for (old, new), size in largest],
        "losses": found.losses[1:, :2].round(4).tolist(),
        "outline": encode_outline(content.outlines[found.zone], FINE_TOLERANCE) if found.zone else [],
    }


def write_zones(output: OutputFolder, content: Content, inputs: Any) -> str:
    """A file for each zone, and one of all the boundaries. Returns their fingerprint."""
    fingerprint, job = fingerprint_of(inputs, list(content.swatches)), "zones"
    if not output.keep(job, fingerprint):
        names = [
            write_data(output, f"zones/{found.zone}", _zone_data(content, found), fingerprint, job)
            for found in content.figures[1:]
        ]
        tolerance = max(FINE_TOLERANCE, max(content.grid.width, content.grid.height) / OVERVIEW_SIDE / 2)
        outlines = {zone: encode_outline(shape, tolerance) for zone, shape in content.outlines.items()}
        output.finish(job, [*names, write_data(output, "boundaries", outlines, fingerprint, job)])
    return fingerprint


def _coordinates(content: Content) -> list[Any] | None:
    if not content.translator.in_hectares:
        return None
    grid = content.grid
    cols, rows = np.meshgrid(np.linspace(0, grid.width, LATTICE), np.linspace(0, grid.height, LATTICE))
    longitudes, latitudes = to_degrees(grid, cols, rows)
    if not np.isfinite(longitudes + latitudes).all():
        return None
    longitudes = np.unwrap(np.unwrap(longitudes, period=360), period=360, axis=0)
    return [longitudes.round(6).tolist(), latitudes.round(6).tolist()]


def _zone_groups(content: Content) -> list[dict[str, Any]]:
    """For the picker: each layer's zones, in the order of their names."""
    zones, groups = content.counter.zones, []
    for layer, layer_name in enumerate(content.layer_names):
        numbers = [found.zone for found in content.figures[1:] if zones.members[found.zone][0] == layer]
        names = {number: zones.name(number) for number in numbers}
        width = max(map(len, names.values()))
        numbers.sort(
            key=lambda number: names[number].zfill(width) if names[number].isdecimal() else names[number].lower()
        )
        groups.append({"name": layer_name, "zones": [(number, names[number]) for number in numbers]})
    return groups


def _script_data(content: Content, pyramid: Pyramid, version: str) -> dict[str, Any]:
    grid, translator, loss = content.grid, content.translator, content.loss
    metres, codes = ground_size(grid), list(content.swatches)
    return {
        "version": version,
        "language": translator.language,
        "unit": translator.unit,
        "words": {name: translator.template(name) for name in WORDS},
        "years": list(content.years),
        "classes": [{"code": code, **asdict(swatch)} for code, swatch in content.swatches.items()],
        "tileClasses": [codes.index(code) for code in pyramid.class_index.codes],
        "width": grid.width,
        "height": grid.height,
        "pixelMetres": metres and [metres[0] / grid.width, metres[1] / grid.height],
        "coordinates": _coordinates(content),
        "tileSide": SIDE,
        "topLevel": pyramid.top,
        "outlineSteps": STEPS,
        "overviewSide": OVERVIEW_SIDE,
        "layers": [{"zones": group["zones"]} for group in _zone_groups(content)],
        "whole": _zone_data(content, content.whole),
        "loss": loss and loss | {"series": list(map(asdict, loss["series"]))},
    }


def _file_size(size: int, translator: Translator) -> str:
    return f"{translator.number(size / 1e6, 1)} MB" if size >= 1e6 else f"{translator.number(-(-size // 1000))} kB"


def _links(files: Mapping[str, Download], folder: str, translator: Translator) -> dict[str, list[dict[str, str]]]:
    """The downloads in a folder by their titles, each in its one or two formats."""
    links: dict[str, list[dict[str, str]]] = {}
    for name, file in files.items():
        if name.startswith(f"{folder}/"):
            stem, _, suffix = name.rpartition(".")
            kind = stem.rstrip("0123456789")
            year = stem.removeprefix(kind)
            title = year if folder == "maps" else translator(f"file_{kind.rstrip('_')}", year=year)
            link = {"path": name, "format": suffix.upper(), "size": _file_size(file.size, translator)}
            links.setdefault(title, []).append(link)
    return links


def write_page(
    output: OutputFolder,
    content: Content,
    pyramid: Pyramid,
    files: Mapping[str, Download],
    headline: Mapping[str, Any],
    fingerprints: Any,
) -> None:
    """`headline` is what the page repeats of the report. `fingerprints` are those of the data."""
    translator, folder = content.translator, TEMPLATES / "site"
    script = '"use strict";\n' + "\n".join((folder / name).read_text("utf-8") for name in SCRIPTS)
    style = "\n".join(path.read_text("utf-8") for path in (TEMPLATES / "page.css", folder / "site.css"))
    # It is part of every address that the page loads, so that no browser mixes a cached edition with a new one.
    version = fingerprint_of(fingerprints, script, style)[:8]
    page = environment().get_template("site/index.html")
    text = page.render(
        w=translator,
        title=content.title,
        settings=content.settings,
        facts=facts_of(content.maps, translator),
        footer=footer_of(content.maps, bool(headline["accuracy"]), translator),
        years=content.years,
        swatches=list(content.swatches.values()),
        zone_groups=_zone_groups(content),
        loss=content.loss,
        files={kind: _links(files, kind, translator) for kind in DOWNLOADS},
        data=_script_data(content, pyramid, version),
        version=__version__,
        **headline,
    )
    for name, body in (("site.js", script), ("site.css", style), (PAGE, text)):
        write_text(output, name, body)
