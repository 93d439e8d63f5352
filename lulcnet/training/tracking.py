"""Tells the dashboards of a training run. Trouble with one never costs the model."""

import re
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from lulcnet.messages import notice
from lulcnet.models.base import NetworkKind
from lulcnet.models.folder import DESCRIPTION
from lulcnet.models.member import WEIGHTS
from lulcnet.models.model import Model
from lulcnet.models.predictor import Predictor
from lulcnet.outputs.atomic import WORK_FOLDER
from lulcnet.sampling.subsets import Subset
from lulcnet.settings.keys import to_json
from lulcnet.storage.locations import Location
from lulcnet.training.dashboards.base import Dashboard, Results, RunDescription
from lulcnet.training.dashboards.examples import Examples, find_examples
from lulcnet.training.dashboards.weights_and_biases import WandbDashboard
from lulcnet.training.settings import TrainSettings
from lulcnet.training.toolkit_settings import CsvSettings, TensorBoardSettings, WandbSettings


class Tracker:
    """With no dashboard, it does nothing."""

    def __init__(self, dashboards: Sequence[Dashboard] = ()) -> None:
        self._dashboards = dashboards
        self._for_next_point: dict[str, float] = {}
        self._examples: Examples | None = None

    @property
    def is_on(self) -> bool:
        return bool(self._dashboards)

    @property
    def experiment(self) -> Any:
        return self._dashboards[0].experiment if self._dashboards else None

    def _tell(self, message: Callable[[Dashboard], None]) -> None:
        for dashboard in self._dashboards:
            with _guarded(dashboard.name):
                message(dashboard)

    def point(self, member: str, values: Mapping[str, float]) -> None:
        """A point on a member's curves. Its first value is what they are drawn against."""
        step = int(values.get("step", next(iter(values.values()))))
        named = {re.sub(r"^(train|validation)_", r"\1/", name): value for name, value in values.items()}
        named, self._for_next_point = named | self._for_next_point, {}
        self._tell(lambda dashboard: dashboard.curves(_prefixed(member, named), step))

    def add_to_next_point(self, values: Mapping[str, float]) -> None:
        """For measurements that differ from run to run, and so stay out of ``history.csv``."""
        self._for_next_point |= values

    def step(self, member: str, step: int, values: Mapping[str, float]) -> None:
        """What a callback logs within an epoch."""
        self._tell(lambda dashboard: dashboard.curves(_prefixed(member, {"step": step, **values}), step))

    def examples(self, predictor: Predictor, subset: Subset, seed: int) -> None:
        """Keep pictures of this predictor on this subset, for `results`."""
        self._examples = find_examples(predictor, subset, seed) if self.is_on else None

    def results(self, model: Model, folder: Location, importance: Sequence[Sequence[Any]]) -> None:
        results = Results(model, [folder / DESCRIPTION, folder / WEIGHTS], importance, self._examples)
        self._tell(lambda dashboard: dashboard.results(results))

    def close(self, has_succeeded: bool) -> None:
        self._tell(lambda dashboard: dashboard.close(has_succeeded))


def _prefixed(member: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{member}/{name}" if member else name: value for name, value in values.items()}


_current: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def current_tracker() -> Tracker:
    return _current.get() or Tracker()


@contextmanager
def _guarded(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        notice(f"{name} failed ({error}). Training goes on, and the CSV files have every metric.")


def _run_id(note: Path, fingerprint: str) -> str:
    """The id of the stopped run that this one goes on with, or else a new one."""
    with suppress(OSError, ValueError):
        stopped_fingerprint, _, run_id = note.read_text("ascii").partition(" ")
        if stopped_fingerprint == fingerprint and re.fullmatch("[0-9a-f]{8}", run_id):
            return run_id
    run_id = secrets.token_hex(4)
    with suppress(OSError):
        note.write_text(f"{fingerprint} {run_id}", "ascii")
    return run_id


def _dashboards(settings: TrainSettings, run: RunDescription) -> list[Dashboard]:
    logger = settings.logger
    if isinstance(logger, CsvSettings):
        return []
    if isinstance(logger, WandbSettings):
        with _guarded(WandbDashboard.name):
            is_brief = not any(isinstance(kind, NetworkKind) for kind in settings.kinds)
            return [] if logger.mode == "disabled" else [WandbDashboard(logger, run, is_brief)]
        return []
    from lulcnet.training.dashboards.lightning_loggers import LightningDashboard, own_logger, tensorboard_logger

    if isinstance(logger, TensorBoardSettings):
        return [LightningDashboard(tensorboard_logger(logger, run), run)]
    return [LightningDashboard(own_logger(target, run), run) for target in logger.loggers]


@contextmanager
def tracking(settings: TrainSettings, fingerprint: str, data_fingerprint: str) -> Iterator[Tracker]:
    """`fingerprint` is that of the whole run, and `data_fingerprint` that of its features and labels."""
    # Dashboards write local files.
    folder = settings.out if isinstance(settings.out, Path) else Path.cwd()
    note = folder / WORK_FOLDER / "dashboard_run"
    config = to_json(settings) | {"data_fingerprint": data_fingerprint}
    run = RunDescription(_run_id(note, fingerprint), settings.out.resolve().name, folder, config)
    tracker, has_succeeded = Tracker(_dashboards(settings, run)), False
    token = _current.set(tracker)
    try:
        yield tracker
        has_succeeded = True
        note.unlink(missing_ok=True)
    finally:
        _current.reset(token)
        tracker.close(has_succeeded)
