"""The Lightning data module."""

import sys
from collections.abc import Callable, Iterator
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, Sampler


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


class _LoaderProcess(SpawnProcess):
    def start(self) -> None:
        """Spawning would run the user's script again in each worker, so the script is hidden while one starts."""
        script = sys.modules["__main__"]
        sys.modules["__main__"] = ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class FreshProcesses(SpawnContext):
    """Starts loader workers without forking, which is unsafe once CUDA has started."""

    Process = _LoaderProcess


class DataModule(LightningDataModule):
    """Loaders for a training and a validation dataset; `batch` is None if their items are batches."""

    def __init__(self, training: Any, validation: Any, batch: int | None, num_workers: int) -> None:
        super().__init__()
        self.training, self.validation, self._batch, self._num_workers = training, validation, batch, num_workers

    def _loader(self, dataset: Any, epoch: Callable[[], int]) -> DataLoader[Any]:
        assert self.trainer is not None
        on_gpu = self.trainer.strategy.root_device.type == "cuda"
        return DataLoader(
            dataset,
            self._batch,
            sampler=RankSampler(len(dataset), self.trainer.global_rank, self.trainer.world_size, epoch),
            num_workers=self._num_workers,
            persistent_workers=self._num_workers > 0,
            multiprocessing_context=FreshProcesses() if on_gpu and self._num_workers else None,
            pin_memory=on_gpu,
            generator=torch.Generator(),  # or making a loader would move the random numbers of dropout
        )

    def train_dataloader(self) -> DataLoader[Any]:
        assert self.trainer is not None
        # After a resume, Lightning starts the loader before it tells the sampler the epoch.
        task: Any = self.trainer.lightning_module
        return self._loader(self.training, lambda: len(task.history))

    def val_dataloader(self) -> Any:
        return [] if self.validation is None else self._loader(self.validation, int)
