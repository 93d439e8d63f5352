"""Reads ``samples=``: one table, or a file from each interpreter, which are joined by their samples' IDs."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from lulcnet.accounting import account_for
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.confusion_matrices import is_matrix, matrix_records, read_otb_matrix
from lulcnet.accuracy.crosswalks import label_key
from lulcnet.accuracy.design.folder import design_folder, with_hidden_columns
from lulcnet.accuracy.design.qgis_forms import SAMPLE
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.repeated_rows import INTERPRETER, SUPERVISOR, join_repeated_rows, places_of, sample_ids
from lulcnet.accuracy.sample_tables import (
    MAP,
    REFERENCE,
    Record,
    identifiers,
    notice_unused_columns,
    optional_column,
    read_records,
)
from lulcnet.errors import InputError, join_names
from lulcnet.io.file_kinds import TABLE_SUFFIXES
from lulcnet.io.manifest import manifest_of
from lulcnet.io.raster_search import expand_paths
from lulcnet.io.table_shapes import LONGITUDES
from lulcnet.io.tables import find_column, read_table
from lulcnet.io.vectors import read_vectors
from lulcnet.sampling.label_columns import has_fractions
from lulcnet.series.years import Year
from lulcnet.storage.locations import Location, store_of

COORDINATES = (*LONGITUDES, "x", "point_x", "easting", "wkt", "geometry", "geom", "the_geom", ".geo")


@dataclass(frozen=True)
class SampleTable:
    path: Location
    """The file whose rows the records refer to."""
    table: pd.DataFrame
    records: list[Record]
    design: Location | None
    """The folder of the sample's design, if lulcnet drew it."""
    is_matrix: bool = False


def read_samples(settings: AssessSettings) -> SampleTable:
    if settings.design and manifest_of(settings.design).get("command") != "design":
        raise InputError(f"design={settings.design} is not a folder that 'lulcnet design' wrote. Check the path.")
    paths = [settings.matrix] if settings.matrix else expand_paths(settings.sample_files, "samples")
    paths = [path / SAMPLE if path.is_dir() and (path / SAMPLE).is_file() else path for path in paths]
    tables = [_read(settings, path) for path in paths]
    is_from_page = "design" in tables[0].columns and "interpreter" in tables[0].columns
    if len(paths) > 1 or (is_from_page and not hasattr(tables[0], "crs")):
        return _join_files(paths, tables, settings)
    (path,), (table,) = paths, tables
    folder = settings.design or design_folder(settings.areas, path)
    table = with_hidden_columns(table, path, folder)
    if settings.matrix or _looks_like_matrix(table, path, settings):
        return SampleTable(path, table, matrix_records(table, path, settings.matrix_rows), folder, is_matrix=True)
    every = read_records(table, path, settings.columns)
    notice_unused_columns(table, every, path)
    records = join_repeated_rows(every, table, path, settings.columns)
    repeats = {"joined with another row of their sample": len(table) - len({record.row for record in records})}
    account_for(f"rows of {path.name}, as samples", len(table), repeats, expected=repeats)
    return SampleTable(path, table, records, folder)


def _read(settings: AssessSettings, path: Location) -> pd.DataFrame:
    table = _read_with_text(settings, path, settings.columns.identifiers)
    dotted = settings.columns.dotted_classes(table)
    if settings.matrix and has_fractions(table.iloc[:, 0]):
        dotted = [table.columns[0]]
    return _read_with_text(settings, path, [*settings.columns.identifiers, *dotted]) if dotted else table


def _read_with_text(settings: AssessSettings, path: Location, text: Sequence[str]) -> pd.DataFrame:
    if path.suffix.lower() in TABLE_SUFFIXES:
        matrix = read_otb_matrix(path)
        table = read_table(path, text) if matrix is None else matrix
        is_placed = find_column(table, COORDINATES, path, required=False)
        if table.empty:
            raise InputError(f"{path} has no rows. Give it one for each sample.")
        is_labels_alone = "design" in table.columns or len(settings.sample_files) > 1
        if not is_placed and is_labels_alone:
            return table
        if not (settings.reference or settings.regions or (settings.maps and is_placed)):
            return table
    return read_vectors(path, text)


