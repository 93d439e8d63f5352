"""The ``train`` command."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cuda_filters.cpu import CPU
from lulcnet.data.sample import Sampler, SampleSettings
from lulcnet.data.samples import FILE, Samples, load_samples
from lulcnet.data.split import held_out_groups
from lulcnet.errors import InputError, listing, suggestion
from lulcnet.execution.output import fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.features.bands import band_names
from lulcnet.messages import notice, tell
from lulcnet.models import metrics
from lulcnet.models.folder import DESCRIPTION, WEIGHTS, Member, Model, load_model
from lulcnet.models.forest import ForestClassifier, ForestSettings, fit_forest
from lulcnet.raster.files import stamp
from lulcnet.raster.imagery import Band, Block
from lulcnet.raster.legend import load_legend
from lulcnet.raster.tables import write_csv
from lulcnet.settings.keys import EXECUTION_KEYS, key, plain

METRICS = "metrics.csv"


@dataclass(frozen=True, kw_only=True)
class TrainSettings(SampleSettings):
    model: ForestSettings = key("The kind of model.", ForestSettings())
    samples: Path | None = key("Instead of features= and labels=: what sample wrote, or any table of values.", None)
    validation: float = key("The share of each class's places that is held out and scored.", 0.25, low=0, high=0.9)


def train(settings: TrainSettings) -> Path:
    """Fit a model, score it on places that were held out, and fit it again on everything.

    Example:
        lulcnet train model=forest features=features labels=labels.gpkg label_field=code out=model
    """
    runner = Runner(settings)
    sampler = None if settings.samples else Sampler(settings, runner)
    samples = _from_table(settings, settings.samples) if settings.samples else None
    choices = {name: value for name, value in plain(settings).items() if name not in EXECUTION_KEYS}
    mark = fingerprint(choices, sampler.identity if sampler else _table_identity(settings, samples))
    with open_output(settings, "train") as output:
        if all([output.is_current(name, mark) for name in (DESCRIPTION, WEIGHTS, METRICS)]):  # noqa: C419
            tell(f"{settings.out} is up to date.")
            model = load_model(settings.out)
        else:
            samples = sampler.draw() if sampler else samples
            assert samples is not None
            model = _fit(samples, settings, runner.workers)
            model.save(output, mark)
            with output.file(METRICS, mark) as draft:
                write_csv(draft, metrics.COLUMNS, metrics.rows(model.metrics))
            tell(f"Fitted a {model.kind} to {len(samples.table):,} samples of {len(model.bands)} bands: {settings.out}")
    metrics.show(model.metrics)
    return settings.out


def _table_identity(settings: TrainSettings, samples: Samples | None) -> Any:
    assert settings.samples is not None and samples is not None
    path = settings.samples / FILE if settings.samples.is_dir() else settings.samples
    return stamp(path), samples.legend, samples.bands, np.bincount(samples.codes).tolist()


def _from_table(settings: TrainSettings, path: Path) -> Samples:
    legend = load_legend(settings.legend) if settings.legend else None
    samples = load_samples(path, settings.label_field, settings.group_field, legend, settings.remap)
    present = {band.name: band for band in samples.bands}
    names = band_names(settings.bands) or list(present)
    if missing := [name for name in names if name not in present]:
        raise InputError(f"{path} has no band {listing(missing)}. {suggestion(missing[0], present)}")
    samples = replace(samples, bands=tuple(present[name] for name in names))
    if settings.years:
        samples = samples.where(np.asarray(samples.table["year"].isin(settings.years) | samples.table["year"].isna()))
    return samples


def _fit(samples: Samples, settings: TrainSettings, threads: int) -> Model:
    classes = np.unique(samples.codes)
    if len(classes) < 2:
        raise InputError(
            f"A model needs samples of two classes or more, and there are only: {listing(classes) or 'none'}."
        )

    def fit(part: Samples) -> Member:
        return fit_forest(part.values, part.codes, settings.model, settings.seed, threads)

    groups = np.asarray(samples.table["group"])
    held = np.isin(groups, held_out_groups(samples.codes, groups, settings.validation, settings.seed))
    if settings.validation and (alone := np.setdiff1d(classes, samples.codes[held])).size:
        notice(f"The class {listing(alone)} has too few separate places to hold one out, so it is not validated.")
    found = {}
    if held.any():
        member, validation = fit(samples.where(~held)), samples.where(held)
        as_is = tuple(Band(band.name) for band in samples.bands)
        block = Block(validation.values.T[:, None], as_is, np.ones((1, held.sum()), bool))
        winners, _ = ForestClassifier(member).predict(block, CPU, confidence=False)
        found["validation"] = metrics.scores(validation.codes, np.array(member.classes)[winners[0]], samples.legend)
    return Model("forest", plain(settings.model), samples.bands, samples.recipe, samples.legend, (fit(samples),), found)
