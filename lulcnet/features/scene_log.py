"""What became of each scene. Every year keeps a record, so that ``scenes.csv`` can cover earlier runs too."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from affine import Affine
from rasterio.crs import CRS

from lulcnet.execution.tallies import Tally
from lulcnet.features.annual_mosaic import Mosaic
from lulcnet.geo.grid import Grid
from lulcnet.io.csv_writing import write_csv
from lulcnet.outputs.atomic import WORK_FOLDER
from lulcnet.outputs.folder import OutputFolder
from lulcnet.sensors.scene import SceneName
from lulcnet.sensors.selection import LeftOut

COLUMNS = ("scene", "year", "date", "satellite", "path", "row", "clear_share", "used", "reason")
FORMAT = 1
_RECORDS = f"{WORK_FOLDER}/years"


def outcomes(image: Mosaic, tally: Tally) -> Iterator[tuple[SceneName, str, bool, str]]:
    """Each scene with its clear share, whether it was used, and the reason if not."""
    counts = {position: pixel_counts for position, *pixel_counts in tally.tolist()}
    for position, scene in enumerate(image.scenes):
        covered, clear, used = counts.get(position, (0, 0, 0))
        reason = "" if used else "repeats its overpass" if clear else "no clear pixel"
        yield scene.name, f"{clear / max(covered, 1):.4f}", bool(used), reason


def _load(path: Path) -> dict[str, Any]:
    try:
        record = dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
    return record if record.get("format") == FORMAT else {}


def keep_record(
    output: OutputFolder,
    year: int,
    left_out: LeftOut,
    made: tuple[Mosaic, Tally, str] | None,
    family: str,
    chose_crs: bool,
) -> None:
    """Store a record of a year's scenes and, if a mosaic was `made`, of its grid and its fingerprint."""
    rows = [(name, "", False, reason) for name, reason in left_out]
    record: dict[str, Any] = {"format": FORMAT, "family": family}
    if made:
        image, tally, contents = made
        rows += outcomes(image, tally)
        record |= {"contents": contents, "grid": image.grid.as_json(), "chose_crs": chose_crs}
    record["rows"] = [
        [name.id, year, name.date.isoformat(), name.satellite, name.path, name.row, share, str(used).lower(), reason]
        for name, share, used, reason in rows
    ]
    with output.file(f"{_RECORDS}/{year}.json", job=f"record of {year}") as staged:
        staged.write_text(json.dumps(record), "utf-8")


def earlier_crs(folder: Path) -> Any:
    """The CRS that an earlier run chose. If an added year changed the choice, the finished years would be lost."""
    records = map(_load, sorted((folder / _RECORDS).glob("*.json")))
    return next((CRS.from_wkt(record["grid"]["crs"]) for record in records if record.get("chose_crs")), None)


def earlier_grid(folder: Path, year: int, contents: str, grid: Grid) -> Grid | None:
    """The extent that a year was written with, if nothing about it has changed and it is on this lattice."""
    record = _load(folder / _RECORDS / f"{year}.json")
    if record.get("contents") != contents or record["grid"]["crs"] != grid.as_json()["crs"]:
        return None
    earlier = Grid(grid.crs, Affine(*record["grid"]["transform"]), record["grid"]["width"], record["grid"]["height"])
    return earlier if grid.place(earlier) is not None else None


def write_table(output: OutputFolder, family: str) -> None:
    """``scenes.csv``, for the years of this family: the others are about to be removed."""
    records = [_load(path) for path in (output.folder / _RECORDS).glob("*.json")]
    rows = [row for record in records if record.get("family") == family for row in record["rows"]]
    with output.file("scenes.csv") as staged:
        write_csv(staged, COLUMNS, sorted(rows, key=lambda row: (row[2], row[0], row[-1])))
