"""Gathers what ``assess`` compares, from whichever of tables, points and maps it is given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from lulcnet.accuracy.assess.census import compare_every_pixel
from lulcnet.accuracy.assess.rasters import Rasters
from lulcnet.accuracy.assess.sample_files import SampleTable, read_samples
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.crosswalks import change_class, label_key
from lulcnet.accuracy.design.folder import design_legend
from lulcnet.accuracy.groupings import Label, count_groups, in_unit, labels_of
from lulcnet.accuracy.sample_tables import Record, cells
from lulcnet.accuracy.sample_units import SampleUnits
from lulcnet.accuracy.strata_areas import Areas, Stratum, read_areas
from lulcnet.errors import InputError, join_names
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.geo.spellings import wrap_longitudes
from lulcnet.io.manifest import manifest_of
from lulcnet.io.regions import read_regions
from lulcnet.io.tables import to_numbers
from lulcnet.legends.legend import Legend, load_legend
from lulcnet.legends.remapping import Remap
from lulcnet.messages import notice
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True)
class AssessmentInputs:
    records: list[Record]
    areas: Areas | None
    legend: Legend | None
    remap: Remap
    source: SampleTable | None = None
    """The user's table, whose rows the records refer to. None if every pixel is compared."""
    grid: dict[str, Any] | None = None
    """The grid of the maps that are assessed, as JSON, if it is known."""


def read_inputs(settings: AssessSettings) -> AssessmentInputs:
    if settings.matrix and settings.samples:
        raise InputError("samples= and matrix= are both given. Keep one.")
    if settings.matrix or settings.samples:
        return _from_sample(settings)
    if not (settings.maps and settings.reference):
        raise InputError("There is nothing to assess. Give samples=, or matrix=, or both maps= and reference=.")
    rasters = Rasters(settings, settings.years)
    assert rasters.maps is not None
    return AssessmentInputs(
        *compare_every_pixel(rasters), rasters.maps.legend, rasters.remap, grid=rasters.grid.as_json()
    )


def _from_sample(settings: AssessSettings) -> AssessmentInputs:
    source = read_samples(settings)
    path, table, folder = source.path, source.table, source.design
    records = _in_years(source.records, settings.years, path)
    named = settings.areas or (folder / "areas.csv" if folder and "stratum" in table.columns else None)
    areas = read_areas(named, settings.area_fields) if named else None
    legend = load_legend(settings.legend) if settings.legend else None
    evidence = AssessmentInputs(
        records, areas, legend, settings.remap, source, manifest_of(folder).get("grid") if folder else None
    )
    if evidence.legend is None and folder:
        evidence = replace(evidence, legend=design_legend(folder))
    if settings.regions:
        evidence = replace(evidence, records=_in_regions(records, table, settings.regions, settings.region_field))
    if settings.maps or settings.reference:
        evidence = _with_rasters(evidence, table, path, settings)
    for side, found, remedy in (
        ("map", any(r.mapped is not None for r in evidence.records), "Name its column with map_field=, or give maps="),
        ("reference", any(map(_is_labelled, evidence.records)), "Fill it in, or give reference_field= or reference="),
    ):
        if not found:
            raise InputError(
                f"{path} gives no sample a {side} class. {remedy}. Its columns: {join_names(table.columns)}."
            )
    return evidence


def _is_labelled(record: Record) -> bool:
    return any(label is not None for label in (record.verdict, *record.votes))


def _in_years(every: list[Record], years: Years | None, path: Location) -> list[Record]:
    records = [record for record in every if not (record.year and years) or record.year in years]
    if not records:
        found = join_names(sorted({record.year for record in every if record.year}))
        raise InputError(f"{path} has no sample of {years}; its years are {found}. Change years=.")
    return records


def _in_regions(records: list[Record], table: Any, path: Location, field: str | None) -> list[Record]:
    regions = read_regions(path, field)
    points = table.geometry.representative_point()
    points = points.to_crs(regions.crs) if points.crs and regions.crs else points
    is_in_degrees = points.crs and points.crs.is_geographic
    points = points.to_numpy()
    shapes, names = shapely.from_wkb(regions.shapes), np.full(len(points), "", object)
    if is_in_degrees:
        x, y = shapely.get_coordinates(points).T
        points = shapely.points(wrap_longitudes(x, shapely.total_bounds(shapes)[0]), y)
    shapely.prepare(shapes)
    for index in np.argsort(-shapely.area(shapes), kind="stable"):
        names[shapely.intersects(shapes[index], points)] = regions.names[index]
    outside = int((names == "").sum())
    if outside:
        notice(f"{outside} samples lie in no region of {path}. They count for the whole area only.")
    return [replace(record, region=names[record.row]) for record in records]


