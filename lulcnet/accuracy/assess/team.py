"""What ``assess`` writes for a team of interpreters: their agreement, and the supervisor's page of disputes."""

from lulcnet.accuracy.assess.inputs import AssessmentInputs
from lulcnet.accuracy.assess.sample_files import SampleTable
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.assessments import consensus
from lulcnet.accuracy.change_classes import CHANGE_CLASSES
from lulcnet.accuracy.crosswalks import ClassScheme
from lulcnet.accuracy.design.folder import design_legend
from lulcnet.accuracy.design.qgis_forms import digest
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.interpretation.agreement import FINAL, OTHERS, Agreement, agreements, is_disputed
from lulcnet.accuracy.interpretation.page import FOLDER, Page, PagePoint, imagery_name, page_classes, places_in_degrees
from lulcnet.accuracy.repeated_rows import sample_ids
from lulcnet.accuracy.sample_tables import Record
from lulcnet.io.csv_writing import write_csv
from lulcnet.messages import inform, show_table
from lulcnet.outputs.folder import OutputFolder

DISPUTES = "disputes.html"


def report_on_team(
    output: OutputFolder, evidence: AssessmentInputs, scheme: ClassScheme, settings: AssessSettings
) -> None:
    """Nothing is written unless some sample has labels from two interpreters."""
    source = evidence.source
    assert source is not None
    # As they were read: maps may have repeated a sample that has no year in each of theirs.
    records = [record for record in source.records if set(record.votes) - {None} <= scheme.of_reference.keys()]
    records = [record for record in records if record.verdict is None or record.verdict in scheme.of_reference]
    scores = agreements(records, scheme)
    if not scores:
        return
    with output.file("agreement.csv") as staged:
        write_csv(staged, Agreement._fields, scores)
    _show(scores)
    ids = sample_ids(source.table, source.path, settings.columns)
    by_point: dict[str, list[Record]] = {}
    for record in records:
        by_point.setdefault(ids[record.row], []).append(record)
    disputed = {id_: years for id_, years in by_point.items() if id_ and any(is_disputed(one, scheme) for one in years)}
    if disputed:
        _write_disputes(output, source, disputed, scheme, evidence)


def _show(scores: list[Agreement]) -> None:
    final = {score.interpreter: f"{score.agreement:.1%}" for score in scores if score.compared_with == FINAL}
    rows = []
    for score in scores:
        if score.compared_with == OTHERS:
            kappa = "" if score.kappa is None else f"{score.kappa:.3f}"
            rows.append([score.interpreter, f"{score.agreement:.1%}", kappa, final.get(score.interpreter, "")])
    show_table("Agreement", ["interpreter", "with the others", "kappa", "with the final labels"], rows)


def _write_disputes(
    output: OutputFolder,
    source: SampleTable,
    disputed: dict[str, list[Record]],
    scheme: ClassScheme,
    evidence: AssessmentInputs,
) -> None:
    def is_settled(id_: str) -> bool:
        return all(consensus(one, scheme) is not None for one in disputed[id_] if is_disputed(one, scheme))

    places, points = places_in_degrees(source.table), []
    for id_ in sorted(disputed, key=is_settled):
        records = sorted(disputed[id_], key=lambda record: record.year or 0)
        script = source.design / FOLDER / imagery_name(id_) if source.design and id_.isdecimal() else None
        if script and script.is_file():
            with output.file(imagery_name(id_)) as staged:
                staged.write_bytes(script.read_bytes())
        votes = [
            {name: vote for name, vote in zip(record.voters, record.votes, strict=True) if vote is not None}
            for record in records
        ]
        years, verdicts = [record.year for record in records], [record.verdict for record in records]
        points.append(PagePoint(id_, places[records[0].row], bool(script and script.is_file()), years, votes, verdicts))
    legend = design_legend(source.design) if source.design else None if evidence.remap else scheme.legend
    given: list[Label] = list(scheme.of_reference)
    if set(given) <= set(CHANGE_CLASSES):
        offered: list[Label] = list(CHANGE_CLASSES)
    else:
        offered = list(legend.by_code) if legend and set(given) & set(legend.by_code) else []
    design = str(source.table["design"].iloc[0]) if source.design and "design" in source.table.columns else ""
    page = Page(
        title="Disputed samples",
        design=design,
        storage_key=f"{design or digest(sorted(disputed), places)}/supervisor",
        question="Class",
        classes=page_classes(list(dict.fromkeys([*offered, *given])), legend),
        points=points,
        is_supervisor=True,
    )
    with output.file(DISPUTES) as staged:
        staged.write_text(page.html(), "utf-8")
    undecided = sum(not is_settled(id_) for id_ in disputed)
    inform(
        f"The interpreters differ on {len(disputed):,} points, of which {undecided:,} are undecided. "
        f"The supervisor can decide them in {output.folder / DISPUTES}; then add supervisor.csv to samples=."
    )
