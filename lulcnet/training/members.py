"""Fits the members of a model: one for all, or one for each region and year."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.regions import Regions
from lulcnet.messages import inform, progress
from lulcnet.models.base import FitContext
from lulcnet.models.folder import MAX_MEMBERS
from lulcnet.models.member import Member
from lulcnet.models.predictor import Predictor
from lulcnet.outputs.folder import OutputFolder
from lulcnet.sampling.subsets import Subset
from lulcnet.series.years import Year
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


@dataclass
class MemberTrainer:
    settings: TrainSettings
    runner: Runner
    output: OutputFolder
    fingerprint: str
    report: Callable[[str, dict[str, float]], None]
    """Is called with each point of a member's learning curves."""
    start: Predictor | None = None
    """The model that is fine-tuned."""
    hardware: Any = None
    """None for a model that is no network."""
    checkpoints: list[str] = field(default_factory=list)

    def fit(self, training: Subset, validation: Subset | None, regions: Regions | None) -> tuple[Member, ...]:
        members, strata = [], strata_of(training, regions, self.settings.per_year)
        # A network shows the progress of its epochs instead.
        with nullcontext(lambda: None) if self.hardware else progress("Fitting", len(strata)) as advance:
            for index, (region, year) in enumerate(strata):
                train_network = partial(self._network, index, (region, year), training, validation)
                samples = training.within(region, year).samples
                context = FitContext(samples, self.settings.seed, self.runner.workers, train_network)
                members.append(replace(self.settings.model.fit(context), region=region, year=year))
                advance()
        return tuple(members)

    def _network(self, index: int, stratum: Stratum, training: Subset, validation: Subset | None) -> Member:
        from lulcnet.training.checkpoints import Checkpoint
        from lulcnet.training.networks import NetworkTraining, fit_network

        settings, (region, year) = self.settings, stratum
        label, name = Member((), {}, region, year).name, f"checkpoints/{index}.ckpt"
        if label:
            inform(f"Training the model for {label}.")
        self.output.claim([name], "model")
        self.checkpoints.append(name)
        training_run = NetworkTraining(
            settings.model,  # type: ignore[arg-type]
            settings.trainer,
            self.hardware,
            training.within(region, year),
            validation.within(region, year) if validation else None,
            self._start_for(region, year),
            settings.seed,
            self.runner.memory,
            Checkpoint(self.output.folder.absolute(), name, self.fingerprint),
        )
        return fit_network(training_run, partial(self.report, label))

    def _start_for(self, region: str | None, year: Year) -> Member | None:
        if self.start is None:
            return None
        members = self.start.model.members
        if not any(member.region in (None, region) for member in members):
            raise InputError("checkpoint= has a model for each of its own regions. Give the same regions= here.")
        return members[self.start.member_for(region, year)]
