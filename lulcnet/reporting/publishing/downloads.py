"""The files that the site offers: the maps as Cloud-Optimised GeoTIFFs, and the tables."""

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

from lulcnet.change.deforestation import WHOLE_MAP_FILES, ZONE_FILES
from lulcnet.execution.tiles import Tile
from lulcnet.io.csv_writing import write_csv
from lulcnet.io.raster_files import open_raster
from lulcnet.outputs.folder import OutputFolder
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.provenance.identity import input_identity
from lulcnet.reporting.publishing.figures import WHOLE_MAP, FigureCounter, ZoneFigures
from lulcnet.reporting.publishing.settings import PublishSettings
from lulcnet.reporting.translation import Translator
from lulcnet.series.maps import LEGEND_TAG, Maps, map_profile
from lulcnet.storage.locations import Location

TABLES = {
    "stats": ("statistics.xlsx", "coverage.csv", "transitions.csv"),
    "deforestation": ("deforestation.xlsx", *WHOLE_MAP_FILES, *ZONE_FILES),
    # The samples' own labels stay private, so that they can serve again.
    "accuracy": ("accuracy.csv", "matrix.csv"),
    "burned": ("burned.csv", "months.csv", "frequency.csv"),
}


@dataclass(frozen=True)
class Download:
    name: str
    """Its path in the site."""
    size: int
    sha256: str

    @classmethod
    def of(cls, output: OutputFolder, name: str) -> "Download":
        digest, size = hashlib.sha256(), 0
        with (output.folder / name).open("rb") as file:
            for chunk in iter(partial(file.read, 1 << 20), b""):
                digest.update(chunk)
                size += len(chunk)
        return cls(name, size, digest.hexdigest())


def _copy(output: OutputFolder, source: Location, name: str) -> str:
    fingerprint = fingerprint_of(input_identity(source))
    if not output.is_current(name, fingerprint):
        with output.file(name, fingerprint) as staged, source.open("rb") as original, staged.open("wb") as copy:
            shutil.copyfileobj(original, copy, 1 << 20)
    return name


def _are_ready(maps: Maps, settings: PublishSettings) -> bool:
    """Whether each year already is one Cloud-Optimised GeoTIFF with the legend inside, which only needs copying."""
    files = maps.series.files
    if settings.legend or settings.nodata is not None or len(files) != len(maps.years):
        return False
    if any(LEGEND_TAG not in file.tags or file.grid != maps.grid or file.is_masked for file in files):
        return False
    for file in files:
        with open_raster(file.path) as dataset:
            if dataset.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") != "COG":
                return False
    return True


def _read(maps: Maps, tile: Tile) -> Result:
    return Result([maps.read(tile.window)])


def copy_maps(output: OutputFolder, maps: Maps, settings: PublishSettings) -> list[Job]:
    """Copy the maps to ``maps/<year>.tif``, or return the job that rewrites them there."""
    names = tuple(f"maps/{year}" for year in maps.years)
    if _are_ready(maps, settings):
        for name, file in zip(names, maps.series.files, strict=True):
            _copy(output, file.path, f"{name}.tif")
        return []
    job = Job(
        name="maps",
        grid=maps.grid,
        work=partial(_read, maps),
        inputs=maps.identity,
        products=(Product(names, map_profile(maps.legend, maps.dtype, maps.nodata)),),
        striped=maps.is_striped,
        covers=maps.covers,
        pixels=None,
    )
    return [job]


def copy_tables(output: OutputFolder, settings: PublishSettings) -> list[str]:
    folders = {key: getattr(settings, key).parent for key in TABLES if getattr(settings, key)}
    sources = ((key, folder / name) for key, folder in folders.items() for name in TABLES[key])
    return [_copy(output, source, f"tables/{key}/{source.name}") for key, source in sources if source.is_file()]


def write_figures(
    output: OutputFolder, figures: Sequence[ZoneFigures], counter: FigureCounter, translator: Translator
) -> list[str]:
    """Write the legend, and the figures that the site's charts show."""
    legend, years, zones = counter.maps.legend, counter.maps.years, counter.zones
    unit = "ha" if counter.areas.known else "pixels"

    def place(zone: int) -> tuple[Any, ...]:
        return (None, "all") if zone == WHOLE_MAP else (zones.members[zone][0] + 1, zones.name(zone))

    def areas() -> Iterator[Sequence[Any]]:
        for found in figures:
            for code, sizes in found.areas.items():
                name = translator.class_name(legend, code)
                rows = zip(years, sizes.round(6).tolist(), strict=True)
                yield from ((*place(found.zone), year, code, name, size) for year, size in rows if size)

    def losses() -> Iterator[Sequence[Any]]:
        for found in figures:
            rows = zip(pairwise(years), found.losses[1:].round(6).tolist(), strict=True)
            yield from ((*place(found.zone), *period, *sizes) for period, sizes in rows)

    classes = [(code, translator.class_name(legend, code), legend.colour_of(code)) for code in sorted(figures[0].areas)]
    tables: dict[str, tuple[list[str], Any]] = {
        "tables/legend.csv": (["class", "class_name", "colour"], classes),
        "tables/areas.csv": (["layer", "zone", "year", "class", "class_name", f"area_{unit}"], areas()),
    }
    if counter.history:
        amounts = [f"{name}_{unit}" for name in ("primary_loss", "secondary_loss", "regrowth")]
        tables["tables/vegetation_loss.csv"] = ["layer", "zone", "year_from", "year", *amounts], losses()
    for name, (columns, rows) in tables.items():
        with output.file(name) as staged:
            write_csv(staged, columns, rows)
    return list(tables)
