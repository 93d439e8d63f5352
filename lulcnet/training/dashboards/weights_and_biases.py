"""Logs a training run to Weights & Biases."""

import os
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lulcnet.messages import inform, notice
from lulcnet.training import metrics
from lulcnet.training.dashboards.base import Dashboard, Results, RunDescription
from lulcnet.training.dashboards.examples import CAPTION, WORST_COLUMNS, Chip, Examples, padded_alike
from lulcnet.training.dashboards.wandb_environment import is_logged_in
from lulcnet.training.toolkit_settings import WandbSettings


class WandbDashboard(Dashboard):
    name = "Weights & Biases"

    def __init__(self, logger: WandbSettings, run: RunDescription, is_brief: bool) -> None:
        mode = logger.mode
        if mode == "online" and not is_logged_in():
            notice("logger.mode=online needs 'wandb login' or WANDB_API_KEY. This run is logged offline.")
            mode = "offline"
        if mode == "offline":
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        self._defined: set[str] = set()
        given_id = os.environ.get("WANDB_RUN_ID")
        # A function under wandb.agent starts its run itself, to read the trial's keys.
        self._is_callers = wandb.run is not None and wandb.run.id == given_id
        # The machine's own figures matter on a long run; a short one would only wait for them.
        quiet = wandb.Settings(
            silent=True, console="off", x_disable_stats=is_brief, x_disable_meta=is_brief, disable_git=is_brief
        )
        self.experiment = wandb.run
        if self._is_callers:
            self.experiment.config.setdefaults(run.config)
        else:
            self.experiment = wandb.init(
                project=logger.project,
                entity=logger.entity,
                id=given_id or run.id,
                resume="allow" if mode == "online" and "WANDB_RESUME" not in os.environ else None,
                name=logger.name or run.name,
                group=logger.group,
                tags=logger.tags or None,
                job_type=os.environ.get("WANDB_JOB_TYPE", "train"),
                config=run.config,
                # The log holds the paths of the artifact's files, and 'wandb sync' may run anywhere.
                dir=Path(os.environ.get("WANDB_DIR") or run.folder).absolute(),
                mode=mode,
                reinit="create_new",
                settings=quiet,
            )
        self._logged_before = dict(self.experiment.summary) if self.experiment.resumed else {}

    def curves(self, values: Mapping[str, float], step: int) -> None:
        axis, *names = values
        if axis.endswith("epoch") and values[axis] <= self._logged_before.get(axis, 0):
            return
        for name in set(names) - self._defined:
            self.experiment.define_metric(name.replace("*", ""), step_metric=axis)
        self._defined.update(names)
        self.experiment.log({name.replace("*", ""): value for name, value in values.items()})

    def results(self, results: Results) -> None:
        import wandb

        table = wandb.Table(["band", "importance"], [list(row) for row in results.importance])
        logged: dict[str, Any] = {"importance": wandb.plot.bar(table, "band", "importance", "Band importance")}
        for split, found in results.model.metrics.items():
            logged |= _split_results(split, found)
        if results.examples and results.examples.shown:
            logged |= _pictures(results.examples)
        self.experiment.log(logged | results.scores())
        self.experiment.log_artifact(self._artifact(results))

    def _artifact(self, results: Results) -> Any:
        import wandb

        artifact = wandb.Artifact(f"{results.model.settings.kind}-{self.experiment.id}", "model")
        # The run keeps a copy, since it may be synced after out= has been trained again.
        copies = Path(self.experiment.dir).parent.absolute() / "model"
        copies.mkdir(exist_ok=True)
        for file in results.files:
            with file.open("rb") as source, (copies / file.name).open("wb") as copy:
                shutil.copyfileobj(source, copy)
            artifact.add_file(str(copies / file.name), file.name, skip_cache=True, policy="immutable")
        return artifact

    def close(self, has_succeeded: bool) -> None:
        run = self.experiment
        if self._is_callers:
            return
        folder = shlex.quote(str(Path(run.dir).parent))
        where = f"offline; to upload it: wandb sync {folder}" if run.offline else f"at {run.url}"
        run.finish(int(not has_succeeded))
        if has_succeeded:
            inform(f"Logged to Weights & Biases {where}")


def _split_results(split: str, found: Mapping[str, Any]) -> dict[str, Any]:
    import wandb

    names = [f"{scores['class']} {scores['class_name']}" for scores in found["classes"]]
    cells = [[a, b, n] for a, row in zip(names, found["matrix"], strict=True) for b, n in zip(names, row, strict=True)]
    fields = {name: name for name in ("Actual", "Predicted", "nPredictions")}
    matrix = wandb.Table(list(fields), cells[: wandb.Table.MAX_ROWS])
    return {
        **{f"{split}/f1/{scores['class']}": scores["f1"] for scores in found["classes"]},
        f"{split}/classes": wandb.Table(list(metrics.COLUMNS), metrics.rows({split: found})),
        f"{split}/confusion_matrix": wandb.plot_table(
            "wandb/confusion_matrix/v1", matrix, fields, {"title": f"Confusion matrix, {split}"}
        ),
    }


def _pictures(examples: Examples) -> dict[str, Any]:
    import wandb
    from PIL import Image

    def image(pixels: Any) -> Any:
        return wandb.Image(Image.fromarray(pixels), caption=CAPTION)

    worst = [[*chip.row(), image(chip.side_by_side())] for chip in examples.worst]
    return {
        "examples": [image(pixels) for pixels in padded_alike([chip.side_by_side() for chip in examples.shown])],
        "masks": _with_masks(examples.shown),
        "worst_chips": wandb.Table([*WORST_COLUMNS, "picture"], worst),
    }


def _with_masks(chips: list[Chip]) -> list[Any]:
    """Layers that the dashboard switches on and off. Their values must fit a byte, which class codes may not."""
    import wandb
    from PIL import Image

    codes = np.unique(
        np.concatenate([[-1], *(each.ravel() for chip in chips for each in (chip.labels, chip.predicted))])
    )
    names = {0: "no class"} | {
        index: chips[0].legend.name_of(code) for index, code in enumerate(codes.tolist()) if index
    }
    layers = [
        padded_alike([np.searchsorted(codes, getattr(chip, layer)).astype(np.uint8) for chip in chips])
        for layer in ("labels", "predicted")
    ]
    return [
        wandb.Image(
            Image.fromarray(imagery),
            masks={
                "labels": {"mask_data": labels, "class_labels": names},
                "prediction": {"mask_data": predicted, "class_labels": names},
            },
        )
        for imagery, labels, predicted in zip(padded_alike([chip.imagery for chip in chips]), *layers, strict=True)
    ]
