"""Results go to stdout; notices and progress bars go to stderr. Users' text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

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
    def __init__(self) -> None:
        super().__init__()
        self._shows_summaries = True
        self._line: _StageLine | None = None

    def show_notice(self, text: str) -> None:
        print(f"Notice: {text}", file=sys.stderr, flush=True)

    def inform(self, text: str) -> None:
        if self._shows_summaries:
            print(text, flush=True)

    def table(self, title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        if not self._shows_summaries:
            return
        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False)
        for index, column in enumerate(columns):
            table.add_column(column, justify="right" if index else "left", overflow="fold")
        for row in rows:
            table.add_row(*row)
        self.inform(title)
        _rich(stderr=False).print(table)

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        if not _rich(stderr=True).is_terminal:
            yield _logged(label, total)
        elif self._line:
            with self._line.showing(label, total) as advance:
                yield advance
        else:
            with _bars() as bars:
                task = bars.add_task(label, total=total)
                yield lambda: bars.advance(task)

    @contextmanager
    def stage_line(self, heading: str, verbose: bool) -> Iterator[None]:
        is_live = not verbose and _rich(stderr=True).is_terminal
        if not is_live:
            self.inform(heading)
        start, self._shows_summaries = time.monotonic(), verbose
        try:
            with ExitStack() as stack:
                if is_live:
                    self._line = _StageLine(stack.enter_context(_bars()), heading.rpartition(": ")[0] or heading)
                yield
        finally:
            self._shows_summaries, self._line = True, None
        if is_live:
            self.inform(f"{heading} ({_duration(time.monotonic() - start)})")


def _bars() -> rich.progress.Progress:
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(bar_width=20),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeRemainingColumn(),
    )
    return rich.progress.Progress(*columns, console=_rich(stderr=True), transient=True, redirect_stdout=False)


class _StageLine:
    """The one bar of a stage. It pulses until the stage reports some progress."""

    def __init__(self, bars: rich.progress.Progress, heading: str) -> None:
        self._bars, self._heading = bars, heading
        self._shown = bars.add_task(heading, total=None)

    @contextmanager
    def showing(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        outer, task = self._shown, self._bars.add_task(f"{self._heading}: {label}", total=total)
        self._shown = task
        self._bars.update(outer, visible=False)
        try:
            yield lambda: self._bars.advance(task)
        finally:
            self._bars.remove_task(task)
            self._bars.update(outer, visible=True)
            self._shown = outer


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


def _logged(label: str, total: int) -> Callable[[], None]:
    done, start = 0, time.monotonic()
    last = start

    def advance() -> None:
        nonlocal done, last
        done += 1
        if time.monotonic() - last > LOG_EVERY:
            last = time.monotonic()
            left = _duration((last - start) * (total - done) / done)
            print(f"{label}: {done} of {total}, about {left} left", file=sys.stderr, flush=True)

    return advance
