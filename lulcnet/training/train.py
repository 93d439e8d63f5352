"""The ``train`` command."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lulcnet.errors import join_names
from lulcnet.execution.runner import Runner
from lulcnet.io.csv_writing import write_csv
from lulcnet.messages import inform, notice
from lulcnet.models.base import FitContext, NetworkKind, gpu_library_of
from lulcnet.models.folder import DESCRIPTION, folder_of, read_model, save_model
from lulcnet.models.member import WEIGHTS
from lulcnet.models.model import Model
from lulcnet.models.predictor import Predictor, open_predictor
from lulcnet.models.value_ranges import training_ranges
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sampling.subsets import Subset
from lulcnet.sampling.training_data import TrainingData, open_training_data
from lulcnet.settings.keys import EXECUTION_KEYS, to_json
from lulcnet.training import evaluation, metrics
from lulcnet.training.candidates import Candidate, choose_candidates
from lulcnet.training.earlier_model import JOB, is_up_to_date, keep_aside, model_fingerprint
from lulcnet.training.fine_tuning import inherit_settings, inherited_legend
from lulcnet.training.fitting import FOLD_COLUMNS, ModelFitter
from lulcnet.training.members import MemberTrainer
from lulcnet.training.nodes import on_several_nodes
from lulcnet.training.priors import class_shares
from lulcnet.training.sample_patches import with_context_columns
from lulcnet.training.settings import TrainSettings
from lulcnet.training.splits import Splits, draw_splits
from lulcnet.training.torchgeo_data import open_torchgeo_data
from lulcnet.training.tracking import Tracker, tracking
from lulcnet.training.training_places import PLACES, write_training_places

METRICS, MATRIX, IMPORTANCE, HISTORY, FOLDS = "metrics.csv", "matrix.csv", "importance.csv", "history.csv", "folds.csv"


@on_several_nodes
def train(settings: TrainSettings) -> Path:
    """Fit a model, and score it on places that were held out.

    experiment=best is the most accurate recipe, and takes longer. An experiment sets many keys at once: there are also
    oil_palm and pulpwood, and you can give a file of your own. debug=default is a quick trial. With --multirun, a key
    takes several values, as model=forest,svm seed=0,1. Another model that is in out= moves to earlier/ in that folder.

    Examples:
        lulcnet train model=forest features=features labels=labels.gpkg label_field=code out=model
        lulcnet train experiment=best features=features labels=labels.tif test=test.tif out=model
        lulcnet train model=tempcnn samples=series.csv label_field=label folds=5 out=model
    """
    # Read when torch loads. By default its idle threads spin so long that a busy machine does twice the work.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    runner = Runner(settings, gpu_library_of(settings.kinds))
    start = open_predictor(settings.checkpoint) if settings.checkpoint else None
    parent = start.model if start else None
    settings = inherit_settings(settings, parent) if parent else settings
    sources = _open_sources(settings, parent, runner)
    hardware = _hardware(settings, runner)
    identities = {name: source.identity for name, source in sources.items()}
    test = identities.pop("test", None)
    fit_fingerprint = fingerprint_of(_choices(settings), identities, parent and parent.identity, hardware)
    fingerprint = model_fingerprint(fit_fingerprint, test, settings.priors)
    with open_output(settings, "train") as output:
        if is_up_to_date(output, settings, fit_fingerprint, test):
            model = read_model(settings.out)
        else:
            output.check_free(
                [DESCRIPTION, WEIGHTS, METRICS, MATRIX, IMPORTANCE, HISTORY, PLACES, *[FOLDS] * bool(settings.folds)]
            )
            splits = draw_splits(sources, settings, parent, partial(_prepared, settings, runner))
            splits, ranking = _with_best_bands(splits, settings, runner.workers)
            candidates = choose_candidates(settings, [band.name for band in splits.training.samples.bands], start)
            keep_aside(output, fit_fingerprint)
            record = {"identity": fingerprint_of(identities), "fit": fit_fingerprint}
            with tracking(settings, fingerprint, record["identity"]) as tracker:
                run = _Run(settings, runner, output, fingerprint, tracker)
                trainer = MemberTrainer(settings, runner, output, fit_fingerprint, run.point, splits.regions)
                model = run.complete(trainer, splits, candidates, ranking, start, record)
    metrics.show(model.metrics)
    return settings.out


def _open_sources(settings: TrainSettings, parent: Model | None, runner: Runner) -> dict[str, TrainingData]:
    if from_torchgeo := open_torchgeo_data(settings, runner):
        return from_torchgeo
    drawing = replace(settings, seed=settings.data_seed)
    sources = {"labels": open_training_data(drawing, settings.samples, runner, inherited_legend(parent))}
    for name, labels in (("validation", settings.validation), ("test", settings.test)):
        if isinstance(labels, tuple) and labels:
            sources[name] = sources["labels"].beside(labels, name)
    return sources


def _hardware(settings: TrainSettings, runner: Runner) -> Any:
    """Refuse a wrong device before the work. Returns what the networks' weights depend on, for the fingerprint."""
    networks, found = [kind for kind in settings.kinds if isinstance(kind, NetworkKind)], []
    if networks:
        from lulcnet.training.hardware import choose_hardware

        found = [choose_hardware(kind, settings.trainer, settings.device).identity for kind in networks]
    if not networks or settings.test or any(kind.looks_at_neighbours for kind in settings.kinds):
        runner.device  # noqa: B018 (scoring will need it)
    return found[0] if len(found) == 1 else found or None


