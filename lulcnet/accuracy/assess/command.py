"""The ``assess`` command."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lulcnet.accuracy.assess.inputs import AssessmentInputs, read_inputs
from lulcnet.accuracy.assess.results import show_results, write_results
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.assessments import Assessment, assessments, consensus, count_units, holds_shares
from lulcnet.accuracy.crosswalks import ClassScheme, common_scheme
from lulcnet.accuracy.design.qgis_forms import SAMPLE
from lulcnet.accuracy.sample_tables import Record, cells
from lulcnet.errors import InputError, join_names
from lulcnet.io.tables import find_column, write_csv
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.series.years import Year

SHIFTED = "the samples were shifted off edges, which flatters accuracy and biases areas"


def assess(settings: AssessSettings) -> Path:
    """Estimate a map's accuracy and its classes' areas, with standard errors and 95 % intervals.

    It takes labelled samples with the areas of their strata or with the maps, a confusion matrix, or a reference map.

    Example:
        lulcnet assess samples=design/sample.gpkg out=accuracy
    """
    if settings.samples and (settings.samples / SAMPLE).is_file():
        settings = replace(settings, samples=settings.samples / SAMPLE)
    evidence = read_inputs(settings)
    scheme, results = analyse(evidence, settings)
    with open_output(settings, "assess") as output:
        write_results(output, results)
        if evidence.table is not None:
            _list_points(output, evidence, scheme, settings)
    show_results(results)
    inform(f"Wrote accuracy.csv and matrix.csv to {settings.out}")
    return settings.out


def analyse(evidence: AssessmentInputs, settings: AssessSettings) -> tuple[ClassScheme, list[Assessment]]:
    what = str(settings.matrix or settings.samples or "reference=")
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
    if evidence.table is not None and "placement" in evidence.table.columns:
        results = [replace(found, notes=[*found.notes, SHIFTED]) for found in results]
    return scheme, results


def _why_unused(record: Record, scheme: ClassScheme) -> str:
    votes = [vote for vote in record.votes if vote is not None]
    if consensus(record, scheme) is not None:
        is_mapped = record.mapped is not None and scheme.of_map[record.mapped] is not None
        return "" if is_mapped else "no map class"
    if record.verdict is not None:
        return "not observed"
    return "no agreement" if len(votes) > 1 else "one label only" if votes else "no label"


def _list_points(
    output: OutputFolder, evidence: AssessmentInputs, scheme: ClassScheme, settings: AssessSettings
) -> None:
    """Write the samples that could not be used and, if maps or a team gave the classes, a list of all samples."""
    path, table = settings.matrix or settings.samples, evidence.table
    assert path is not None and table is not None
    ids: Sequence[Any] = range(1, len(table) + 1)
    name = find_column(table, ("id", "point", "plot_id"), path, required=False)
    if name:
        ids = cells(table, name)
    columns, rows = ("id", "year", "stratum", "region", "map", "reference", "labels", "unused"), []
    for record in evidence.records:
        labels = "; ".join(str(vote) for vote in record.votes if vote is not None)
        classes = None if record.mapped is None else scheme.of_map[record.mapped], consensus(record, scheme)
        where = ids[record.row], record.year, record.stratum, record.region
        rows.append([*where, *classes, labels, _why_unused(record, scheme)])
    if settings.maps or settings.reference or evidence.records[0].votes:
        with output.file("labels.csv") as staged:
            write_csv(staged, columns, rows)
    unused = [row for row in rows if row[-1]]
    if unused:
        with output.file("unresolved.csv") as staged:
            write_csv(staged, columns, unused)
        reasons = [row[-1] for row in unused]
        counts = ", ".join(f"{reason}: {reasons.count(reason)}" for reason in dict.fromkeys(reasons))
        notice(f"{len(unused)} of {len(rows)} samples are left out ({counts}). See {settings.out / 'unresolved.csv'}.")
