"""Reads a confusion matrix of counts, as people and other programs write one."""

import re
from typing import Literal, TypeAlias

import pandas as pd

from lulcnet.accuracy.crosswalks import label_in, label_key
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.sample_tables import MAP, MARGIN_NAMES, REFERENCE, Record, cells, counts_in
from lulcnet.errors import InputError
from lulcnet.io.tables import to_numbers
from lulcnet.messages import inform, notice
from lulcnet.settings.yaml_files import decode_text
from lulcnet.storage.locations import Location

Side: TypeAlias = Literal["map", "reference"]
OTHER_SIDE: dict[Side, Side] = {"map": "reference", "reference": "map"}
WORDS_OF_SIDE: dict[Side, set[str]] = {
    "map": {*MAP, "pred", "predictions", "predict", "classified", "classification", "produced", "klasifikasi"},
    "reference": {*REFERENCE, "true", "ground", "groundtruth", "gt", "obs", "real", "target", "acuan", "lapangan"},
}
_MARGIN = re.compile(f"{MARGIN_NAMES}|unnamed.*|[up]_acc.*|precision|recall|f1.*|support|(c?om+ission).*")
_MARGINS_OF_SIDE: dict[Side, str] = {
    "map": r"user.*|u_acc.*|ua|precision|commission.*",
    "reference": r"producer.*|p_acc.*|pa|recall|omission.*",
}
"""User's accuracy is given for each class of the map, and producer's accuracy for each class of the reference."""
_OTB_LABELS = re.compile(r"\W*#\s*(reference|produced) labels \((rows|columns)\)\s*:(.*)", re.IGNORECASE)


def read_otb_matrix(path: Location) -> pd.DataFrame | None:
    """The Orfeo ToolBox's matrix, whose classes stand in two comment lines, as a table. None for any other file."""
    if path.suffix.lower() not in (".csv", ".txt", ".tsv") or not path.is_file():
        return None
    with path.open("rb") as file:
        if b"labels(" not in re.sub(rb"[\0 ]", b"", file.read(200)).lower():
            return None
    lines = [line for line in decode_text(path.read_bytes()).splitlines() if line.strip(",;\t ")]
    headers = [match for match in map(_OTB_LABELS.match, lines[:2]) if match]
    if len(headers) < 2:
        return None

    def split(line: str) -> list[str]:
        return re.split(r'[,;\t "]+', line.strip(',;\t "'))

    labels = {match[2].lower(): split(match[3]) for match in headers}
    counts = [split(line) for line in lines[2:]]
    if [len(row) for row in counts] != [len(labels.get("columns", ()))] * len(labels.get("rows", ())):
        raise InputError(f"{path} does not have a count for each pair of its labels. Export the matrix again.")
    corner = next(match[1] for match in headers if match[2].lower() == "rows")
    rows = [[label, *row] for label, row in zip(labels["rows"], counts, strict=True)]
    return pd.DataFrame(rows, columns=[corner, *labels["columns"]])


def _from_arcgis(table: pd.DataFrame) -> pd.DataFrame:
    """ArcGIS numbers the rows, and writes class 3 as C_3. Any other table is returned as it is."""
    names = [name for name in table.columns[:2] if label_key(str(name)) == "classvalue"]
    if not names:
        return table
    table = table.loc[:, names[0] :].rename(columns=lambda name: re.sub(r"(?i)^C_(?=\d+$)", "", str(name)))
    return table.assign(**{names[0]: table[names[0]].astype(str).str.replace(r"(?i)^C_(?=\d+$)", "", regex=True)})


def _without_sides(table: pd.DataFrame) -> pd.DataFrame:
    """Rows such as true_forest and columns such as pred_forest become plain classes, and the corner gets the side."""
    corner = table.columns[0]
    for side, other in OTHER_SIDE.items():
        of_rows, of_columns = (rf"(?i)^(?:{'|'.join(sorted(WORDS_OF_SIDE[one]))})[\s_:.-]+" for one in (side, other))
        rows = table[corner].astype(str)
        if rows.str.contains(of_rows).sum() > 1 and table.columns[1:].astype(str).str.contains(of_columns).sum() > 1:
            names = [side, *(re.sub(of_columns, "", str(name)) for name in table.columns[1:])]
            return table.assign(**{corner: rows.str.replace(of_rows, "", regex=True)}).set_axis(names, axis=1)
    return table


