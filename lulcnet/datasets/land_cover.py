"""The public Lightning data module."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.data import DataLoader

from lulcnet.datasets.chip_reader import CHIP_MULTIPLE, ChipReader
from lulcnet.datasets.chips import Augmentation, TrainingChips, ValidationChips
from lulcnet.datasets.data_module import DataModule
from lulcnet.datasets.geo_datasets import PathLike, Paths, settings_of
from lulcnet.datasets.scaling import Scaling
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.sampling.split import held_out_groups
from lulcnet.sampling.subsets import Subset
from lulcnet.sampling.training_data import open_training_data

MIN_BATCHES = 20


class LandCoverDataModule(DataModule):
    """The chips that ``train`` gives a U-Net, for a Trainer of your own. The labels are sampled when it is made.

    A batch has ``image``, standardised float32 (batch, bands, rows, cols), and ``mask``, int64 (batch, rows, cols):
    indices into `classes`, and -1 where there is no label.

    Args:
        features: As for ``train``, and so are `labels`, `label_field`, `group_field`, `bands`, `years`, `legend`,
            `remap` and `nodata`.
        validation: The share of each class's places that is held out.
        test: Other labels, for ``Trainer.test``.
        chip: The side of a chip, a multiple of 32.
        batch_size: The chips in a batch, on each device.
        length: The training chips of an epoch; by default about one pass over the labels.
        balance: 0 centres chips on the classes as often as they occur, and 1 equally often.
        augment: Flip and rotate the training chips, and change their gain and offset a little.
        num_workers: The processes that load chips.
        seed: The seed of the split and of the chips.

    Attributes:
        bands: The names of the bands.
        classes: The class codes, ascending.
        class_names: Their names.
        mean: Of each band in the training part, and so is `std`.
    """

    def __init__(
        self,
        features: Paths,
        labels: Paths,
        *,
        label_field: str | None = None,
        group_field: str | None = None,
        bands: str | Sequence[str] | None = None,
        years: int | str | Iterable[int] | None = None,
        legend: PathLike | None = None,
        remap: PathLike | Mapping[Any, Any] | None = None,
        nodata: float | str | None = None,
        validation: float = 0.25,
        test: Paths | None = None,
        chip: int = 64,
        batch_size: int = 16,
        length: int | None = None,
        balance: float = 0.0,
        augment: bool = True,
        num_workers: int = 0,
        seed: int = 0,
    ) -> None:
        if chip < 1 or chip % CHIP_MULTIPLE or not 0 <= validation < 1:
            raise InputError(f"chip must be a multiple of {CHIP_MULTIPLE}, and validation a share from 0 to below 1.")
        keys = {"label_field": label_field, "group_field": group_field, "bands": bands, "years": years, "seed": seed}
        settings = settings_of(features=features, labels=labels, legend=legend, remap=remap, nodata=nodata, **keys)
        runner = Runner(settings)
        source = open_training_data(settings, None, runner)
        everything = source.draw()
        samples = everything.samples
        training, held_out = everything.split(held_out_groups(samples.codes, samples.groups, validation, seed))
        classes, scaling = np.unique(training.samples.codes).tolist(), Scaling.of(training.samples.values)

        def reader(subset: Subset) -> ChipReader:
            return ChipReader(subset, classes, scaling).keep(
                chip, runner.memory // (4 * max(1, num_workers)), Path(), 0
            )

        def scored(subset: Subset) -> ValidationChips | None:
            return ValidationChips(reader(subset), chip, 0, len(subset), seed) if len(subset) else None

        length = length or max(len(training.cells(chip)), MIN_BATCHES * batch_size)
        chips = TrainingChips(reader(training), chip, length, seed, balance, Augmentation(augment, 0.1 * augment))
        super().__init__(chips, scored(held_out), batch_size, num_workers)
        self.test_dataset = scored(source.beside(settings_of(labels=test).labels, "test").draw()) if test else None
        self.bands: list[str] = [band.name for band in samples.bands]
        self.classes: list[int] = classes
        self.class_names: list[str] = [samples.legend.name_of(code) for code in classes]
        self.mean, self.std = scaling.mean, scaling.spread

    def test_dataloader(self) -> DataLoader[Any]:
        if self.test_dataset is None:
            raise InputError("The data module has no test labels. Give them as test=.")
        return self._loader(self.test_dataset, int)
