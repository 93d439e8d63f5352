"""The ``train`` command."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lulcnet.data.parts import Part
from lulcnet.data.sources import Source, note_overlap, open_source
from lulcnet.data.split import held_out_groups
from lulcnet.errors import InputError, listing
from lulcnet.execution.output import Output, fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.messages import notice, tell
from lulcnet.models import evaluation, metrics
from lulcnet.models.folder import DESCRIPTION, WEIGHTS, Model, load_model
from lulcnet.models.forest import fit_forest
from lulcnet.models.mapper import Mapper, open_mapper
from lulcnet.models.members import Fitter, check_classes
from lulcnet.models.settings import ForestSettings, MlpSettings, TrainSettings, UnetSettings
from lulcnet.models.themes import theme_of
from lulcnet.models.tracking import Tracker, tracking
from lulcnet.raster.legend import Legend
from lulcnet.raster.regions import Regions
from lulcnet.raster.tables import write_csv
from lulcnet.settings.keys import EXECUTION_KEYS, plain
from lulcnet.settings.values import BandName

__all__ = ["TrainSettings", "train"]

METRICS, MATRIX, IMPORTANCE, HISTORY = "metrics.csv", "matrix.csv", "importance.csv", "history.csv"
STRUCTURE = ("hidden", "architecture", "encoder", "depth")
"""The keys that fine-tuning takes from the model folder."""


def train(settings: TrainSettings) -> Path:
    """Fit a model, and score it on places that were held out.

    experiment=oil_palm or pulpwood, or a file of your own, sets many keys at once; debug=default is a
    quick trial. With --multirun, a key takes several values, as model=forest,svm seed=0,1.

    Example:
        lulcnet train model=forest features=features labels=labels.gpkg label_field=code out=model
    """
    # Read when torch loads. By default its idle threads spin so long that a busy machine does twice the work.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    runner, start = Runner(settings), open_mapper(settings.checkpoint) if settings.checkpoint else None
    if start:
        settings = _fine_tuning(settings, start.model)
    sources = {"labels": open_source(settings, settings.samples, runner)}
    for name, labels in (("validation", settings.validation), ("test", settings.test)):
        if isinstance(labels, tuple) and labels:
            sources[name] = sources["labels"].beside(labels, name)
    hardware = None
    if isinstance(settings.model, MlpSettings | UnetSettings):
        from lulcnet.models.fitting import choose_hardware

        hardware = choose_hardware(settings.model, settings.trainer, settings.device)
    else:
        runner.device  # noqa: B018 (a wrong device= is refused before the work)
    identities = {name: source.identity for name, source in sources.items()}
    test = identities.pop("test", None)
    fit_mark = fingerprint(
        _choices(settings), identities, start and start.model.identity, hardware and hardware.identity
    )
    mark = fingerprint(fit_mark, test)
    with open_output(settings, "train") as output:
        if output.keep("model", mark):
            tell(f"{settings.out} is up to date.")
            model = load_model(settings.out)
        else:
            output.check_free([DESCRIPTION, WEIGHTS, METRICS, MATRIX, IMPORTANCE, HISTORY])
            parts = _parts(sources, settings, start)
            if isinstance(settings.model, UnetSettings):
                from lulcnet.models.networks import check_buildable

                check_buildable(
                    settings.model, len(parts.training.samples.bands), settings.model.pretrained and not start
                )
            with tracking(settings) as tracker:
                run = _Run(settings, runner, output, mark, tracker)
                model = run.complete(parts, Fitter(settings, runner, output, fit_mark, run.point, start, hardware))
    metrics.show(model.metrics)
    return settings.out


def _choices(settings: TrainSettings) -> dict[str, Any]:
    """The keys that the weights depend on, beside the data."""
    choices = {
        name: value for name, value in plain(settings).items() if name not in (*EXECUTION_KEYS, "logger", "test")
    }
    choices["trainer"] = choices["trainer"] | {"loaders": None} if settings.model.kind in ("mlp", "unet") else None
    return choices


def _fine_tuning(settings: TrainSettings, start: Model) -> TrainSettings:
    if start.settings.kind != settings.model.kind:
        raise InputError(
            f"checkpoint={settings.checkpoint} is a model={start.settings.kind}, not {settings.model.kind}."
        )
    structure = {name: getattr(start.settings, name) for name in STRUCTURE if hasattr(start.settings, name)}
    model = replace(settings.model, **structure)
    if model != settings.model or settings.bands:
        notice(f"Fine-tuning keeps the bands of {settings.checkpoint}, and its {listing(structure)}.")
    return replace(settings, model=model, bands=tuple(map(BandName, start.band_names)))


@dataclass(frozen=True)
class _Parts:
    everything: Part
    """What a classical model is fitted to in the end."""
    training: Part
    validation: Part | None
    test: Part | None
    legend: Legend
    regions: Regions | None

    def each(self, change: Any) -> "_Parts":
        parts = {name: own for name, own in vars(self).items() if isinstance(own, Part)}
        return replace(self, **{name: change(own) for name, own in parts.items()})


def _parts(sources: dict[str, Source], settings: TrainSettings, start: Mapper | None) -> _Parts:
    drawn = {name: source.draw() for name, source in sources.items()}
    everything = training = drawn.pop("labels")
    recipes = [own["radiometry"] for own in (everything.samples.recipe, start and start.model.recipe) if own]
    if len(set(recipes)) > 1:
        raise InputError(f"The features hold {recipes[0]}, but checkpoint= was trained on {recipes[1]}. Use the same.")
    for name, other in drawn.items():
        note_overlap(everything, other, name)
    legend, validation = everything.samples.legend, drawn.get("validation")
    if settings.target is not None:
        legend = theme_of(settings.target, legend, set(everything.samples.codes.tolist()))
    if isinstance(settings.validation, float):
        training, validation = _split(everything, settings.validation, settings.seed, sources["labels"].regions)
    parts = _Parts(everything, training, validation or None, drawn.get("test"), legend, sources["labels"].regions)
    if settings.target is not None:
        parts = parts.each(lambda part: part.against_rest(legend.theme))
    check_classes(parts.training)
    held = parts.validation.samples.codes if parts.validation else np.empty(0, np.int64)
    if settings.validation and (alone := np.setdiff1d(parts.training.samples.codes, held)).size:
        why = "no validation labels" if "validation" in drawn else "too few separate places to hold one out"
        notice(f"The class {listing(alone)} has {why}, so it is not validated.")
    return parts


def _split(part: Part, share: float, seed: int, regions: Regions | None) -> tuple[Part, Part]:
    strata = part.samples.codes
    if regions:  # every region keeps each of its classes for training
        strata = strata | part.samples.table["region"].factorize()[0] << 16
    return part.split(held_out_groups(strata, part.samples.groups, share, seed))


class _Run:
    """Fits, scores and writes."""

    def __init__(self, settings: TrainSettings, runner: Runner, output: Output, mark: str, tracker: Tracker) -> None:
        self._settings, self._runner, self._output, self._mark, self._tracker = settings, runner, output, mark, tracker
        self._history: list[dict[str, Any]] = []
        self._files: set[str] = set()

    def _write(self, name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        with self._output.file(name, self._mark, "model") as draft:
            write_csv(draft, columns, rows)
        self._files.add(name)

    def point(self, member: str, values: dict[str, float]) -> None:
        self._history.append({"member": member, **values})
        columns = list(dict.fromkeys(name for row in self._history for name in row))
        self._write(HISTORY, columns, [[row.get(name) for name in columns] for row in self._history])
        self._tracker.point(member, values)

    def complete(self, parts: _Parts, fitter: Fitter) -> Model:
        settings, seed = self._settings, self._settings.seed
        parts, ranking = _with_best_bands(parts, settings, self._runner.workers)

        def fit(part: Part) -> Mapper:
            members = fitter.fit(part, parts.validation, parts.regions)
            samples = part.samples
            return Mapper(Model(settings.model, samples.bands, samples.recipe, parts.legend, members, parts.regions))

        mapper, errors = fit(parts.training), {}
        if parts.validation:
            errors["validation"] = self._validate(mapper, parts.validation)
        shown = parts.validation or parts.training
        ranking = ranking or _ranked(mapper.model.band_names, evaluation.importance(mapper, shown, seed))
        pictures = evaluation.pictures(mapper, shown, seed) if self._tracker.is_on else []
        fitted = parts.training
        if not fitter.hardware and len(parts.everything) > len(fitted):
            mapper = fit(fitted := parts.everything)
        if parts.test:
            errors["test"] = evaluation.errors_on_labels(mapper, parts.test, self._runner)
        model = replace(mapper.model, metrics={name: metrics.scores(own, parts.legend) for name, own in errors.items()})
        self._save(model, ranking, fitter)
        self._tracker.results(model, settings.out, ranking, pictures)
        mapper.note_fallbacks(sorted({int(year) for year in fitted.samples.years if year}) or [None])
        count, kind = len(model.members), settings.model.kind
        what = f"{count} {kind} models" if count > 1 else f"one {kind} model"
        tell(f"Fitted {what} to {len(fitted):,} samples of {len(model.bands)} bands: {settings.out}")
        return model

    def _validate(self, mapper: Mapper, part: Part) -> Any:
        if mapper.model.settings.kind == "unet":
            return evaluation.errors_on_labels(mapper, part, self._runner)
        for trees, errors in evaluation.errors_by_trees(mapper, part):
            found = metrics.scores(errors, mapper.model.legend)
            scores = {f"validation_{name}": found[name] for name in ("overall_accuracy", "macro_f1")}
            self.point("", {"trees": trees, **scores})
        return evaluation.errors_on_samples(mapper, part)

    def _save(self, model: Model, ranking: list[tuple[str, float]], fitter: Fitter) -> None:
        self._write(METRICS, metrics.COLUMNS, metrics.rows(model.metrics))
        self._write(MATRIX, metrics.MATRIX_COLUMNS, metrics.matrix_rows(model.metrics))
        self._write(IMPORTANCE, ("band", "importance"), ranking)
        model.save(self._output, self._mark, "model")
        self._output.record(fitter.checkpoints, self._mark, "model")
        self._output.finish("model", [*self._files, DESCRIPTION, WEIGHTS, *fitter.checkpoints])


def _ranked(names: Sequence[str], importance: Any) -> list[tuple[str, float]]:
    return sorted(zip(names, map(float, importance), strict=True), key=lambda row: -row[1])


def _with_best_bands(parts: _Parts, settings: TrainSettings, threads: int) -> tuple[_Parts, list[tuple[str, float]]]:
    """The bands are ranked on the training part alone, or validation would flatter the choice."""
    if not isinstance(settings.model, ForestSettings) or not settings.model.best_bands:
        return parts, []
    samples = parts.training.samples
    first = fit_forest(samples, settings.model, settings.seed, threads)
    ranking = _ranked([band.name for band in samples.bands], first.weights["importance"])
    best = [name for name, _ in ranking[: settings.model.best_bands]]
    tell(f"The best {len(best)} of {len(ranking)} bands: {listing(best, 40)}.")
    bands = tuple(band for band in samples.bands if band.name in best)
    return parts.each(lambda part: replace(part, samples=replace(part.samples, bands=bands))), ranking
