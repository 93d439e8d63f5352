"""Fits the parts of a model, validates them, weighs and calibrates them, and fits them again to everything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lulcnet.accounting import account_for
from lulcnet.messages import inform
from lulcnet.models.base import NetworkKind
from lulcnet.models.model import Model, Part
from lulcnet.models.predictor import Predictor
from lulcnet.sampling.subsets import Subset
from lulcnet.training import evaluation, metrics
from lulcnet.training.buffers import keep_apart
from lulcnet.training.candidates import Candidate
from lulcnet.training.held_out import MIN_PLACES, HeldOut, blend_weights, fit_calibration, held_out_probabilities
from lulcnet.training.members import MemberTrainer, check_classes
from lulcnet.training.priors import is_uneven
from lulcnet.training.splits import Splits, cut_folds, hold_out

FOLD_COLUMNS = (
    *("fold", "places", "samples", "training_samples", "buffer", "samples_in_buffer"),
    *("overall_accuracy", "overall_accuracy_spread", "macro_f1", "macro_f1_spread", "calibration_error"),
)
FOLD_BUFFER, NETWORK_BUFFER = 8, 16
"""The least default buffer between folds, in pixels, and that of a network that sees whole chips."""


@dataclass(frozen=True)
class _Round:
    """One split of the samples, with each candidate's probabilities on its held-out part."""

    held: list[HeldOut]
    facts: dict[str, int]