def _choices(settings: TrainSettings) -> dict[str, Any]:
    """The keys that the weights depend on, beside the data."""
    others = (*EXECUTION_KEYS, "logger", "test", "priors")
    choices = {name: value for name, value in to_json(settings).items() if name not in others}
    del choices["trainer"]["deterministic"]  # it changes only the rounding
    choices["bands"] = [name for name in choices["bands"] if name != "radar"]  # the data say which bands it stands for
    has_network = any(isinstance(kind, NetworkKind) for kind in settings.kinds)
    choices["trainer"] = choices["trainer"] | {"loaders": None} if has_network else None
    return choices


def _prepared(settings: TrainSettings, runner: Runner, subset: Subset) -> Subset:
    """The samples with their bands in the models' order, and with any context that the models take."""
    by_name = {band.name: band for band in subset.samples.bands}
    names = list(by_name)
    for kind in settings.kinds:
        names = kind.order_bands(names)
    subset = subset.with_bands([by_name[name] for name in names])
    sides = sorted({side for kind in settings.kinds for side in kind.context})
    return with_context_columns(subset, sides, runner) if sides else subset


class _Run:
    """Fits, scores and writes."""

    def __init__(
        self, settings: TrainSettings, runner: Runner, output: OutputFolder, fingerprint: str, tracker: Tracker
    ) -> None:
        self._settings, self._runner, self._output = settings, runner, output
        self._fingerprint, self._tracker = fingerprint, tracker
        self._history: list[dict[str, Any]] = []
        self._files: set[str] = set()

    def _write(self, name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        with self._output.file(name, self._fingerprint, JOB) as staged:
            write_csv(staged, columns, rows)
        self._files.add(name)

    def point(self, member: str, values: dict[str, float]) -> None:
        self._history.append({"member": member, **values})
        columns = list(dict.fromkeys(name for row in self._history for name in row))
        self._write(HISTORY, columns, [[row.get(name) for name in columns] for row in self._history])
        self._tracker.point(member, values)

    def complete(
        self,
        trainer: MemberTrainer,
        splits: Splits,
        candidates: Sequence[Candidate],
        ranking: list[tuple[str, float]],
        start: Predictor | None,
        record: dict[str, str],
    ) -> Model:
        settings, fitter = self._settings, ModelFitter(trainer, splits, candidates)
        model = _with_records(fitter.fit(), fitter.fitted, settings, start.model if start else None, record)
        predictor = Predictor(model)
        scores = dict(model.metrics)
        if start and splits.validation:
            scores = {"start": self._scores(start, splits.validation, "the validation labels", model)} | scores
        elif start and splits.test:
            scores["start"] = self._scores(start, splits.test, "test=", model)
        if splits.test:
            scores["test"] = self._scores(predictor, splits.test, "test=", model)
        model = replace(model, metrics=scores)

        shown, unseen = (
            splits.validation or splits.training,
            Predictor(fitter.validated) if fitter.validated else predictor,
        )
        ranking = ranking or _ranked(model.band_names, evaluation.importance(unseen, shown, settings.seed))
        self._tracker.examples(unseen, shown, settings.seed)
        seen = [fitter.fitted, splits.validation]
        self._files.add(write_training_places(self._output, self._fingerprint, seen, settings.checkpoint))
        self._save(model, ranking, fitter)
        self._tracker.results(model, settings.out, ranking)
        predictor.note_fallbacks(sorted({int(year) for year in fitter.fitted.samples.years if year}) or [None])
        count, kind = len(model.members), model.settings.kind
        what = f"{count} {kind} models" if count > 1 else f"one {kind} model"
        what = f"an ensemble of {len(model.parts)} models" if model.others else what
        inform(f"Fitted {what} to {len(fitter.fitted):,} samples of {len(model.bands)} bands: {settings.out}")
        return model

    def _scores(self, predictor: Predictor, subset: Subset, name: str, model: Model) -> dict[str, Any]:
        if predictor.model.regions != model.regions:  # a parent keeps regions of its own
            regions, images = predictor.model.regions, subset.images
            subset = replace(subset, regions=regions.on(images[0].image.grid) if regions and images else None)
        return metrics.summarise(evaluation.find_errors(predictor, subset, self._runner, name), model.legend)

    def _save(self, model: Model, ranking: list[tuple[str, float]], fitter: ModelFitter) -> None:
        self._write(METRICS, metrics.COLUMNS, metrics.rows(model.metrics))
        self._write(MATRIX, metrics.MATRIX_COLUMNS, metrics.matrix_rows(model.metrics))
        self._write(IMPORTANCE, ("band", "importance"), ranking)
        if fitter.fold_rows:
            self._write(FOLDS, FOLD_COLUMNS, fitter.fold_rows)
        save_model(model, self._output, self._fingerprint, JOB)
        self._output.record(fitter.checkpoints, self._fingerprint, JOB)
        self._output.finish(JOB, [*self._files, DESCRIPTION, WEIGHTS, *fitter.checkpoints])


def _with_records(
    model: Model, fitted: Subset, settings: TrainSettings, parent: Model | None, record: dict[str, str]
) -> Model:
    """The model with what it remembers of its training. `record` has the fingerprints of its data and its fit."""
    labels = [*settings.labels, *settings.stable, *([settings.samples] if settings.samples else [])]
    lineage = None
    if parent and settings.checkpoint:
        lineage = {"path": str(folder_of(settings.checkpoint)), "identity": parent.identity}
    return replace(
        model,
        ranges=training_ranges(fitted.samples.values.T),
        class_shares=class_shares(fitted),
        parent=lineage,
        trained_on=(*(parent.trained_on if parent else ()), {"name": join_names(labels, 5), **record}),
    )


def _ranked(names: Sequence[str], importance: Any) -> list[tuple[str, float]]:
    return sorted(zip(names, map(float, importance), strict=True), key=lambda row: -row[1])


def _with_best_bands(splits: Splits, settings: TrainSettings, threads: int) -> tuple[Splits, list[tuple[str, float]]]:
    """The bands are ranked on the training part alone, or validation would flatter the choice."""
    count = settings.model.bands_to_keep()
    if not count:
        return splits, []
    if settings.folds:
        notice("model.best_bands= picks the bands once for all the folds, so their scores flatter the model a little.")
    samples = splits.training.samples
    first = settings.model.fit(FitContext(samples, settings.seed, threads))
    ranking = _ranked([band.name for band in samples.bands], settings.model.band_importance(first))
    best = [name for name, _ in ranking[:count]]
    inform(f"The best {len(best)} of {len(ranking)} bands: {join_names(best, 40)}.")
    bands = [band for band in samples.bands if band.name in best]
    return splits.each(lambda subset: subset.with_bands(bands)), ranking
