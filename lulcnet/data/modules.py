"""The Lightning data module, and batches of single pixels for it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, Dataset, Sampler

from lulcnet.data.cutter import IGNORED
from lulcnet.data.samples import Samples
from lulcnet.data.scaling import Scaling
from lulcnet.data.split import Balanced


class _Pixels(Dataset[dict[str, Any]]):
    """An item is a whole batch: single pixels are too small to be worth a call each."""

    def __init__(self, samples: Samples, classes: Sequence[int], scaling: Scaling, batch: int) -> None:
        self._values, self._batch = np.ascontiguousarray(scaling.standard(samples.values.T).T), batch
        self._indices = np.where(np.isin(samples.codes, classes), np.searchsorted(classes, samples.codes), IGNORED)


class TrainingPixels(_Pixels):
    def __init__(
        self,
        samples: Samples,
        classes: Sequence[int],
        scaling: Scaling,
        batch: int,
        *,
        length: int,
        seed: int,
        balance: float,
        jitter: float,
    ) -> None:
        super().__init__(samples, classes, scaling, batch)
        self._length, self._seed, self._jitter = length, seed, jitter
        self._rows = Balanced(samples.codes, balance)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> dict[str, Any]:
        random = np.random.default_rng([self._seed, index])
        rows = self._rows.draw(random, self._batch)
        values = self._values[rows]
        values += self._jitter * random.standard_normal(values.shape, np.float32)
        return {"image": torch.from_numpy(values), "mask": torch.from_numpy(self._indices[rows])}


class ValidationPixels(_Pixels):
    def __len__(self) -> int:
        return -(-len(self._values) // self._batch)

    def __getitem__(self, index: int) -> dict[str, Any]:
        start = index % len(self) * self._batch
        rows = slice(start, start + self._batch)
        mask = np.where(index < len(self), self._indices[rows], IGNORED)
        return {"image": torch.from_numpy(self._values[rows]), "mask": torch.from_numpy(mask)}


class RankSampler(Sampler[int]):
    """One rank's indices in the epoch that `epoch` gives. Every rank gets as many, and none the same."""

    def __init__(self, length: int, rank: int, ranks: int, epoch: Callable[[], int] = int) -> None:
        self._each, self._rank, self._ranks, self._epoch = -(-length // ranks), rank, ranks, epoch

    def __len__(self) -> int:
        return self._each

    def __iter__(self) -> Iterator[int]:
        length = self._each * self._ranks
        first = self._epoch() * length
        return iter(range(first + self._rank, first + length, self._ranks))


class Data(LightningDataModule):
    """Loaders for a training and a validation dataset; `batch` is None if their items are batches."""

    def __init__(self, training: Any, validation: Any, batch: int | None, loaders: int) -> None:
        super().__init__()
        self.training, self.validation, self._batch, self._loaders = training, validation, batch, loaders

    def _loader(self, dataset: Any, epoch: Callable[[], int]) -> DataLoader[Any]:
        assert self.trainer is not None
        return DataLoader(
            dataset,
            self._batch,
            sampler=RankSampler(len(dataset), self.trainer.global_rank, self.trainer.world_size, epoch),
            num_workers=self._loaders,
            persistent_workers=self._loaders > 0,
            pin_memory=self.trainer.strategy.root_device.type == "cuda",
            generator=torch.Generator(),  # or making a loader would move the random numbers of dropout
        )

    def train_dataloader(self) -> DataLoader[Any]:
        assert self.trainer is not None
        # After a resume, Lightning starts the loader before it tells the sampler the epoch.
        learner: Any = self.trainer.lightning_module
        return self._loader(self.training, lambda: len(learner.history))

    def val_dataloader(self) -> Any:
        return [] if self.validation is None else self._loader(self.validation, int)
