"""Lists the samples with their classes, and accounts for those that could not be used."""

from collections import Counter
from typing import Any

from lulcnet.accounting import account_for
from lulcnet.accuracy.assess.inputs import AssessmentInputs
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.assessments import consensus
from lulcnet.accuracy.crosswalks import ClassScheme
from lulcnet.accuracy.repeated_rows import sample_ids
from lulcnet.accuracy.sample_tables import Record
from lulcnet.io.csv_writing import write_csv
from lulcnet.messages import notice
from lulcnet.outputs.folder import OutputFolder

COLUMNS = ("id", "year", "stratum", "region", "map", "reference", "labels", "unused")


def _why_unused(record: Record, scheme: ClassScheme) -> str:
    votes = [vote for vote in record.votes if vote is not None]
    if consensus(record, scheme) is not None:
        is_mapped = record.mapped is not None and scheme.of_map[record.mapped] is not None
        return "" if is_mapped else "no map class"
    if record.verdict is not None:
        return "not observed"
    return "no agreement" if len(votes) > 1 else "one label only" if votes else "no label"


def list_samples(
    output: OutputFolder, evidence: AssessmentInputs, scheme: ClassScheme, settings: AssessSettings
) -> None:
    """Write the samples that could not be used and, if maps or a team gave the classes, a list of all samples."""
    assert evidence.source is not None
    ids = sample_ids(evidence.source.table, evidence.source.path, settings.columns)
    rows: list[list[Any]] = []
    reasons: Counter[str] = Counter()
    for record in evidence.records:
        labels = "; ".join(str(vote) for vote in record.votes if vote is not None)
        classes = None if record.mapped is None else scheme.of_map[record.mapped], consensus(record, scheme)
        where = ids[record.row] or record.row + 1, record.year, record.stratum, record.region
        rows.append([*where, *classes, labels, _why_unused(record, scheme)])
        reasons[rows[-1][-1]] += round(record.count)
    if settings.maps or settings.reference or any(record.votes for record in evidence.records):
        with output.file("labels.csv") as staged:
            write_csv(staged, COLUMNS, rows)
    total = reasons.total()
    del reasons[""]
    other_years = {record.year for record in evidence.source.records} - {record.year for record in evidence.records}
    skipped = round(
        sum(record.count for record in evidence.source.records if record.year and record.year in other_years)
    )
    left_out = {**reasons, "of other years": skipped}
    account_for("samples", total + skipped, left_out, expected=left_out)
    if reasons:
        with output.file("unresolved.csv") as staged:
            write_csv(staged, COLUMNS, [row for row in rows if row[-1]])
        counts = ", ".join(f"{reason}: {count}" for reason, count in reasons.items())
        notice(f"{reasons.total()} of {total} samples are left out ({counts}). See {settings.out / 'unresolved.csv'}.")
