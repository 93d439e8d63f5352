"""How stages talk to the user. They call the functions here; the command line decides how it looks."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Self

_log = logging.getLogger("lulcnet")


class Reporter:
    """Sends everything to the ``lulcnet`` logger."""

    def __init__(self) -> None:
        self._noticed: set[str] | None = set()

    @classmethod
    def repeating(cls) -> Self:
        """One that gives a notice each time, for use outside any command."""
        reporter = cls()
        reporter._noticed = None
        return reporter

    def notice(self, text: str) -> None:
        """Within a command each notice is given once, however many tiles or years raise it."""
        if self._noticed is not None:
            if text in self._noticed:
                return
            self._noticed.add(text)
        self.show_notice(text)

    def show_notice(self, text: str) -> None:
        _log.warning(text)

    def inform(self, text: str) -> None:
        _log.info(text)

    def table(self, title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        _log.info("\n".join([title, *("\t".join(row) for row in [columns, *rows])]))

    def progress(self, label: str, total: int) -> AbstractContextManager[Callable[[], None]]:
        return nullcontext(lambda: None)

    def stage_line(self, heading: str, verbose: bool) -> AbstractContextManager[None]:
        self.inform(heading)
        return nullcontext()


_reporters = [Reporter.repeating()]
_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)
_recorded: ContextVar[list[str] | None] = ContextVar("recorded notices", default=None)


@contextmanager
def reporting_to(reporter: Reporter) -> Iterator[None]:
    _reporters.append(reporter)
    try:
        yield
    finally:
        _reporters.remove(reporter)


def reporting_once() -> AbstractContextManager[None]:
    """For the length of one command from Python, unless the caller has chosen a reporter."""
    return reporting_to(Reporter()) if len(_reporters) == 1 else nullcontext()


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """Hold back this thread's notices, as a worker must whose output nobody reads."""
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


@contextmanager
def recorded_notices() -> Iterator[list[str]]:
    """Keep a copy of this thread's notices, to store beside a result. They are shown as usual."""
    notices: list[str] = []
    token = _recorded.set(notices)
    try:
        yield notices
    finally:
        _recorded.reset(token)


def notice(text: str) -> None:
    """Warn the user of something that they should know. The work goes on."""
    recorded = _recorded.get()
    if recorded is not None and text not in recorded:
        recorded.append(text)
    notices = _collected.get()
    if notices is None:
        _reporters[-1].notice(text)
    else:
        notices.append(text)


def inform(text: str) -> None:
    """Tell the user a result."""
    _reporters[-1].inform(text)


def show_table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    _reporters[-1].table(title, columns, rows)


def progress(label: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    """A progress bar; call what it yields after each of `total` steps."""
    return _reporters[-1].progress(label, total)


def stage_line(heading: str, verbose: bool) -> AbstractContextManager[None]:
    """One stage of many. A terminal shows its progress in one line and, unless `verbose`, not its summaries."""
    return _reporters[-1].stage_line(heading, verbose)
