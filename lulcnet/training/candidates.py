"""The models that a training run fits: ``model=`` with each of its seeds, and those of ``blend=``."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lulcnet.errors import InputError, join_names
from lulcnet.messages import inform
from lulcnet.models.base import ModelKind
from lulcnet.models.predictor import Predictor
from lulcnet.training.members import Fit
from lulcnet.training.settings import TrainSettings


@dataclass(frozen=True, eq=False)
class Candidate:
    """A kind of model with one fit for each seed. It gets one weight in the blend, which its fits share."""

    kind: ModelKind
    fits: tuple[Fit, ...]

    def __str__(self) -> str:
        return f"{len(self.fits)} × {_describe(self.kind)}" if len(self.fits) > 1 else _describe(self.kind)


def _describe(kind: ModelKind) -> str:
    extras = [name for name, is_on in (("context", kind.context), ("smoothing", kind.smooth)) if is_on]
    return f"{kind.kind} with {' and '.join(extras)}" if extras else kind.kind


def choose_candidates(settings: TrainSettings, bands: Sequence[str], start: Predictor | None) -> list[Candidate]:
    """Those that suit the data, checked. The seeds of ``model=`` are fine-tuned from the parts of `start` in turn."""
    starts = [part for part in start.parts if part.part.settings == start.model.settings] if start else []
    is_single = settings.ensemble == 1 and not settings.blend
    candidates, unsuited, errors = [], [], []
    for position, given in enumerate(settings.all_kinds):
        try:
            if given not in settings.kinds:
                unsuited.append(given)
                continue
            kind = given.for_bands(bands)
        except InputError as error:
            unsuited.append(given)
            errors.append(error)
            continue
        is_main = position == 0
        kind.check(kind.input_bands(len(bands)), is_fine_tuning=is_main and bool(starts))
        fits = []
        for index in range(settings.ensemble if is_main else 1):
            name = "" if is_single else f"{kind.kind} {index + 1}" if is_main else f"blend {position} {kind.kind}"
            parent = starts[index % len(starts)] if starts and is_main else None
            fits.append(Fit(kind, _seed(settings.seed, index), name, parent))
        candidates.append(Candidate(kind, tuple(fits)))
    if not candidates:
        raise errors[0]
    if unsuited:
        inform(f"These models do not suit the data, and are left out: {join_names(map(_describe, unsuited))}.")
    return candidates


def _seed(seed: int, index: int) -> int:
    """Seeds that merely counted up would give the ensembles of seed=0 and seed=1 the same models."""
    return int(np.random.SeedSequence([seed, index]).generate_state(1)[0]) if index else seed