def _looks_like_matrix(table: pd.DataFrame, path: Location, settings: AssessSettings) -> bool:
    reference = settings.reference_field or find_column(table, REFERENCE, path, required=False)
    is_corner = reference == table.columns[0] and not find_column(table, MAP, path, required=False)
    return (is_corner or not reference) and is_matrix(table)


def _join_files(paths: Sequence[Location], tables: Sequence[pd.DataFrame], settings: AssessSettings) -> SampleTable:
    """The samples are those of the design or, without one, all that the files list."""
    folder = _find_design(paths, tables, settings)
    by_place = not all(
        any(sample_ids(table, path, settings.columns)) for path, table in zip(paths, tables, strict=True)
    )
    if folder:
        source = folder / SAMPLE
        table = with_hidden_columns(read_vectors(source, settings.columns.identifiers), source, folder)
        columns = replace(settings.columns, reference=None, id=None, year=None, interpreters=())
        keys: Sequence[Hashable] = sample_ids(table, source, columns)
        samples = {(keys[record.row], record.year): record for record in read_records(table, source, columns)}
    else:
        source, table, samples = paths[0], _stacked(tables), {}
    years = {year for _, year in samples}
    labels: dict[tuple[Hashable, Year], dict[str, Label | None]] = {}
    first_row = 0
    for path, part, name in zip(paths, tables, _names(paths), strict=True):
        keys = _keys(part, path, settings, by_place)
        who = identifiers(part, optional_column(part, settings.interpreter_field, INTERPRETER, path))
        given = read_records(part, path, settings.columns)
        notice_unused_columns(part, given, path)
        if all(label is None for record in given for label in (record.verdict, *record.votes)):
            raise InputError(f"{path} has no labels. Fill in its column reference, or name it with reference_field=.")
        is_supervisors = "supervisor" in str(label_key(path.stem)) or set(who) == {SUPERVISOR}
        for record in given:
            sample = keys[record.row], record.year or (next(iter(years)) if len(years) == 1 else None)
            if not folder:
                samples[sample] = _merged(samples.get(sample), replace(record, row=record.row + first_row), path)
            elif sample not in samples:
                raise InputError(
                    f"{path} labels the sample {sample[0]} in {sample[1] or 'no year'}, which {source} lacks. Its "
                    f"years are {join_names(year or 'none' for year in years)}. Mend the row {record.row + 1}."
                )
            voter = SUPERVISOR if is_supervisors else who[record.row] if len(set(who)) > 1 else name
            for one, label in _labels_in(record, voter).items():
                earlier = labels.setdefault(sample, {}).get(one)
                if None not in (earlier, label) and earlier != label:
                    raise InputError(f"{path} gives {sample[0]} a second label from {one}: {label}. Keep one.")
                labels[sample][one] = earlier if label is None else label
        first_row += len(part)
    return SampleTable(source, table, _with_labels(samples, labels), folder)


def _labels_in(record: Record, voter: str) -> dict[str, Label | None]:
    """A copy of a team's sample has a column for each member. One who works alone in it fills just one."""
    if not record.votes or voter == SUPERVISOR:
        return {voter: record.verdict}
    votes = {name: vote for name, vote in zip(record.voters, record.votes, strict=True) if vote is not None}
    return {SUPERVISOR: record.verdict} | (votes if len(votes) > 1 else {voter: next(iter(votes.values()), None)})


