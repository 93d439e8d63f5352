"""Draws the samples of a training run, and splits them into training, validation and test."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError, count_of, join_names
from lulcnet.geo.regions import Regions
from lulcnet.legends.legend import Legend
from lulcnet.legends.themes import theme_of
from lulcnet.messages import notice
from lulcnet.models.model import Model
from lulcnet.sampling.split import fold_groups, held_out_groups
from lulcnet.sampling.subsets import Subset
from lulcnet.sampling.training_data import TrainingData, note_overlap
from lulcnet.training.fine_tuning import check_parent
from lulcnet.training.members import check_classes
from lulcnet.training.priors import uses_label_shares, with_given_shares, with_label_weights
from lulcnet.training.settings import TrainSettings


@dataclass(frozen=True)
class Splits:
    everything: Subset
    """What a model that is refitted is fitted to in the end."""
    training: Subset
    validation: Subset | None
    test: Subset | None
    legend: Legend
    regions: Regions | None

    def each(self, change: Callable[[Subset], Subset]) -> "Splits":
        subsets = {name: subset for name, subset in vars(self).items() if isinstance(subset, Subset)}
        return replace(self, **{name: change(subset) for name, subset in subsets.items()})  # type: ignore[arg-type]


def draw_splits(
    sources: dict[str, TrainingData], settings: TrainSettings, parent: Model | None, prepare: Callable[[Subset], Subset]
) -> Splits:
    """`prepare` is applied to the samples of the labels, and of separate validation labels, before they are split."""
    drawn = {name: source.draw() for name, source in sources.items()}
    drawn |= {name: prepare(subset) for name, subset in drawn.items() if name != "test"}
    everything, regions = drawn.pop("labels"), sources["labels"].regions
    if parent:
        check_parent(parent, everything.samples, settings)
    for name, other in drawn.items():
        note_overlap(everything, other, name)
    if uses_label_shares(settings, everything.samples):
        everything = with_label_weights(everything)
    training, validation = everything, drawn.get("validation")
    if validation is None and isinstance(settings.validation, float):
        training, validation = hold_out(everything, settings.validation, settings.data_seed, regions)
    splits = Splits(everything, training, validation or None, drawn.get("test"), everything.samples.legend, regions)
    if settings.target is not None:
        splits = _against_rest(splits, settings.target, parent)
    if isinstance(settings.priors, dict):
        splits = _with_shares(splits, settings.priors, is_held_out="validation" not in drawn)
    check_classes(splits.training)
    _note_missing_classes(splits, settings, "validation" in drawn)
    return splits


def _against_rest(splits: Splits, target: int | str, parent: Model | None) -> Splits:
    """A parent for the same class keeps its code, however the new labels number that class."""
    legend = theme_of(target, splits.legend, set(splits.everything.samples.codes.tolist()))
    in_labels, kept = legend.theme, parent and parent.legend
    assert in_labels is not None
    if kept and kept.theme is not None and kept.code_of(legend.name_of(in_labels)) == kept.theme:
        legend = kept
    return replace(splits, legend=legend).each(lambda subset: subset.against_rest(in_labels, legend.theme))


def _with_shares(splits: Splits, shares: dict[int, float], is_held_out: bool) -> Splits:
    by_class = with_given_shares(splits.everything, shares).class_weights()

    def weighted(subset: Subset) -> Subset:
        return replace(subset, weights=np.array([by_class[code] for code in subset.samples.codes.tolist()]))

    validation = weighted(splits.validation) if splits.validation and is_held_out else splits.validation
    return replace(
        splits, everything=weighted(splits.everything), training=weighted(splits.training), validation=validation
    )


def _note_missing_classes(splits: Splits, settings: TrainSettings, has_own_validation: bool) -> None:
    trained = splits.training.samples.codes
    alone = np.setdiff1d(trained, splits.validation.samples.codes if splits.validation else np.empty(0, np.int64))
    if settings.validation and not settings.folds and alone.size:
        why = "no validation labels" if has_own_validation else "too few separate places to hold one out"
        notice(f"The class {join_names(alone)} has {why}, so it is not validated.")
    for key, subset in (("validation", splits.validation), ("test", splits.test)):
        codes = subset.samples.codes if subset else trained
        unknown, counts = np.unique(codes[~np.isin(codes, trained)], return_counts=True)
        if unknown.size:
            legend = splits.legend
            names = join_names(
                f"{code} {legend.name_of(code)}" if legend.is_named(code) else code for code in unknown.tolist()
            )
            notice(
                f"The class {names} of {key}= has no training pixel, so the model cannot map it, and its "
                f"{count_of(int(counts.sum()), 'sample')} count as errors. Add labels of it, or use remap=."
            )


def _strata(subset: Subset, regions: Regions | None) -> NDArray[np.int64]:
    """Every region keeps each of its classes for training."""
    codes = subset.samples.codes
    return np.asarray(codes | subset.samples.table["region"].factorize()[0] << 16) if regions else codes


def hold_out(subset: Subset, share: float, seed: int, regions: Regions | None) -> tuple[Subset, Subset]:
    return subset.split(held_out_groups(_strata(subset, regions), subset.samples.groups, share, seed))


def cut_folds(subset: Subset, count: int, seed: int, regions: Regions | None) -> list[NDArray[np.int64]]:
    """The groups of each fold."""
    places = len(np.unique(subset.samples.groups))
    if places < count:
        raise InputError(f"folds={count} needs as many separate places, and the labels have {places}. Lower folds=.")
    return fold_groups(_strata(subset, regions), subset.samples.groups, count, seed)
