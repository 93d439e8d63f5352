"""The ``assess`` command."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lulcnet.accuracy.assess.inputs import AssessmentInputs, read_inputs
from lulcnet.accuracy.assess.results import notice_caveats, show_results, write_results
from lulcnet.accuracy.assess.sample_lists import list_samples
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.assess.team import report_on_team
from lulcnet.accuracy.assessments import Assessment, assessments, count_units, holds_shares
from lulcnet.accuracy.crosswalks import ClassScheme, common_scheme
from lulcnet.accuracy.sample_tables import Record
from lulcnet.errors import InputError, join_names
from lulcnet.messages import inform, notice, recorded_notices
from lulcnet.outputs.folder import open_output
from lulcnet.series.years import Year

SHIFTED = "the samples were shifted off edges, which flatters accuracy and biases areas"


def assess(settings: AssessSettings) -> Path:
    """Estimate a map's accuracy and its classes' areas, with standard errors and 95 % intervals.

    It takes labelled samples with the areas of their strata or with the maps, a confusion matrix, or a reference map.

    Examples:
        lulcnet assess samples=design/sample.gpkg out=accuracy
        lulcnet assess samples=[ani.csv,budi.csv,citra.csv] out=accuracy
    """
    with recorded_notices() as caveats:
        evidence = read_inputs(settings)
        scheme, results = analyse(evidence, settings)
        with open_output(settings, "assess") as output:
            if evidence.source is not None:
                list_samples(output, evidence, scheme, settings)
            notice_caveats(results)
            output.details |= {"caveats": list(caveats), **_extent(evidence)}
            output.details |= {"grid": evidence.grid} if evidence.grid else {}
            write_results(output, results)
            show_results(results)
            if evidence.source is not None:
                report_on_team(output, evidence, scheme, settings)
    inform(f"Wrote accuracy.csv and matrix.csv to {settings.out}")
    return settings.out


def analyse(evidence: AssessmentInputs, settings: AssessSettings) -> tuple[ClassScheme, list[Assessment]]:
    what = join_names([settings.matrix] if settings.matrix else settings.sample_files) or "reference="
    records, areas = evidence.records, evidence.areas
    mapped = list(dict.fromkeys(record.mapped for record in records if record.mapped is not None))
    said = list(dict.fromkeys(v for record in records for v in (record.verdict, *record.votes) if v is not None))
    are_shares = holds_shares([*mapped, *said])
    if are_shares:
        notice(f"{what} has fractions, so its values are read as each sample's share of class 1.")
        scheme = ClassScheme(None, {label: label for label in mapped}, {label: label for label in said})
    else:
        scheme = common_scheme(mapped, said, evidence.legend, evidence.remap, settings.map_remap, what)
    by_map = all(record.stratum is None for record in records)
    if areas is None:
        ignored = "" if by_map else f", although {what} has strata"
        notice(f"Without areas= or maps=, the sample is taken as simple random{ignored}. Areas are shares.")
    by_year: dict[Year, list[Record]] = {}
    for record in records:
        by_year.setdefault(record.year, []).append(record)
    results: list[Assessment] = []
    for year in sorted(by_year, key=lambda year: year or 0):
        results += assessments(count_units(by_year[year], scheme, by_map, are_shares), areas, year, scheme)
    if not results:
        raise InputError(f"No sample of {what} has both a map class and an agreed reference class. Label more of it.")
    empty = sorted(year or 0 for year in set(by_year) - {found.year for found in results})
    if empty:
        notice(f"{what} has no usable sample in {join_names(empty)}.")
    if evidence.source is not None and "placement" in evidence.source.table.columns:
        results = [replace(found, notes=[*found.notes, SHIFTED]) for found in results]
    return scheme, results


def _extent(evidence: AssessmentInputs) -> dict[str, list[float]]:
    """Where the samples lie, in degrees, so that a report can tell whether they are of its maps."""
    table = evidence.source.table if evidence.source else None
    if table is None or not getattr(table, "crs", None) or not table.crs.geodetic_crs:
        return {}
    bounds = table.geometry.to_crs("EPSG:4326").total_bounds
    return {"sample_bounds": bounds.round(6).tolist()} if np.isfinite(bounds).all() else {}
