"""What ``filter`` reports beside its maps: each step's changes, the drift, and the steps' own tables."""

from pathlib import Path

from lulcnet.errors import count_of, join_names
from lulcnet.execution.tallies import Tally
from lulcnet.io.csv_writing import CsvColumn, write_csv, write_csv_columns
from lulcnet.messages import notice, show_table
from lulcnet.outputs.folder import OutputFolder
from lulcnet.postprocess.chain_run import CLASSIFIED_PIXELS, END_AREAS, TileStep, keys_of, rows_of
from lulcnet.postprocess.drift import UNFILTERED, Drift
from lulcnet.postprocess.filter_work import FilterWork

CHANGE_COLUMNS = ("step", "year", "class_from", "class_to", "pixels", "position")
SPARSE_YEAR = 0.5
"""A year gets a notice if it has a class in fewer pixels than this share of the fullest year's."""


def write_tables(output: OutputFolder, work: FilterWork, tally: Tally) -> None:
    _note_sparse_years(work, tally)
    _note_masks(work, tally)
    _write_changes(output, work, tally)
    if len(work.maps.years) > 1:
        drift = Drift(tally, work.maps, work.areas)
        with output.file("drift.csv") as staged:
            drift.write(staged)
        output.details["caveats"] = drift.caveats()
        for caveat in output.details["caveats"]:
            notice(caveat)
    tables: dict[tuple[str, tuple[str, ...]], list[tuple[object, ...]]] = {}
    for step in work.steps:
        if isinstance(step, TileStep) and step.table:
            tables.setdefault(step.table, []).extend(step.report(tally))
    for (name, columns), rows in tables.items():
        with output.file(name) as staged:
            write_csv(staged, columns, rows)


def _write_changes(output: OutputFolder, work: FilterWork, tally: Tally) -> None:
    positions, years, *counts = tally[tally[:, 0] >= 0].T
    steps = CsvColumn.of(keys_of(step).name for step in work.steps).take(positions)
    columns = [steps, CsvColumn.of(work.maps.years).take(years), *counts, positions + 1]
    with output.file("changes.csv") as staged:
        write_csv_columns(staged, CHANGE_COLUMNS, [columns])


def _note_sparse_years(work: FilterWork, tally: Tally) -> None:
    years, with_class = work.maps.years, rows_of(tally, CLASSIFIED_PIXELS)[:, -1]
    shares = with_class / max(with_class.max(), 1)
    sparse = [f"{year} ({share:.0%})" for year, share in zip(years, shares, strict=True) if share < SPARSE_YEAR]
    if not with_class.any():
        notice("The maps hold only gaps. Check the maps and nodata=.")
    elif sparse:
        notice(
            f"Few pixels have a class in {join_names(sparse, 6)}, as a share of the fullest year. Where the chain "
            "fills such gaps, the result shows the other years, and not what was on the ground."
        )


def _note_masks(work: FilterWork, tally: Tally) -> None:
    """In a mask whose nodata value is its second class, gap fill would spread the first class over every year."""
    maps, areas = work.maps, rows_of(tally, END_AREAS)
    classes = set(areas[areas[:, 0] == UNFILTERED, 2].tolist()) or set(maps.legend.by_code)
    gaps = len(maps.years) * maps.grid.width * maps.grid.height - int(rows_of(tally, CLASSIFIED_PIXELS)[:, -1].sum())
    if len(classes) == 1 and gaps and not maps.nodata_remedy:
        notice(
            f"The maps have one class, {min(classes)}, and {count_of(gaps, 'pixel')} without data, which are gaps. "
            f"If their nodata value ({maps.nodata}) is really a second class, give nodata=none."
        )


def show_changes(work: FilterWork, tally: Tally, out: Path) -> None:
    years, grid = work.maps.years, work.maps.grid
    rows = []
    for position, step in enumerate(map(keys_of, work.steps)):
        pixels = int(rows_of(tally, position)[:, -1].sum())
        share = pixels / (len(years) * grid.width * grid.height)
        rows.append([f"{step.name} {getattr(step, 'years', None) or ''}", f"{pixels:,}", f"{share:.2%}"])
    show_table(f"Wrote {count_of(len(years), 'filtered map')} to {out}", ["step", "pixels changed", "share"], rows)
