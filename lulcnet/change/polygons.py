"""The ``polygons`` command."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lulcnet.accounting import account_for
from lulcnet.change.legends import ANNUAL, PRIMARY_LOSS, SECONDARY_LOSS
from lulcnet.errors import InputError, count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import may_overlap
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.manifest import manifest_of, settings_of
from lulcnet.io.vector_writing import write_geopackage
from lulcnet.messages import collected_notices, inform, notice
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Year
from lulcnet.settings.keys import SeriesSettings, key
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.values import Sources
from lulcnet.zonal.counting import count_areas
from lulcnet.zonal.gaps import account_for_coverage
from lulcnet.zonal.language import Language, language_key
from lulcnet.zonal.zones import ZoneSettings, open_layers

if TYPE_CHECKING:
    from lulcnet.change.patches import Patches, PatchOutliner

GEOPACKAGE, KML = "polygons.gpkg", "polygons.kml"
AREA_SLACK = 0.002
"""Ground areas differ a little from a projection's, and a hectare on the map must pass min_area=1."""


@dataclass(frozen=True, kw_only=True)
class PolygonsSettings(ZoneSettings):
    classes: tuple[int, ...] = key(
        "The classes to outline. By default the losses, 4 and 6, in maps that 'deforestation' wrote, and every class "
        "in other maps.",
        (),
    )
    min_area: float = key("Patches with fewer hectares than this are left out.", 0, low=0)
    connectivity: Literal[4, 8] = key("Whether pixels that touch at a corner belong to one patch (8) or not (4).", 8)
    land_cover: Sources = key(
        "Class maps whose last year gives each patch its later class. By default, those that 'deforestation' read "
        "to make maps=, or else maps= itself.",
        (),
    )
    language: Language = language_key()


def polygons(settings: PolygonsSettings) -> Path:
    """Outline each clearing, or each patch of any class, with its year, area, later class and zones.

    It writes a GeoPackage, and the same as KML for field teams.

    Example:
        lulcnet polygons maps=deforestation/annual years=2024 min_area=1 zones=concessions.gpkg out=clearings
    """
    from lulcnet.change.patches import PatchOutliner

    runner = Runner(settings)
    sources = tuple(
        path / "annual" if manifest_of(path).get("command") == "deforestation" else path for path in settings.maps
    )
    maps = open_maps(sources, runner, years=settings.years)
    areas = PixelAreas.of(maps.grid)
    if settings.min_area and not areas.known:
        raise InputError(f"maps={join_names(sources, 3)} has no CRS, so min_area= cannot be measured. Give it a CRS.")
    min_units = (1 - AREA_SLACK) * settings.min_area / areas.hectares(1) if settings.min_area else 0
    later, layers = _later_maps(settings, sources, maps, runner), open_layers(settings, maps.grid)
    outliner = PatchOutliner(maps, _classes(settings, maps), settings.connectivity, areas, min_units, later, layers)
    rules = outliner.classes, settings.min_area, settings.connectivity, settings.language
    zones = [(layer.identity, layer.names) for layer in layers]
    fingerprint = fingerprint_of(maps.identity, later.identity, zones, rules)
    names = [GEOPACKAGE, KML] if areas.known else [GEOPACKAGE]
    if not areas.known:
        notice("The maps have no CRS that places them on the Earth, so area_ha is empty and there is no KML.")
    with open_output(settings, "polygons") as output:
        if all([output.is_current(name, fingerprint) for name in names]):  # noqa: C419 (each call keeps its file)
            inform(f"{settings.out} is up to date.")
            return settings.out
        output.check_free(names)
        account_for_coverage(count_areas(maps, runner)[0], maps, settings)
        count = _write(output, fingerprint, outliner, runner, settings)
    inform(f"Wrote {count_of(count, 'polygon')} to {settings.out}: {join_names(names)}.")
    return settings.out


def _classes(settings: PolygonsSettings, maps: Maps) -> tuple[int, ...]:
    unknown = sorted(set(settings.classes) - (set(maps.legend.by_code) - {maps.nodata}))
    if unknown:
        choices = join_names((f"{entry.code} {entry.name}" for entry in maps.legend.classes), 20)
        raise InputError(f"classes= has {join_names(unknown)}, which is no class of the maps. Choose from: {choices}.")
    return settings.classes or ((PRIMARY_LOSS, SECONDARY_LOSS) if maps.legend.name == ANNUAL.name else ())