def is_matrix(table: pd.DataFrame) -> bool:
    table = _without_sides(_from_arcgis(table))
    rows = {label_key(label) for label in cells(table, table.columns[0]) if label is not None}
    columns = {label_key(label_in(name) or 0) for name in table.columns[1:]}
    return len(rows) >= len(table) - 1 and len(rows & columns) > 1


def _side_in_corner(corner: str) -> Side | None:
    """The side that the corner cell gives the rows. It names the rows first, unless it says otherwise."""
    words = re.findall(r"[a-z]+|[↓→]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", corner).casefold())
    named = [(at, side) for at, word in enumerate(words) for side, known in WORDS_OF_SIDE.items() if word in known]
    if not named:
        return None
    directions = [word for word in words if word in ("row", "rows", "↓", "column", "columns", "col", "cols", "→")]
    is_across = bool(directions) and directions[0] not in ("row", "rows", "↓")
    return OTHER_SIDE[named[0][1]] if is_across else named[0][1]


def _side_of_rows(table: pd.DataFrame, path: Location, chosen: Side | None) -> Side:
    """Whether the rows are the map's classes or the reference's. The user is always told."""
    corner = str(table.columns[0])
    evidence: dict[Side, str] = {}
    for side, pattern in _MARGINS_OF_SIDE.items():
        for name in table.columns[1:]:
            if re.fullmatch(pattern, str(label_key(str(name)))):
                evidence[side] = f"its column {name}"
        for label in cells(table, corner):
            if re.fullmatch(pattern, str(label_key(label or 0))):
                evidence[OTHER_SIDE[side]] = f"its row {label}"
    named = _side_in_corner(corner)
    if named:
        evidence[named] = f"its corner {corner!r}"
    if chosen:
        evidence = {chosen: "matrix_rows="}
    if len(evidence) > 1:
        raise InputError(
            f"In {path}, {evidence['map']} says that the rows are the map's classes, but {evidence['reference']} "
            "says that they are the reference's. Give matrix_rows=map or matrix_rows=reference."
        )
    if not evidence:
        notice(
            f"{path} does not say which side is the map, so its rows are read as the map and its columns as the "
            "reference. scikit-learn writes them the other way round; then give matrix_rows=reference."
        )
        return "map"
    ((side, reason),) = evidence.items()
    inform(f"The rows of {path} are read as the {side}, and its columns as the {OTHER_SIDE[side]}, as {reason} says.")
    return side


def matrix_records(table: pd.DataFrame, path: Location, side_of_rows: Side | None = None) -> list[Record]:
    """A record for each cell. Totals and accuracies in the margins are skipped."""

    def is_class(label: Label | None) -> bool:
        return label is not None and not _MARGIN.fullmatch(str(label_key(label)))

    table = _without_sides(_from_arcgis(table))
    corner = table.columns[0]
    body = table.loc[[is_class(label) for label in cells(table, corner)]]
    rows, names = cells(body, corner), [name for name in table.columns[1:] if is_class(label_in(name))]
    if not rows or not names or len(set(rows)) < len(rows):
        raise InputError(f"{path} is no confusion matrix. Give it a row and a column for each class, with their names.")
    shared = {label_key(row or 0) for row in rows} & {label_key(label_in(name) or 0) for name in names}
    if table[corner].dtype.kind in "iuf" and len(rows) == len(names) + 1 and 2 * len(shared) < len(rows):
        raise InputError(f"The first column of {path} seems to hold counts. Add a column with the rows' classes.")
    is_turned = _side_of_rows(table, path, side_of_rows) == "reference"
    blanks = sum(int(to_numbers(body[name], path).isna().sum()) for name in names)
    if blanks:
        notice(f"{path} has {blanks} blank cells, which are read as 0.")
    records = []
    for name in names:
        for row, count in enumerate(counts_in(to_numbers(body[name], path).fillna(0), path, "a count")):
            if not count.is_integer():
                raise InputError(f"{path} has {count:g} in the column {name}. Give counts of samples, not shares.")
            mapped, reference = (label_in(name), rows[row]) if is_turned else (rows[row], label_in(name))
            records.append(Record(row, mapped=mapped, verdict=reference, count=count))
    return sorted(records, key=lambda record: record.row)
