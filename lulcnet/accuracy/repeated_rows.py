"""Joins the rows that describe one sample, as in a table with a row for each interpreter."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from lulcnet.accuracy.crosswalks import label_key
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.sample_tables import ID, ColumnNames, Record, identifiers, optional_column
from lulcnet.errors import InputError, join_names
from lulcnet.io.table_shapes import LATITUDES, LONGITUDES
from lulcnet.io.tables import find_column
from lulcnet.messages import notice
from lulcnet.storage.locations import Location

SUPERVISOR = "supervisor"
INTERPRETER = ("interpreter", "email", "user_id", "operator", "analyst", "penafsir")
"""Collect Earth Online names the interpreter by email, and Collect Earth as the operator."""
_EAST = (*LONGITUDES, "center_lon", "location_x", "x", "point_x", "easting")
_NORTH = (*LATITUDES, "center_lat", "location_y", "y", "point_y", "northing")
_SHAPES = ("wkt", "geometry", "geom", "the_geom", ".geo", "sample_geom")


def places_of(table: Any, path: Location) -> list[Hashable | None]:
    """For each row, a value that is equal for rows at one place. It is None where the row has no place."""
    if hasattr(table, "crs"):
        return list(table.geometry.normalize().to_wkb())
    east, north = (find_column(table, names, path, required=False) for names in (_EAST, _NORTH))
    columns = [east, north] if east and north else [find_column(table, _SHAPES, path, required=False)]
    places = zip(*(identifiers(table, name) for name in columns), strict=True)
    return [place if all(place) else None for place in places]


def sample_ids(table: pd.DataFrame, path: Location, fields: ColumnNames) -> list[str]:
    """Each row's ID, or the empty text. A plot of Collect Earth Online may hold several samples."""
    ids = identifiers(table, optional_column(table, fields.id, ID, path))
    within_plot = None if fields.id else find_column(table, ("sampleid", "sample_id"), path, required=False)
    if not within_plot:
        return ids
    numbers = identifiers(table, within_plot)
    has_one_each = all(ids) and len(set(zip(ids, numbers, strict=True))) == len(set(ids))
    return ids if has_one_each else ["/".join(filter(None, pair)) for pair in zip(ids, numbers, strict=True)]


def join_repeated_rows(records: list[Record], table: pd.DataFrame, path: Location, fields: ColumnNames) -> list[Record]:
    """One record for each sample and year. Rows are of one sample if they lie at one place or, in a table that
    names several interpreters and no places, if they have one ID.
    """
    if any(record.count != 1 for record in records):  # the rows are tallies, and not samples
        return records
    who = identifiers(table, optional_column(table, fields.interpreter, INTERPRETER, path))
    ids = sample_ids(table, path, fields) if len(set(who)) > 1 else [""] * len(table)
    keys = [place or id_ or row for row, (place, id_) in enumerate(zip(places_of(table, path), ids, strict=True))]
    if all(ids) and len(set(ids)) < len(set(keys)) and not _repeats(list(zip(ids, who, strict=True)), records):
        keys = list(ids)  # each interpreter has placed the sample a little differently
    samples: dict[Hashable, list[Record]] = {}
    for record in records:
        samples.setdefault((keys[record.row], record.year), []).append(record)
    if len(samples) == len(records):
        given_ids = sample_ids(table, path, fields)
        if all(given_ids) and all(isinstance(key, int) for key in keys) and _repeats(given_ids, records):
            notice(
                f"{path} has several rows with one ID, and each counts as a sample. If they are one sample's "
                "interpreters, name their column with interpreter_field=."
            )
        return records
    if len(set(who)) < 2:
        notice(f"{path} has several rows at one place. They count as one sample, and their labels as votes.")
    return [_joined(rows, who, path) for rows in samples.values()]


def _repeats(keys: Sequence[Hashable], records: Sequence[Record]) -> bool:
    return len({(keys[record.row], record.year) for record in records}) < len(records)


def _joined(rows: Sequence[Record], who: Sequence[str], path: Location) -> Record:
    numbers = join_names(record.row + 1 for record in rows)

    def the_one(values: Sequence[Any], what: str) -> Any:
        distinct = {label_key(value): value for value in values if value not in (None, "")}
        if len(distinct) > 1:
            raise InputError(
                f"The rows {numbers} of {path} are of one sample, but differ in {what}: "
                f"{join_names(distinct.values())}. Keep one of them, or give each sample its own coordinates."
            )
        return next(iter(distinct.values()), None)

    labels: dict[str, list[Label | None]] = {}
    for position, record in enumerate(rows, 1):
        name = who[record.row] or f"row {position} of a place"
        for voter, vote in zip(record.voters, record.votes, strict=True):
            labels.setdefault(voter, []).append(vote)
        is_supervisor = record.votes or label_key(name) == SUPERVISOR
        labels.setdefault(SUPERVISOR if is_supervisor else name, []).append(record.verdict)
    votes = {name: the_one(given, f"the label of {name}") for name, given in labels.items()}
    verdict = votes.pop(SUPERVISOR, None)
    return replace(
        rows[0],
        mapped=the_one([record.mapped for record in rows], "their map class"),
        stratum=the_one([record.stratum for record in rows], "their stratum"),
        region=the_one([record.region for record in rows], "their region") or "",
        verdict=verdict,
        votes=tuple(votes.values()),
        voters=tuple(votes),
    )
