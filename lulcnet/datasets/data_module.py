"""Loaders that give every rank and every epoch chips of their own."""

import sys
from collections.abc import Callable, Iterator
from itertools import count
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, Dataset, DistributedSampler


class RankSampler(DistributedSampler[int]):
    """One rank's indices in the epoch that `epoch` gives. Every rank gets as many, and none the same.

    Lightning leaves a ``DistributedSampler`` as it is, and would share any other out a second time.
    """

    def __init__(self, length: int, rank: int, ranks: int, epoch: Callable[[], int] = int) -> None:
        super().__init__(range(length), ranks, rank, shuffle=False)  # type: ignore[arg-type]
        self._current_epoch = epoch

    def __iter__(self) -> Iterator[int]:
        first = self._current_epoch() * self.total_size
        return iter(range(first + self.rank, first + self.total_size, self.num_replicas))


class FreshEachTime(Dataset[dict[str, Any]]):
    """For a user's own loader, which counts from 0 in every epoch and would get the same chips each time."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset

    def __len__(self) -> int:
        return len(self._dataset)

    def __getitem__(self, index: int) -> dict[str, Any]:
        if index >= len(self):
            raise IndexError(index)
        item: dict[str, Any] = self._dataset[index + len(self) * int(torch.randint(2**31, ()))]
        return item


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
    """Loaders for a training and a validation dataset. `batch_size` is None if their items are batches."""

    def __init__(self, train_dataset: Any, val_dataset: Any, batch_size: int | None, num_workers: int) -> None:
        super().__init__()
        self.train_dataset, self.val_dataset = train_dataset, val_dataset
        self.batch_size, self.num_workers = batch_size, num_workers
        self._passes = count()

    def _loader(self, dataset: Any, epoch: Callable[[], int]) -> DataLoader[Any]:
        trainer = self.trainer
        on_gpu = trainer is not None and trainer.strategy.root_device.type == "cuda"
        rank, ranks = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        return DataLoader(
            dataset,
            self.batch_size,
            sampler=RankSampler(len(dataset), rank, ranks, epoch),
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            multiprocessing_context=FreshProcesses() if on_gpu and self.num_workers else None,
            pin_memory=on_gpu,
            generator=torch.Generator(),  # or making a loader would move the random numbers of dropout
        )

    def _epoch(self) -> int:
        if self.trainer is None:
            return next(self._passes)
        # After a resume, Lightning starts the loader before it has moved on to the next epoch.
        history = getattr(self.trainer.lightning_module, "history", None)
        return len(history) if isinstance(history, list) else self.trainer.current_epoch

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.train_dataset, self._epoch)

    def val_dataloader(self) -> Any:
        return [] if self.val_dataset is None else self._loader(self.val_dataset, int)
