"""Reads a confusion matrix of counts."""

import re

import pandas as pd

from lulcnet.accuracy.crosswalks import label_in, label_key
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.sample_tables import MARGIN_NAMES, REFERENCE, Record, cells, counts_in
from lulcnet.errors import InputError
from lulcnet.io.tables import to_numbers
from lulcnet.messages import notice
from lulcnet.storage.locations import Location


def is_matrix(table: pd.DataFrame) -> bool:
    rows = {label_key(label) for label in cells(table, table.columns[0]) if label is not None}
    return (
        len(rows) >= len(table) - 1 and len(rows & {label_key(label_in(name) or 0) for name in table.columns[1:]}) > 1
    )


def matrix_records(table: pd.DataFrame, path: Location) -> list[Record]:
    """Rows are map classes and columns reference classes, unless the corner says ``reference``."""

    def is_class(label: Label | None) -> bool:
        return label is not None and not re.fullmatch(f"{MARGIN_NAMES}|unnamed.*", str(label_key(label)))

    corner = table.columns[0]
    body = table.loc[[is_class(label) for label in cells(table, corner)]]
    rows, names = cells(body, corner), [name for name in table.columns[1:] if is_class(label_in(name))]
    if not rows or not names or len(set(rows)) < len(rows):
        raise InputError(f"{path} is no confusion matrix. Give it a row and a column for each class, with their names.")
    is_turned = re.split(r"\W|_", str(corner).strip().casefold())[0] in REFERENCE
    blanks = sum(int(to_numbers(body[name], path).isna().sum()) for name in names)
    if blanks:
        notice(f"{path} has {blanks} blank cells, which are read as 0.")
    records = []
    for name in names:
        for row, count in enumerate(counts_in(body[name].fillna(0), path, "a count")):
            if not count.is_integer():
                raise InputError(f"{path} has {count:g} in the column {name}. Give counts of samples, not shares.")
            mapped, reference = (label_in(name), rows[row]) if is_turned else (rows[row], label_in(name))
            records.append(Record(row, mapped=mapped, verdict=reference, count=count))
    return sorted(records, key=lambda record: record.row)