def _later_maps(settings: PolygonsSettings, sources: Sources, maps: Maps, runner: Runner) -> Maps:
    if settings.land_cover:
        later = open_maps(settings.land_cover, runner, "land_cover")
        if not may_overlap(maps.grid, later.grid):
            raise InputError(f"land_cover= ({later.grid}) does not overlap maps= ({maps.grid}). Check the area.")
        return later
    if maps.legend.name == ANNUAL.name:
        later = _maps_behind(maps, settings) or maps
        if later is not maps:
            inform(f"The later classes are those of {later.series.layers[later.years[-1]].pieces[0].file.path}.")
            return later
        notice("The maps that 'deforestation' read are not found. For each clearing's later class, give land_cover=.")
    with suppress(InputError), collected_notices():
        return open_maps(sources, runner) if settings.years else maps
    return maps  # years= labels the maps, and so leaves none out


def _maps_behind(annual: Maps, settings: PolygonsSettings) -> Maps | None:
    """The land cover that ``deforestation`` read, where it was or beside its folder, as in a project that was moved."""
    folder = annual.series.files[0].path.parent.parent
    stored = settings_of(folder)
    keys = {name: stored[name] for name in ("maps", "years", "legend", "nodata") if stored.get(name) is not None}
    beside = [str(folder.parent / Path(str(path)).name) for path in keys.get("maps", ())]
    for places in (keys.get("maps"), beside):
        with suppress(InputError), collected_notices():
            earlier = parse(SeriesSettings, [ConfigValue(keys | {"maps": places, "out": settings.out})])
            earlier = replace(earlier, workers=settings.workers, memory=settings.memory)
            found = open_maps(earlier.maps, Runner(earlier), years=earlier.years)
            if found.grid.place(annual.grid) == found.grid.whole and set(annual.years) <= set(found.years):
                return found
    return None


def _patches_by_year(outliner: "PatchOutliner", runner: Runner) -> Iterator[tuple[Year, "Patches"]]:
    """Only one year's patches are in memory, unless one file holds every year and would be decoded again for each."""
    maps = outliner.maps
    for years in [maps.years] if maps.series.files[0].count > 1 else [[year] for year in maps.years]:
        bytes_per_pixel = 4 * len(years) + 200
        tiles = runner.tiles(maps.grid, bytes_per_pixel=bytes_per_pixel, striped=maps.is_striped)
        tiles = [tile for tile in tiles if maps.covers(tile.window)] or tiles[:1]
        label = f"Outlining {years[0]}" if len(years) == 1 and years[0] else "Outlining"
        parts = list(runner.map(partial(outliner.in_tile, years), tiles, label))
        for index, year in enumerate(years):
            yield year, outliner.joined([part[index] for part in parts])


def _write(
    output: OutputFolder, fingerprint: str, outliner: "PatchOutliner", runner: Runner, settings: PolygonsSettings
) -> int:
    """Write the files a year at a time, and return the number of polygons."""
    from lulcnet.change.kml import kml_document, write_placemarks
    from lulcnet.change.patch_tables import patch_frame, placemark_names
    from lulcnet.change.patches import PIXELS

    legend, kml = outliner.maps.legend, None
    kept, too_small = np.zeros((2, 2), np.int64)
    in_zones: Any = np.zeros(len(outliner.layers), bool)
    with ExitStack() as files:
        geopackage = files.enter_context(output.file(GEOPACKAGE, fingerprint))
        for index, (year, patches) in enumerate(_patches_by_year(outliner, runner)):
            frame = patch_frame(patches, year, int(kept[0]) + 1, outliner, settings.language)
            write_geopackage(frame, geopackage, "polygons", append=index > 0, geometry_type="MultiPolygon")
            if outliner.areas.known:
                if kml is None:
                    path = files.enter_context(output.file(KML, fingerprint))
                    colours = {code: legend.colour_of(code) for code in outliner.classes or legend.by_code}
                    kml = files.enter_context(kml_document(path, frame.dtypes.drop("geometry").to_dict(), colours))
                write_placemarks(kml, frame, placemark_names(frame))
            kept += len(frame), patches.facts[:, PIXELS].sum()
            too_small += patches.too_small
            in_zones |= np.array([len(shares) > 0 for shares in patches.shares[1:]], bool)
    reason = "smaller than min_area="
    for subject, used, small in zip(("patches", "pixels of those classes"), kept, too_small, strict=True):
        account_for(subject, used + small, {reason: small}, expected=[reason])
    if not kept[0]:
        notice(f"No patch is left{f': all {too_small[0]:,} are {reason}' if too_small[0] else ' of those classes'}.")
    for zones, is_met in zip(settings.zone_files, in_zones, strict=True):
        if kept[0] and not is_met:
            notice(f"No polygon lies in a zone of {zones}. Check that it is of this area, and its CRS.")
    return int(kept[0])
