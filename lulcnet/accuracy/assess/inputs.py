"""Gathers what ``assess`` compares, from whichever of tables, points and maps it is given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from lulcnet.accuracy.assess.rasters import Rasters
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.confusion_matrices import is_matrix, matrix_records
from lulcnet.accuracy.crosswalks import change_class, label_key
from lulcnet.accuracy.design.folder import design_folder, design_legend, with_hidden_columns
from lulcnet.accuracy.groupings import Label, count_groups, in_unit, labels_of
from lulcnet.accuracy.sample_tables import MAP, REFERENCE, ColumnNames, Record, cells, read_records
from lulcnet.accuracy.sample_units import SampleUnits
from lulcnet.accuracy.strata_areas import Areas, Stratum, read_areas
from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import describe_bounds
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.regions import read_regions
from lulcnet.io.tables import TABLE_SUFFIXES, find_column, read_table, to_numbers
from lulcnet.io.vectors import LONGITUDES, read_vectors
from lulcnet.legends.legend import Legend, load_legend
from lulcnet.legends.remapping import Remap
from lulcnet.messages import notice
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

COORDINATES = (*LONGITUDES, "x", "point_x", "easting", "wkt", "geometry", "geom", "the_geom", ".geo")


@dataclass(frozen=True)
class AssessmentInputs:
    records: list[Record]
    areas: Areas | None
    legend: Legend | None
    remap: Remap
    table: pd.DataFrame | None = None
    """The user's table, whose rows the records refer to. None if every pixel is compared."""


def read_inputs(settings: AssessSettings) -> AssessmentInputs:
    path = settings.matrix or settings.samples
    if settings.matrix and settings.samples:
        raise InputError("samples= and matrix= are both given. Keep one.")
    if path is not None:
        return _from_sample(settings, path)
    if not (settings.maps and settings.reference):
        raise InputError("There is nothing to assess. Give samples=, or matrix=, or both maps= and reference=.")
    return _from_maps(Rasters(settings, settings.years))


def _from_maps(rasters: Rasters) -> AssessmentInputs:
    """Compare every pixel. Each cell of the confusion matrix is then a stratum that was sampled in full."""
    maps, reference, regions = rasters.maps, rasters.reference, rasters.regions()
    assert maps is not None and reference is not None
    years = [None] if rasters.is_change else [year for year in maps.years if year in reference.years] or maps.years
    if len(reference.years) > 1 and not rasters.is_change and years[0] not in reference.years:
        raise InputError(
            f"maps= ({join_names(maps.years)}) and reference= ({join_names(reference.years)}) have no year in common. "
            "Pick one of the reference's with reference_years=."
        )
    areas, records = PixelAreas.of(maps.grid), list[Record]()
    by_year: dict[Year, dict[Label, Stratum]] = {}
    for year in years:
        groupings = [rasters.grouping(maps, year), rasters.grouping(reference, year), *filter(None, [regions])]
        for *groups, pixels, units in count_groups(groupings, maps, rasters.runner).tolist():
            mapped, actual, *region = (grouping.label(group) for grouping, group in zip(groupings, groups, strict=True))
            cell = f"cell_{len(records)}"
            by_year.setdefault(year, {})[cell] = Stratum(cell, in_unit(areas, units)[0], pixels)
            records.append(Record(0, year, mapped, (), actual, cell, "".join(map(str, region)), pixels))
    if not records:
        raise InputError(
            f"No pixel has a class in both maps=, which spans {describe_bounds(maps.grid.bounds())}, and reference=, "
            f"which spans {describe_bounds(reference.grid.bounds(maps.grid.crs))}. Check that they are of one place."
        )
    return AssessmentInputs(
        records, Areas("maps=", in_unit(areas, 0)[1], by_year, is_census=True), maps.legend, rasters.remap
    )


def _read(settings: AssessSettings, path: Location) -> pd.DataFrame:
    if path.suffix.lower() in TABLE_SUFFIXES:
        table = read_table(path)
        is_placed = find_column(table, COORDINATES, path, required=False)
        if table.empty:
            raise InputError(f"{path} has no rows. Give it one for each sample.")
        if not (settings.reference or settings.regions or (settings.maps and is_placed)):
            return table
    return read_vectors(path)


def _from_sample(settings: AssessSettings, path: Location) -> AssessmentInputs:
    folder = design_folder(settings.areas, path)
    table = with_hidden_columns(_read(settings, path), path, folder)
    records = _records(settings, table, path)
    named = settings.areas or (folder / "areas.csv" if folder and "stratum" in table.columns else None)
    areas = read_areas(named) if named else None
    evidence = AssessmentInputs(
        records, areas, load_legend(settings.legend) if settings.legend else None, settings.remap, table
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


def _records(settings: AssessSettings, table: pd.DataFrame, path: Location) -> list[Record]:
    has_reference = settings.reference_field or find_column(table, REFERENCE, path, required=False)
    is_first = has_reference == table.columns[0] and not find_column(table, MAP, path, required=False)
    if settings.matrix or ((is_first or not has_reference) and is_matrix(table)):
        return matrix_records(table, path)
    fields = ColumnNames(
        mapped=settings.map_field,
        reference=settings.reference_field,
        stratum=settings.stratum_field,
        region=None if settings.regions else settings.region_field,
        interpreters=settings.interpreters,
        fallbacks=("class", "label") if settings.maps else (),
    )
    every = read_records(table, path, fields)
    records = [record for record in every if not (record.year and settings.years) or record.year in settings.years]
    if not records:
        found = join_names(sorted({record.year for record in every if record.year}))
        raise InputError(f"{path} has no sample of {settings.years}; its years are {found}. Change years=.")
    return records


def _in_regions(records: list[Record], table: Any, path: Location, field: str | None) -> list[Record]:
    regions = read_regions(path, field)
    points = table.geometry.representative_point()
    points = (points.to_crs(regions.crs) if points.crs and regions.crs else points).to_numpy()
    shapes, names = shapely.from_wkb(regions.shapes), np.full(len(points), "", object)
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
            records = _relabelled([replace(r, votes=()) for r in records], "verdict", units, reference, rasters, True)
    areas = evidence.areas or (_map_areas(records, maps, rasters, path) if maps else None)
    remap = None if rasters.is_change and reference else rasters.remap
    return AssessmentInputs(records, areas, maps.legend if maps else evidence.legend, remap, table)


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
