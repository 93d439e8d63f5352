"""``sweep.csv``. Each run adds its own row as it ends, in whatever process, so a stopped sweep keeps them."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock

from lulcnet.io.csv_writing import write_csv
from lulcnet.messages import show_table
from lulcnet.outputs.atomic import WORK_FOLDER, atomic
from lulcnet.storage.locations import Location, StoreError, store_of

SUMMARY = "sweep.csv"
RUNS = f"{WORK_FOLDER}/sweep.json"
FORMAT = 1

Runs = dict[int, dict[str, Any]]
"""By number: a run's swept ``keys`` and, once it has ended, its ``scores``."""


@dataclass(frozen=True)
class SweepTable:
    folder: Location

    @property
    def local_folder(self) -> Path:
        """For the lock and for Hydra's own files, which need a disk."""
        if isinstance(self.folder, Path):
            return self.folder
        return Path("multirun", hashlib.sha256(str(self.folder).encode()).hexdigest()[:12])

    def _read(self) -> Runs:
        store_of(self.folder).forget_statuses()  # another process may have written it
        try:
            stored = json.loads((self.folder / RUNS).read_text("utf-8"))
            return {int(number): run for number, run in stored["runs"].items()}
        except StoreError:
            raise
        except (OSError, ValueError, KeyError):
            return {}

    @contextmanager
    def _changing(self) -> Iterator[Runs]:
        with FileLock(self.local_folder / WORK_FOLDER / "sweep.lock"):
            runs = self._read()
            yield runs
            with atomic(self.folder, RUNS) as staged:
                staged.write_text(json.dumps({"format": FORMAT, "runs": runs}), "utf-8")
            with atomic(self.folder, SUMMARY) as staged:
                write_csv(staged, *_table(runs))

    def start(self, keys: Mapping[str, str], number: int | None) -> int:
        """The run's number. Without one given, it is that of an earlier run with these keys, or else the next."""
        with self._changing() as runs:
            if number is None:
                same = (known for known, run in runs.items() if run["keys"] == keys)
                number = next(same, next(free for free in count() if free not in runs))
            if runs.get(number, {}).get("keys") != keys:
                runs[number] = {"keys": dict(keys)}
            return number

    def finish(self, number: int, scores: Mapping[str, float | None]) -> None:
        with self._changing() as runs:
            runs[number]["scores"] = dict(scores)

    def keep_first(self, length: int) -> None:
        """Drop the rows of an earlier, longer sweep."""
        with self._changing() as runs:
            for number in [number for number in runs if number >= length]:
                del runs[number]

    def best(self, score: str) -> int | None:
        scores = {number: run.get("scores", {}).get(score) for number, run in self._read().items()}
        return max((number for number in scores if scores[number] is not None), key=scores.__getitem__, default=None)

    def show(self) -> None:
        columns, rows = _table(self._read())
        for spread in [name for name in columns if name.endswith("_spread")]:
            index, score = columns.index(spread), columns.index(spread.removesuffix("_spread"))
            for row in rows:
                if row[index] is not None:
                    row[score], row[index] = f"{row[score]:.3f} ± {row[index]:.3f}", None
        filled = [column for column in zip(columns, *rows, strict=True) if any(cell is not None for cell in column[1:])]
        header, *shown = zip(*([_shown(cell) for cell in column] for column in filled), strict=True)
        show_table(f"Wrote {self.folder / SUMMARY}", header, shown)


def _table(runs: Runs) -> tuple[list[str], list[list[Any]]]:
    ended = {number: run for number, run in sorted(runs.items()) if "scores" in run}
    names = list(dict.fromkeys(name for part in ("keys", "scores") for run in ended.values() for name in run[part]))
    return ["run", *names], [[number, *map((run["keys"] | run["scores"]).get, names)] for number, run in ended.items()]


def _shown(cell: object) -> str:
    return "-" if cell is None else f"{cell:.3f}" if isinstance(cell, float) else str(cell)
