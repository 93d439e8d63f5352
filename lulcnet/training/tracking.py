"""Logs a training run to Weights & Biases. Trouble with it never costs the model."""

import netrc
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.messages import inform, notice
from lulcnet.models.base import NetworkKind
from lulcnet.models.folder import DESCRIPTION, Model
from lulcnet.models.member import WEIGHTS
from lulcnet.settings.keys import to_json
from lulcnet.training import metrics
from lulcnet.training.settings import TrainSettings
from lulcnet.training.toolkit_settings import WandbSettings

CAPTION = "imagery | labels | prediction"


class Tracker:
    """With no run, it does nothing."""

    def __init__(self, run: Any = None) -> None:
        self._run = run
        self._members: set[str] = set()

    @property
    def is_on(self) -> bool:
        return self._run is not None

    def point(self, member: str, values: Mapping[str, float]) -> None:
        """A point on a member's curves. Its first value is what they are drawn against."""
        if not self.is_on:
            return
        prefix = f"{member.replace('*', '')}/" if member else ""
        names = [prefix + name.replace("train_", "train/").replace("validation_", "validation/") for name in values]
        with _guarded():
            for name in set(names[1:]) - self._members:
                self._run.define_metric(name, step_metric=names[0])
            self._members.update(names)
            self._run.log(dict(zip(names, values.values(), strict=True)))

    def results(
        self, model: Model, folder: Path, importance: Sequence[Sequence[Any]], pictures: Sequence[NDArray[np.uint8]]
    ) -> None:
        if not self.is_on:
            return
        with _guarded():
            import wandb

            table = wandb.Table(["band", "importance"], [list(row) for row in importance])
            logged: dict[str, Any] = {"importance": wandb.plot.bar(table, "band", "importance", "Band importance")}
            for split, found in model.metrics.items():
                logged |= _split_results(split, found)
            if pictures:
                from PIL import Image

                logged["examples"] = [wandb.Image(Image.fromarray(picture), caption=CAPTION) for picture in pictures]
            self._run.log(logged)
            self._run.log_artifact(self._artifact(model, folder))

    def _artifact(self, model: Model, folder: Path) -> Any:
        import wandb

        artifact = wandb.Artifact(f"{model.settings.kind}-{self._run.id}", "model")
        # The run keeps a copy, since it may be synced after out= has been trained again.
        copies = Path(self._run.dir).parent / "model"
        copies.mkdir()
        for name in (DESCRIPTION, WEIGHTS):
            artifact.add_file(shutil.copy(folder / name, str(copies)), name, skip_cache=True, policy="immutable")
        return artifact


def _split_results(split: str, found: Mapping[str, Any]) -> dict[str, Any]:
    import wandb

    names = [f"{scores['class']} {scores['class_name']}" for scores in found["classes"]]
    cells = [[a, b, n] for a, row in zip(names, found["matrix"], strict=True) for b, n in zip(names, row, strict=True)]
    fields = {name: name for name in ("Actual", "Predicted", "nPredictions")}
    matrix = wandb.Table(list(fields), cells[: wandb.Table.MAX_ROWS])
    return {
        f"{split}/overall_accuracy": found["overall_accuracy"],
        f"{split}/macro_f1": found["macro_f1"],
        **{f"{split}/f1/{scores['class']}": scores["f1"] for scores in found["classes"]},
        f"{split}/classes": wandb.Table(list(metrics.COLUMNS), metrics.rows({split: found})),
        f"{split}/confusion_matrix": wandb.plot_table(
            "wandb/confusion_matrix/v1", matrix, fields, {"title": f"Confusion matrix, {split}"}
        ),
    }


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        notice(f"Weights & Biases failed ({error}). Training goes on, and the CSV files have every metric.")


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = os.environ.get("WANDB_BASE_URL", "api.wandb.ai").split("://")[-1].strip("/")
    with suppress(OSError, netrc.NetrcParseError):
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    return False


def _start(settings: TrainSettings, logger: WandbSettings) -> Any:
    mode = logger.mode
    if mode == "online" and not _has_key():
        notice("logger.mode=online needs 'wandb login' or WANDB_API_KEY. This run is logged offline.")
        mode = "offline"
    if mode == "offline":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    # The machine's own figures matter on a long run; a short one would only wait for them.
    brief = not isinstance(settings.model, NetworkKind)
    quiet = wandb.Settings(silent=True, console="off", x_disable_stats=brief, x_disable_meta=brief, disable_git=brief)
    return wandb.init(
        project=logger.project,
        entity=logger.entity,
        name=logger.name or settings.out.resolve().name,
        group=logger.group,
        tags=logger.tags,
        job_type="train",
        config=to_json(settings),
        dir=settings.out,
        mode=mode,
        reinit="create_new",
        settings=quiet,
    )


@contextmanager
def tracking(settings: TrainSettings) -> Iterator[Tracker]:
    run, exit_code = None, 1
    if isinstance(settings.logger, WandbSettings) and os.environ.get("WANDB_MODE") != "disabled":
        with _guarded():
            run = _start(settings, settings.logger)
    try:
        yield Tracker(run)
        exit_code = 0
    finally:
        if run is not None:
            with _guarded():
                where = f"offline; to upload it: wandb sync {Path(run.dir).parent}" if run.offline else f"at {run.url}"
                run.finish(exit_code)
                if not exit_code:
                    inform(f"Logged to Weights & Biases {where}")
