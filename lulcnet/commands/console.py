"""Results go to stdout; notices and progress bars go to stderr. Users' text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import rich.box
import rich.console
import rich.progress
import rich.table

from lulcnet.messages import Reporter

LOG_EVERY = 30
"""Seconds between lines of progress where there is no terminal."""


def _rich(stderr: bool) -> rich.console.Console:
    console = rich.console.Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


class Console(Reporter):
    def show_notice(self, text: str) -> None:
        print(f"Notice: {text}", file=sys.stderr, flush=True)

    def inform(self, text: str) -> None:
        print(text, flush=True)

    def table(self, title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False)
        for index, column in enumerate(columns):
            table.add_column(column, justify="right" if index else "left", overflow="fold")
        for row in rows:
            table.add_row(*row)
        self.inform(title)
        _rich(stderr=False).print(table)

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        console = _rich(stderr=True)
        if not console.is_terminal:
            yield _logged(label, total)
            return
        columns = (
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeRemainingColumn(),
        )
        with rich.progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bars:
            task = bars.add_task(label, total=total)
            yield lambda: bars.advance(task)


def _logged(label: str, total: int) -> Callable[[], None]:
    done, last = 0, time.monotonic()

    def advance() -> None:
        nonlocal done, last
        done += 1
        if time.monotonic() - last > LOG_EVERY:
            last = time.monotonic()
            print(f"{label}: {done} of {total}", file=sys.stderr, flush=True)

    return advance
