"""Logs a run of any kind of model to TensorBoard, or to another logger of Lightning's."""

import html
import re
from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import Logger, TensorBoardLogger

from lulcnet.messages import inform
from lulcnet.settings.targets import Target
from lulcnet.training.dashboards.base import Dashboard, Results, RunDescription
from lulcnet.training.dashboards.examples import WORST_COLUMNS, Examples
from lulcnet.training.toolkit_settings import TensorBoardSettings


def tensorboard_logger(settings: TensorBoardSettings, run: RunDescription) -> Logger:
    folder = settings.save_dir or run.folder / "tensorboard"
    return TensorBoardLogger(folder, run.name if settings.save_dir else "", run.id, default_hp_metric=False)


def own_logger(target: Target, run: RunDescription) -> Logger:
    logger = target.build(save_dir=str(run.folder))
    if not isinstance(logger, Logger):
        raise target.error(f"gives a {type(logger).__name__}, not a lightning.pytorch.loggers.Logger.")
    return logger


class LightningDashboard(Dashboard):
    def __init__(self, logger: Logger, run: RunDescription) -> None:
        self.name, self._logger, self._step = type(logger).__name__, logger, 0
        self.experiment = getattr(logger, "experiment", None)
        logger.log_hyperparams(run.config)

    def curves(self, values: Mapping[str, float], step: int) -> None:
        self._step = max(self._step, step)
        self._logger.log_metrics(dict(values), step)
        self._logger.save()

    def results(self, results: Results) -> None:
        self._logger.log_metrics({f"final/{name}": value for name, value in results.scores().items()}, self._step)
        if results.examples and isinstance(self._logger, TensorBoardLogger):
            self._pictures(results.examples)

    def _pictures(self, examples: Examples) -> None:
        writer = self.experiment
        for index, chip in enumerate(examples.shown):
            writer.add_image(f"examples/{index}", chip.side_by_side(), self._step, dataformats="HWC")
            writer.add_image(f"masks/{index}", chip.overlaid(), self._step, dataformats="HWC")
        for index, chip in enumerate(examples.worst):
            writer.add_image(f"worst_chips/{index}", chip.side_by_side(), self._step, dataformats="HWC")
        rows = [WORST_COLUMNS, ["---"] * len(WORST_COLUMNS), *(map(_cell, chip.row()) for chip in examples.worst)]
        writer.add_text("worst_chips", "\n".join(f"| {' | '.join(row)} |" for row in rows), self._step)

    def close(self, has_succeeded: bool) -> None:
        self._logger.finalize("success" if has_succeeded else "failed")
        if has_succeeded and isinstance(self._logger, TensorBoardLogger):
            inform(f"Logged for TensorBoard to {self._logger.log_dir}")


def _cell(value: Any) -> str:
    """Names stay text in Markdown."""
    if isinstance(value, float):
        return f"{value:.7g}"
    text = html.escape(" ".join(str("" if value is None else value).split()))
    return re.sub(r"[\\`*_|\[\]]", lambda mark: f"&#{ord(mark[0])};", text)
