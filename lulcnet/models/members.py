"""Fits the members of a model: one for all, or one for each region and year."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lulcnet.data.parts import Part
from lulcnet.errors import InputError, listing
from lulcnet.execution.output import Output
from lulcnet.execution.runner import Runner
from lulcnet.messages import progress, tell
from lulcnet.models.folder import MAX_MEMBERS, Member
from lulcnet.models.forest import fit_forest
from lulcnet.models.likelihood import fit_likelihood
from lulcnet.models.mapper import Mapper
from lulcnet.models.settings import ForestSettings, LikelihoodSettings, SvmSettings, TrainSettings
from lulcnet.models.svm import fit_svm
from lulcnet.raster.regions import Regions
from lulcnet.raster.series import Year

Stratum = tuple[str | None, Year]


def strata_of(part: Part, regions: Regions | None, per_year: bool) -> list[Stratum]:
    """The regions and years with samples of two classes; and all regions pooled, if one has none."""
    table = part.samples.table.assign(year=part.samples.years if per_year else 0)
    if per_year and not table["year"].all():
        raise InputError("per_year=true needs a year for every sample. Give years=, or a column year.")

    def able(region: str | None) -> list[Stratum]:
        own = table if region is None else table[table["region"] == region]
        classes = own.groupby("year")["class"].nunique()
        return [(region, int(year) or None) for year in classes.index[classes > 1]]

    own = [able(region) for region in (regions.names if regions else ())]
    strata = [stratum for each in own for stratum in each] + (able(None) if not own or not all(own) else [])
    if not strata:
        raise InputError("No year has samples of two classes. Leave per_year= out, or add labels.")
    if len(strata) > MAX_MEMBERS:
        raise InputError(f"That would be {len(strata):,} models, over the limit of {MAX_MEMBERS:,}. Use fewer regions.")
    return strata


def check_classes(part: Part) -> None:
    if len(classes := np.unique(part.samples.codes)) < 2:
        raise InputError(
            f"A model needs samples of two classes or more, and there are only: {listing(classes) or 'none'}. "
            "Add labels of what else there is."
        )


@dataclass
class Fitter:
    settings: TrainSettings
    runner: Runner
    output: Output
    mark: str
    report: Callable[[str, dict[str, float]], None]
    """Hears of each point on a member's curves."""
    start: Mapper | None = None
    """The model that is fine-tuned."""
    hardware: Any = None
    """None for a model that is no network."""
    checkpoints: list[str] = field(default_factory=list)

    def fit(self, training: Part, validation: Part | None, regions: Regions | None) -> tuple[Member, ...]:
        members, strata = [], strata_of(training, regions, self.settings.per_year)
        if self.hardware:
            return tuple(self._network(index, stratum, training, validation) for index, stratum in enumerate(strata))
        with progress("Fitting", len(strata)) as advance:
            for region, year in strata:
                members.append(replace(self._classical(training.within(region, year)), region=region, year=year))
                advance()
        return tuple(members)

    def _classical(self, part: Part) -> Member:
        seed, threads = self.settings.seed, self.runner.workers
        match model := self.settings.model:
            case ForestSettings():
                return fit_forest(part.samples, model, seed, threads)
            case SvmSettings():
                return fit_svm(part.samples, model, seed, threads)
        assert isinstance(model, LikelihoodSettings)
        return fit_likelihood(part.samples, model)

    def _network(self, index: int, stratum: Stratum, training: Part, validation: Part | None) -> Member:
        from lulcnet.models.fitting import Fitting, fit_network
        from lulcnet.models.learner import Checkpoint

        settings, (region, year) = self.settings, stratum
        label, name = Member((), {}, region, year).name, f"checkpoints/{index}.ckpt"
        if label:
            tell(f"Training the model for {label}.")
        self.output.claim([name], "model")
        self.checkpoints.append(name)
        fitting = Fitting(
            settings.model,  # type: ignore[arg-type]
            settings.trainer,
            self.hardware,
            training.within(region, year),
            validation.within(region, year) if validation else None,
            self._start_for(region, year),
            settings.seed,
            self.runner.memory,
            Checkpoint(self.output.folder.absolute(), name, self.mark),
        )
        member = fit_network(fitting, partial(self.report, label))
        return replace(member, region=region, year=year)

    def _start_for(self, region: str | None, year: Year) -> Member | None:
        if self.start is None:
            return None
        members = self.start.model.members
        if not any(member.region in (None, region) for member in members):
            raise InputError("checkpoint= has a model for each of its own regions. Give the same regions= here.")
        return members[self.start.member_for(region, year)]
