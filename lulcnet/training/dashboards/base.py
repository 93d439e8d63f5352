"""What a dashboard is told of a run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lulcnet.models.model import Model
from lulcnet.training.dashboards.examples import Examples
from lulcnet.training.metrics import iou_of

OVERALL_SCORES = ("overall_accuracy", "macro_f1", "overall_accuracy_spread", "macro_f1_spread", "calibration_error")


@dataclass(frozen=True)
class RunDescription:
    id: str
    """The same when a stopped run goes on."""
    name: str
    folder: Path
    """A local folder for the dashboard's files."""
    config: dict[str, Any]


@dataclass(frozen=True)
class Results:
    model: Model
    files: Sequence[Any]
    """The locations of the files that make the model."""
    importance: Sequence[Sequence[Any]]
    examples: Examples | None

    def scores(self) -> dict[str, float]:
        """Each split's scores, and F1 and IoU by class name."""
        scores: dict[str, float] = {}
        for split, found in self.model.metrics.items():
            iou = {entry["class_name"]: iou_of(entry["f1"]) for entry in found["classes"]}
            scores |= {f"{split}/{name}": found[name] for name in OVERALL_SCORES if found.get(name) is not None}
            scores[f"{split}/mean_iou"] = sum(iou.values()) / len(iou)
            scores |= {f"{split}/f1/{entry['class_name']}": entry["f1"] for entry in found["classes"]}
            scores |= {f"{split}/iou/{name}": value for name, value in iou.items()}
        return scores


class Dashboard(ABC):
    name: str
    experiment: Any = None
    """What a user's callback gets as ``trainer.logger.experiment``."""

    @abstractmethod
    def curves(self, values: Mapping[str, float], step: int) -> None:
        """A point on some curves. Its first value is what they are drawn against, where the dashboard can."""

    @abstractmethod
    def results(self, results: Results) -> None: ...

    @abstractmethod
    def close(self, has_succeeded: bool) -> None: ...
