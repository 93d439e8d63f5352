"""The ``train`` command."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.regions import Regions
from lulcnet.io.tables import write_csv
from lulcnet.legends.legend import Legend
from lulcnet.legends.themes import theme_of
from lulcnet.messages import inform, notice
from lulcnet.models.base import FitContext, NetworkKind
from lulcnet.models.folder import DESCRIPTION, Model, read_model, save_model
from lulcnet.models.member import WEIGHTS
from lulcnet.models.predictor import Predictor, open_predictor
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sampling.split import held_out_groups
from lulcnet.sampling.subsets import Subset
from lulcnet.sampling.training_data import TrainingData, note_overlap, open_training_data
from lulcnet.settings.keys import EXECUTION_KEYS, to_json
from lulcnet.settings.values import BandName
from lulcnet.training import evaluation, metrics
from lulcnet.training.members import MemberTrainer, check_classes
from lulcnet.training.settings import TrainSettings
from lulcnet.training.tracking import Tracker, tracking

METRICS, MATRIX, IMPORTANCE, HISTORY = "metrics.csv", "matrix.csv", "importance.csv", "history.csv"


def train(settings: TrainSettings) -> Path:
    """Fit a model, and score it on places that were held out.

    experiment=oil_palm or pulpwood, or a file of your own, sets many keys at once; debug=default is a
    quick trial. With --multirun, a key takes several values, as model=forest,svm seed=0,1.

    Example:
        lulcnet train model=forest features=features labels=labels.gpkg label_field=code out=model
    """
    # Read when torch loads. By default its idle threads spin so long that a busy machine does twice the work.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    runner = Runner(settings, settings.model.gpu_library())
    start = open_predictor(settings.checkpoint) if settings.checkpoint else None
    if start:
        settings = _fine_tuning(settings, start.model)
    sources = {"labels": open_training_data(settings, settings.samples, runner)}
    for name, labels in (("validation", settings.validation), ("test", settings.test)):
        if isinstance(labels, tuple) and labels:
            sources[name] = sources["labels"].beside(labels, name)
    hardware = None
    if isinstance(settings.model, NetworkKind):
        from lulcnet.training.hardware import choose_hardware

        hardware = choose_hardware(settings.model, settings.trainer, settings.device)
    if not hardware or settings.test or settings.model.needs_images:
        runner.device  # noqa: B018 (scoring will need it, so a wrong device= is refused before the work)
    identities = {name: source.identity for name, source in sources.items()}
    test = identities.pop("test", None)
    fit_fingerprint = fingerprint_of(
        _choices(settings), identities, start and start.model.identity, hardware and hardware.identity
    )
    fingerprint = fingerprint_of(fit_fingerprint, test)
    with open_output(settings, "train") as output:
        if output.keep("model", fingerprint):
            inform(f"{settings.out} is up to date.")
            model = read_model(settings.out)
        else:
            output.check_free([DESCRIPTION, WEIGHTS, METRICS, MATRIX, IMPORTANCE, HISTORY])
            subsets = _splits(sources, settings, start)
            settings.model.check(len(subsets.training.samples.bands), is_fine_tuning=start is not None)
            with tracking(settings) as tracker:
                run = _Run(settings, runner, output, fingerprint, tracker)
                model = run.complete(
                    subsets, MemberTrainer(settings, runner, output, fit_fingerprint, run.point, start, hardware)
                )
    metrics.show(model.metrics)
    return settings.out


def _choices(settings: TrainSettings) -> dict[str, Any]:
    """The keys that the weights depend on, beside the data."""
    choices = {
        name: value for name, value in to_json(settings).items() if name not in (*EXECUTION_KEYS, "logger", "test")
    }
    del choices["trainer"]["deterministic"]  # it changes only the rounding
    choices["trainer"] = choices["trainer"] | {"loaders": None} if isinstance(settings.model, NetworkKind) else None
    return choices


def _fine_tuning(settings: TrainSettings, start: Model) -> TrainSettings:
    if start.settings.kind != settings.model.kind:
        raise InputError(
            f"checkpoint={settings.checkpoint} is a model={start.settings.kind}, not {settings.model.kind}."
        )
    assert isinstance(settings.model, NetworkKind)  # the settings refuse checkpoint= otherwise
    structure = {name: getattr(start.settings, name) for name in settings.model.structure_keys}
    model = replace(settings.model, **structure)
    if model != settings.model or settings.bands:
        notice(f"Fine-tuning keeps the bands of {settings.checkpoint}, and its {join_names(structure)}.")
    return replace(settings, model=model, bands=tuple(map(BandName, start.band_names)))


@dataclass(frozen=True)
class _Splits:
    everything: Subset
    """What a classical model is fitted to in the end."""
    training: Subset
    validation: Subset | None
    test: Subset | None
    legend: Legend
    regions: Regions | None

    def each(self, change: Any) -> "_Splits":
        subsets = {name: subset for name, subset in vars(self).items() if isinstance(subset, Subset)}
        return replace(self, **{name: change(subset) for name, subset in subsets.items()})


def _splits(sources: dict[str, TrainingData], settings: TrainSettings, start: Predictor | None) -> _Splits:
    drawn = {name: source.draw() for name, source in sources.items()}
    everything = training = drawn.pop("labels")
    recipes = [recipe["radiometry"] for recipe in (everything.samples.recipe, start and start.model.recipe) if recipe]
    if len(set(recipes)) > 1:
        raise InputError(f"The features hold {recipes[0]}, but checkpoint= was trained on {recipes[1]}. Use the same.")
    for name, other in drawn.items():
        note_overlap(everything, other, name)
    legend, validation = everything.samples.legend, drawn.get("validation")
    if settings.target is not None:
        legend = theme_of(settings.target, legend, set(everything.samples.codes.tolist()))
    if isinstance(settings.validation, float):
        training, validation = _split(everything, settings.validation, settings.seed, sources["labels"].regions)
    subsets = _Splits(everything, training, validation or None, drawn.get("test"), legend, sources["labels"].regions)
    if settings.target is not None:
        subsets = subsets.each(lambda subset: subset.against_rest(legend.theme))
    check_classes(subsets.training)
    held = subsets.validation.samples.codes if subsets.validation else np.empty(0, np.int64)
    if settings.validation and (alone := np.setdiff1d(subsets.training.samples.codes, held)).size:
        why = "no validation labels" if "validation" in drawn else "too few separate places to hold one out"
        notice(f"The class {join_names(alone)} has {why}, so it is not validated.")
    return subsets


def _split(subset: Subset, share: float, seed: int, regions: Regions | None) -> tuple[Subset, Subset]:
    strata = subset.samples.codes
    if regions:  # every region keeps each of its classes for training
        strata = strata | subset.samples.table["region"].factorize()[0] << 16
    return subset.split(held_out_groups(strata, subset.samples.groups, share, seed))


class _Run:
    """Fits, scores and writes."""

    def __init__(
        self, settings: TrainSettings, runner: Runner, output: OutputFolder, fingerprint: str, tracker: Tracker
    ) -> None:
        self._settings, self._runner, self._output, self._fingerprint, self._tracker = (
            settings,
            runner,
            output,
            fingerprint,
            tracker,
        )
        self._history: list[dict[str, Any]] = []
        self._files: set[str] = set()

    def _write(self, name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        with self._output.file(name, self._fingerprint, "model") as staged:
            write_csv(staged, columns, rows)
        self._files.add(name)

    def point(self, member: str, values: dict[str, float]) -> None:
        self._history.append({"member": member, **values})
        columns = list(dict.fromkeys(name for row in self._history for name in row))
        self._write(HISTORY, columns, [[row.get(name) for name in columns] for row in self._history])
        self._tracker.point(member, values)

    def complete(self, subsets: _Splits, member_trainer: MemberTrainer) -> Model:
        settings, seed = self._settings, self._settings.seed
        subsets, ranking = _with_best_bands(subsets, settings, self._runner.workers)

        def fit(subset: Subset) -> Predictor:
            members = member_trainer.fit(subset, subsets.validation, subsets.regions)
            samples = subset.samples
            return Predictor(
                Model(settings.model, samples.bands, samples.recipe, subsets.legend, members, subsets.regions)
            )

        predictor, errors = fit(subsets.training), {}
        if subsets.validation:
            errors["validation"] = self._validate(predictor, subsets.validation)
        shown = subsets.validation or subsets.training
        ranking = ranking or _ranked(predictor.model.band_names, evaluation.importance(predictor, shown, seed))
        pictures = evaluation.pictures(predictor, shown, seed) if self._tracker.is_on else []
        fitted = subsets.training
        if not member_trainer.hardware and len(subsets.everything) > len(fitted):
            fitted = subsets.everything
            predictor = fit(fitted)
        if subsets.test:
            errors["test"] = evaluation.errors_on_labels(predictor, subsets.test, self._runner)
        model = replace(
            predictor.model, metrics={name: metrics.scores(matrix, subsets.legend) for name, matrix in errors.items()}
        )
        self._save(model, ranking, member_trainer)
        self._tracker.results(model, settings.out, ranking, pictures)
        predictor.note_fallbacks(sorted({int(year) for year in fitted.samples.years if year}) or [None])
        count, kind = len(model.members), settings.model.kind
        what = f"{count} {kind} models" if count > 1 else f"one {kind} model"
        inform(f"Fitted {what} to {len(fitted):,} samples of {len(model.bands)} bands: {settings.out}")
        return model

    def _validate(self, predictor: Predictor, subset: Subset) -> Any:
        if predictor.model.settings.needs_images:
            return evaluation.errors_on_labels(predictor, subset, self._runner)
        for size, smaller in predictor.learning_curve():
            found = metrics.scores(evaluation.errors_on_samples(smaller, subset), predictor.model.legend)
            self.point("", size | {f"validation_{name}": found[name] for name in ("overall_accuracy", "macro_f1")})
        return evaluation.errors_on_samples(predictor, subset)

    def _save(self, model: Model, ranking: list[tuple[str, float]], member_trainer: MemberTrainer) -> None:
        self._write(METRICS, metrics.COLUMNS, metrics.rows(model.metrics))
        self._write(MATRIX, metrics.MATRIX_COLUMNS, metrics.matrix_rows(model.metrics))
        self._write(IMPORTANCE, ("band", "importance"), ranking)
        save_model(model, self._output, self._fingerprint, "model")
        self._output.record(member_trainer.checkpoints, self._fingerprint, "model")
        self._output.finish("model", [*self._files, DESCRIPTION, WEIGHTS, *member_trainer.checkpoints])


def _ranked(names: Sequence[str], importance: Any) -> list[tuple[str, float]]:
    return sorted(zip(names, map(float, importance), strict=True), key=lambda row: -row[1])


def _with_best_bands(
    subsets: _Splits, settings: TrainSettings, threads: int
) -> tuple[_Splits, list[tuple[str, float]]]:
    """The bands are ranked on the training part alone, or validation would flatter the choice."""
    count = settings.model.bands_to_keep()
    if not count:
        return subsets, []
    samples = subsets.training.samples
    first = settings.model.fit(FitContext(samples, settings.seed, threads))
    ranking = _ranked([band.name for band in samples.bands], settings.model.band_importance(first))
    best = [name for name, _ in ranking[:count]]
    inform(f"The best {len(best)} of {len(ranking)} bands: {join_names(best, 40)}.")
    bands = tuple(band for band in samples.bands if band.name in best)
    return subsets.each(lambda subset: replace(subset, samples=replace(subset.samples, bands=bands))), ranking