class ModelFitter:
    """`fit` gives the finished model. `validated` is then the one that has not seen the validation part."""

    def __init__(self, trainer: MemberTrainer, splits: Splits, candidates: Sequence[Candidate]) -> None:
        self._trainer, self._splits, self._candidates = trainer, splits, candidates
        self._settings, self._runner = trainer.settings, trainer.runner
        samples = splits.everything.samples
        self._classes = np.unique(samples.codes).tolist()
        self._empty = Model(candidates[0].kind, samples.bands, samples.recipe, splits.legend, (), splits.regions)
        self._first_fits: dict[Candidate, tuple[list[Part], int]] = {}
        """What was fitted beside the validation part, and to how many samples."""
        self.validated: Model | None = None
        self.fitted = splits.training
        """The samples that some part of the finished model has seen."""
        self.fold_rows: list[list[Any]] = []
        self.checkpoints: list[str] = []

    def fit(self) -> Model:
        splits, count = self._splits, len(self._candidates)
        rounds = (
            self._folds() if self._settings.folds else [self._share(splits.validation)] if splits.validation else []
        )
        weights, calibration, scores = [1 / count] * count, None, {}
        if rounds:
            pooled = [HeldOut.joined([each.held[index] for each in rounds]) for index in range(count)]
            weights = blend_weights(pooled)
            held = HeldOut.blended(pooled, weights)
            calibration = fit_calibration(held)
            if calibration is None:
                inform(f"Fewer than {MIN_PLACES} places are held out, so the probabilities are not calibrated.")
            self._empty = replace(self._empty, calibration=calibration)
            if self._first_fits:
                self.validated = self._model([parts for parts, _ in self._first_fits.values()], weights)
            scores = {"validation": self._validation_scores(rounds, pooled, weights)}
        kept = [(candidate, weight) for candidate, weight in zip(self._candidates, weights, strict=True) if weight]
        if count > 1:
            inform(f"The blend: {', '.join(f'{weight:.0%} {candidate}' for candidate, weight in kept)}.")
        model = self._model([self._final_parts(candidate) for candidate, _ in kept], [weight for _, weight in kept])
        held_out = {"held out for validation": len(splits.everything) - len(self.fitted)}
        account_for("samples for training", len(splits.everything), held_out, expected=held_out)
        return replace(model, metrics=scores)

    def _model(self, all_parts: Sequence[Sequence[Part]], weights: Sequence[float]) -> Model:
        weighted = zip(all_parts, weights, strict=True)
        return self._empty.with_parts(
            [replace(part, weight=weight / len(parts)) for parts, weight in weighted if weight for part in parts]
        )

    def _parts(self, candidate: Candidate, training: Subset, validation: Subset | None, name: str = "") -> list[Part]:
        fits = [fit._replace(name=f"{fit.name} {name}".strip()) for fit in candidate.fits]
        return [Part(candidate.kind, self._trainer.fit(fit, training, validation)) for fit in fits]

    def _held_out(self, parts: Sequence[Part], subset: Subset) -> HeldOut:
        predictor = Predictor(self._model([parts], [1]))
        return held_out_probabilities(predictor, subset, self._runner, self._classes)

    def _share(self, validation: Subset) -> _Round:
        """Only a model that is fitted again in the end gives up samples for a buffer unasked."""
        buffer, held = self._settings.buffer, []
        for candidate in self._candidates:
            kind = candidate.kind
            pixels = kind.reach * kind.is_refitted if buffer is None else buffer
            training, _ = keep_apart(self._splits.training, validation, pixels, is_required=buffer is not None)
            parts = self._parts(candidate, training, validation)
            self._first_fits[candidate] = parts, len(training)
            held.append(self._held_out(parts, validation))
        return _Round(held, {})

    def _folds(self) -> list[_Round]:
        settings, splits, rounds = self._settings, self._splits, []
        assert settings.folds and isinstance(settings.validation, float)
        reaches = [NETWORK_BUFFER * each.kind.needs_images + each.kind.reach for each in self._candidates]
        pixels = max(FOLD_BUFFER, *reaches) if settings.buffer is None else settings.buffer
        folds = cut_folds(splits.everything, settings.folds, settings.data_seed, splits.regions)
        for number, groups in enumerate(folds, 1):
            others, fold = splits.everything.split(groups)
            check_classes(others)
            training, buffer = keep_apart(others, fold, pixels, is_required=settings.buffer is not None)
            held = []
            for candidate in self._candidates:
                fitted, picks_epoch = training, None
                if not candidate.kind.is_refitted:  # picking the epoch on the fold itself would flatter its score
                    fitted, picks_epoch = hold_out(training, settings.validation, settings.data_seed, splits.regions)
                held.append(self._held_out(self._parts(candidate, fitted, picks_epoch, f"fold {number}"), fold))
            facts = {"fold": number, "training_samples": len(training), "buffer": buffer}
            rounds.append(_Round(held, facts | {"samples_in_buffer": len(others) - len(training)}))
        return rounds

    def _final_parts(self, candidate: Candidate) -> list[Part]:
        splits, (parts, samples), name = self._splits, self._first_fits.get(candidate, ([], 0)), ""
        if candidate.kind.is_refitted:
            self.fitted = splits.everything
            if samples < len(splits.everything):
                name = "refit" if parts and isinstance(candidate.kind, NetworkKind) else ""
                parts = self._parts(candidate, splits.everything, None, name)
        parts = parts or self._parts(candidate, splits.training, splits.validation)
        for fit in candidate.fits:
            self.checkpoints += self._trainer.checkpoints.get(f"{fit.name} {name}".strip(), ())
        return parts

    def _validation_scores(
        self, rounds: Sequence[_Round], pooled: Sequence[HeldOut], weights: Sequence[float]
    ) -> dict[str, Any]:
        splits, legend, calibration = self._splits, self._splits.legend, self._empty.calibration
        scored = splits.everything if self._settings.folds else splits.validation
        assert scored is not None
        by_class = scored.class_weights() if is_uneven(scored.class_weights().values()) else None
        held = HeldOut.blended(pooled, weights)
        if self.validated and not self.validated.others and self.validated.settings.needs_images:
            errors = evaluation.find_errors(Predictor(self.validated), scored, self._runner, "the validation labels")
            found = metrics.summarise(errors, legend)
        else:
            found = metrics.summarise(held.errors(calibration), legend, by_class)
        if calibration:
            found["calibration_error_before"] = metrics.calibration_error(held.errors(None).by_confidence, by_class)
        if self._settings.folds:
            errors_of_folds = [HeldOut.blended(each.held, weights).errors(calibration) for each in rounds]
            folds = [
                each.facts | metrics.summarise(errors, legend, by_class)
                for each, errors in zip(rounds, errors_of_folds, strict=True)
            ]
            self.fold_rows = [[fold[name] for name in FOLD_COLUMNS] for fold in folds]
            found["folds"] = _over_folds(folds)
        elif self.validated:
            self._report_learning_curve(Predictor(self.validated), scored, by_class)
        return found

    def _report_learning_curve(self, predictor: Predictor, subset: Subset, by_class: metrics.ClassWeights) -> None:
        for size, smaller in () if predictor.needs_images else predictor.learning_curve():
            found = metrics.scores(evaluation.errors_on_samples(smaller, subset), predictor.model.legend, by_class)
            scores = {f"validation_{name}": found[name] for name in ("overall_accuracy", "macro_f1")}
            self._trainer.report("", size | scores)


def _over_folds(folds: Sequence[dict[str, Any]]) -> dict[str, Any]:
    summary: dict[str, Any] = {"count": len(folds)}
    for name in ("overall_accuracy", "macro_f1"):
        scores = [fold[name] for fold in folds]
        summary |= {name: float(np.mean(scores)), f"{name}_spread": float(np.std(scores, ddof=1))}
    return summary
