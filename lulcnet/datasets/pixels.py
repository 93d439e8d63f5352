"""Batches of single pixels, for networks that look at no neighbours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import Dataset

from lulcnet.datasets.chip_reader import IGNORED
from lulcnet.datasets.scaling import Scaling
from lulcnet.sampling.sample_table import Samples
from lulcnet.sampling.split import BalancedSampler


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
        self._rows = BalancedSampler(samples.codes, balance)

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
