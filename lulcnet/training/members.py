"""Fits the members of a model: one for all, or one for each region and year."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.regions import Regions
from lulcnet.messages import inform, progress
from lulcnet.models.base import FitContext, ModelKind, NetworkKind
from lulcnet.models.context import context_bands
from lulcnet.models.folder import MAX_MEMBERS
from lulcnet.models.member import Member
from lulcnet.models.part_predictor import PartPredictor
from lulcnet.outputs.folder import OutputFolder
from lulcnet.sampling.subsets import Subset
from lulcnet.series.years import Year
from lulcnet.training.priors import member_priors
from lulcnet.training.settings import TrainSettings

Stratum = tuple[str | None, Year]


def strata_of(subset: Subset, regions: Regions | None, per_year: bool) -> list[Stratum]:
    """The regions and years with samples of two classes; and all regions pooled, if one has none."""
    table = subset.samples.table.assign(year=subset.samples.years if per_year else 0)
    if per_year and not table["year"].all():
        raise InputError("per_year=true needs a year for every sample. Give years=, or a column year.")

    def able(region: str | None) -> list[Stratum]:
        in_region = table if region is None else table[table["region"] == region]
        classes = in_region.groupby("year")["class"].nunique()
        return [(region, int(year) or None) for year in classes.index[classes > 1]]

    regional = [able(region) for region in (regions.names if regions else ())]
    strata = [stratum for each in regional for stratum in each] + (
        able(None) if not regional or not all(regional) else []
    )
    if not strata:
        raise InputError("No year has samples of two classes. Leave per_year= out, or add labels.")
    if len(strata) > MAX_MEMBERS:
        raise InputError(f"That would be {len(strata):,} models, over the limit of {MAX_MEMBERS:,}. Use fewer regions.")
    return strata


def check_classes(subset: Subset) -> None:
    classes = np.unique(subset.samples.codes)
    if len(classes) < 2:
        raise InputError(
            f"A model needs samples of two classes or more, and there are only: {join_names(classes) or 'none'}. "
            "Add labels of what else there is."
        )


class Fit(NamedTuple):
    """One model to fit: a part of the ensemble, or that part on one fold."""

    kind: ModelKind
    seed: int
    name: str = ""
    """Tells its curves and checkpoints from those of the other fits."""
    start: PartPredictor | None = None
    """The model that is fine-tuned."""


@dataclass
class MemberTrainer:
    settings: TrainSettings
    runner: Runner
    output: OutputFolder
    fingerprint: str
    report: Callable[[str, dict[str, float]], None]
    """Is called with each point of a member's learning curves."""
    regions: Regions | None
    checkpoints: dict[str, list[str]] = field(default_factory=dict)
    """The files of each fit's networks."""

    def fit(self, fit: Fit, training: Subset, validation: Subset | None) -> tuple[Member, ...]:
        """`validation` picks a network's best epoch."""
        kind, members, strata = fit.kind, [], strata_of(training, self.regions, self.settings.per_year)
        if kind.context:
            inputs = context_bands(training.samples.bands, kind.context)
            training, validation = training.with_bands(inputs), validation and validation.with_bands(inputs)
        # A network shows the progress of its epochs instead.
        is_network = isinstance(kind, NetworkKind)
        with nullcontext(lambda: None) if is_network else progress("Fitting", len(strata)) as advance:
            for index, (stratum, subset) in enumerate(zip(strata, _subsets_of(training, strata), strict=True)):
                train_network = partial(self._network, fit, index, stratum, subset, validation)
                member = kind.fit(FitContext(subset.samples, fit.seed, self.runner.workers, train_network))
                priors = member_priors(kind, member.classes, subset, self.settings)
                members.append(replace(member, region=stratum[0], year=stratum[1], priors=priors))
                advance()
        return tuple(members)

    def _network(self, fit: Fit, index: int, stratum: Stratum, training: Subset, validation: Subset | None) -> Member:
        from lulcnet.training.checkpoints import Checkpoint
        from lulcnet.training.hardware import choose_hardware
        from lulcnet.training.networks import NetworkTraining, fit_network

        assert isinstance(fit.kind, NetworkKind)
        settings, (region, year) = self.settings, stratum
        label = f"{fit.name} {Member((), {}, region, year).name}".strip()
        name = f"checkpoints/{'_'.join([*fit.name.split(), str(index)])}.ckpt"
        if label:
            inform(f"Training the model for {label}.")
        self.output.claim([name], "model")
        self.checkpoints.setdefault(fit.name, []).append(name)
        training_run = NetworkTraining(
            fit.kind,
            settings.trainer,
            choose_hardware(fit.kind, settings.trainer, settings.device),
            training,
            validation.within(region, year) if validation else None,
            _starting_member(fit.start, region, year) if fit.start else None,
            fit.seed,
            self.runner.memory,
            Checkpoint(self.output.folder.absolute(), name, self.fingerprint),
            settings,
        )
        return fit_network(training_run, partial(self.report, label))


def _subsets_of(subset: Subset, strata: Sequence[Stratum]) -> Iterator[Subset]:
    """Each region is picked out once for all its years, which keeps hundreds of regions quick."""
    for region, of_region in groupby(strata, key=lambda stratum: stratum[0]):
        in_region = subset.within(region, None)
        yield from (in_region if year is None else in_region.within(region, year) for _, year in of_region)


def _starting_member(start: PartPredictor, region: str | None, year: Year) -> Member:
    if not any(member.region in (None, region) for member in start.part.members):
        raise InputError("checkpoint= has a model for each of its own regions. Give the same regions= here.")
    return start.part.members[start.member_for(region, year)]