def _with_labels(
    samples: dict[tuple[Hashable, Year], Record], labels: dict[tuple[Hashable, Year], dict[str, Label | None]]
) -> list[Record]:
    verdicts = {sample: given.pop(SUPERVISOR, None) for sample, given in labels.items()}
    filled = {sample: {who: one for who, one in given.items() if one is not None} for sample, given in labels.items()}
    is_shared_out = all(len(given) < 2 for given in filled.values())
    records = []
    for sample, record in samples.items():
        votes = (filled if is_shared_out else labels).get(sample, {})
        records.append(replace(record, verdict=verdicts.get(sample), votes=tuple(votes.values()), voters=tuple(votes)))
    return records


def _names(paths: Sequence[Location]) -> list[str]:
    """An interpreter is named after their file or, if the files have one name, after its folder."""
    for names in ([path.stem for path in paths], [path.absolute().parent.name for path in paths]):
        if len(set(names)) == len(paths):
            break
    else:
        names = [str(path) for path in paths]
    copies = [name for name in names if re.sub(r" ?\(\d+\)$", "", name) in set(names) - {name}]
    if copies:
        raise InputError(
            f"{join_names(copies)} looks like a second download of another file in samples=. Keep the newest one."
        )
    return names


def _keys(table: pd.DataFrame, path: Location, settings: AssessSettings, by_place: bool) -> Sequence[Hashable]:
    keys: Sequence[Hashable] = places_of(table, path) if by_place else sample_ids(table, path, settings.columns)
    if not all(keys):
        raise InputError(
            f"{path} has rows with no ID, so they cannot be matched with the other files of samples=. "
            "Give each file a column id, or name that column with id_field=."
        )
    keys = [label_key(key) if isinstance(key, str) and not key.isdecimal() else key for key in keys]
    # Excel saves the ID 007 as 7.
    without_zeros = [str(int(key)) if isinstance(key, str) and key.isdecimal() else key for key in keys]
    return without_zeros if len(set(without_zeros)) == len(set(keys)) else keys


def _stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    crs = getattr(tables[0], "crs", None)
    return pd.concat(
        [table.to_crs(crs) if crs and hasattr(table, "crs") else table for table in tables], ignore_index=True
    )


def _merged(earlier: Record | None, record: Record, path: Location) -> Record:
    """The sample's map class and stratum, from whichever files have them."""
    if earlier is None:
        return record
    for name, what in (("mapped", "map class"), ("stratum", "stratum")):
        was, now = getattr(earlier, name), getattr(record, name)
        if None not in (was, now) and label_key(was) != label_key(now):
            raise InputError(
                f"{path} gives a sample the {what} {now}, and an earlier file {was}. Give files of one sample design."
            )
        earlier = earlier if now is None else replace(earlier, **{name: now})
    return replace(earlier, region=earlier.region or record.region)


def _find_design(
    paths: Sequence[Location], tables: Sequence[pd.DataFrame], settings: AssessSettings
) -> Location | None:
    """The design that the files belong to: the one that is named, or one whose folder is near them."""
    designs = {
        str(design): path
        for path, table in zip(paths, tables, strict=True)
        for design in table.get("design", pd.Series()).dropna().unique()
    }
    if len(designs) > 1:
        raise InputError(f"{join_names(designs.values())} hold samples of several designs. Give files of one design.")
    named = settings.design or design_folder(settings.areas)
    if not designs:
        return named or design_folder(*paths)
    homes = [home for path in paths for home in (path.absolute().parent, path.absolute().parent.parent)]
    homes += [Path.cwd(), settings.out.absolute().parent]
    near = (
        folder
        for home in dict.fromkeys(homes)
        for folder in (home, *(file.parent for file in store_of(home).glob(home / "*" / SAMPLE)))
    )
    for folder in [named] if named else near:
        is_design = manifest_of(folder).get("command") == "design" and (folder / SAMPLE).is_file()
        if is_design and set(read_vectors(folder / SAMPLE)["design"]) == set(designs):
            return folder
    cause = f"were not drawn in {named}" if named else "come from a design that is not beside them"
    raise InputError(
        f"The samples of {paths[0]} {cause}. Give design= the folder that 'lulcnet design' wrote for them."
    )