def _with_rasters(
    evidence: AssessmentInputs, table: pd.DataFrame, path: Location, settings: AssessSettings
) -> AssessmentInputs:
    records = evidence.records
    period = [cells(table, name)[0] for name in ("year_from", "year_to") if name in table.columns]
    years = settings.years or (Years.parse(period) if len(period) == 2 else None)
    rasters = Rasters(settings, years)
    labels = [label for record in records for label in (record.verdict, *record.votes) if label is not None]
    rasters.is_change |= len(period) == 2 or (bool(labels) and all(map(change_class, set(labels))))
    maps, reference = rasters.maps, rasters.reference
    if maps and not rasters.is_change:
        records = _dated(records, maps, settings)
    if hasattr(table, "crs"):
        units = _units(table, path, rasters)
        if maps:
            records = _relabelled(records, "mapped", units, maps, rasters, bool((table.geom_type != "Point").any()))
        if reference:
            records = _relabelled(
                [replace(r, votes=(), voters=()) for r in records], "verdict", units, reference, rasters, True
            )
    areas = evidence.areas or (_map_areas(records, maps, rasters, path) if maps else None)
    remap = None if rasters.is_change and reference else rasters.remap
    evidence = replace(evidence, records=records, areas=areas, remap=remap)
    return replace(evidence, legend=maps.legend, grid=maps.grid.as_json()) if maps else evidence


def _dated(records: list[Record], maps: Maps, settings: AssessSettings) -> list[Record]:
    """Samples with no year hold for every year of the maps; those of a year without a map are left out."""
    if records[0].year is None:
        if len(maps.years) > 1 and not settings.reference:
            notice("The samples have no year, so they are taken to hold in every year. Pick one with years=.")
        return [replace(record, year=year) for year in maps.years for record in records]
    kept = [record for record in records if record.year in maps.years]
    if kept and (lacking := sorted({record.year or 0 for record in records} - {*maps.years})):
        notice(f"maps= has nothing in {Years(lacking)}, so those samples are left out.")
    return kept or records


def _units(table: Any, path: Location, rasters: Rasters) -> SampleUnits:
    radius = rasters.settings.radius
    radii = np.full(len(table), radius or 0.0)
    if radius is None and "radius_m" in table.columns:
        radii = to_numbers(table["radius_m"], path).fillna(0).to_numpy()
    return SampleUnits.of(table.geometry, radii, rasters.grid, path)


def _relabelled(
    records: list[Record], side: str, units: SampleUnits, maps: Maps, rasters: Rasters, by_majority: bool
) -> list[Record]:
    found: dict[Year, list[Any]] = {}
    for year in dict.fromkeys(record.year for record in records):
        grouping = rasters.grouping(maps, year)
        found[year] = labels_of(
            grouping, (units.by_majority if by_majority else units.at_centres)(grouping, rasters.runner)
        )
    return [replace(record, **{side: found[record.year][record.row]}) for record in records]


def _map_areas(records: list[Record], maps: Maps, rasters: Rasters, path: Location) -> Areas:
    """Measure the areas of the maps' classes, for a sample whose strata are those classes."""
    areas, by_year = PixelAreas.of(maps.grid), dict[Year, dict[Label, Stratum]]()
    years = list(dict.fromkeys(record.year for record in records))
    stratified = [record for record in records if record.stratum is not None]
    if stratified:
        others = {r.year for r in stratified if r.mapped is None or not _same(r.stratum, r.mapped, maps.legend)}
        years = [year for year in years if year not in others][-1:]
        if not years:
            raise InputError(f"The strata of {path} are not the classes of maps=. Give their areas with areas=.")
    for year in years:
        grouping = rasters.grouping(maps, year)
        strata = {}
        for group, pixels, units in count_groups([grouping], maps, rasters.runner).tolist():
            label = grouping.label(group)
            strata[label_key(label)] = Stratum(label, in_unit(areas, units)[0], pixels)
        by_year[None if stratified else year] = strata
    return Areas("maps=", in_unit(areas, 0)[1], by_year)


def _same(stratum: Label | None, mapped: Label, legend: Legend) -> bool:
    return stratum is not None and mapped in (label_key(stratum), legend.code_of(str(stratum)))
