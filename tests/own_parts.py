"""What a user might bring: a network, a loss, a callback, datasets and data modules."""

import lightning.pytorch as pl
import numpy as np
import torch
from torch import nn
from torch.utils.data import DataLoader

from tests.worlds import BANDS, landscape

CALLS = []


class TinyNet(nn.Module):
    """It looks two pixels to each side, and uses ``view``, which fails on the channels-last layout."""

    def __init__(self, in_channels, num_classes, width=8):
        super().__init__()
        self.first, self.head = nn.Conv2d(in_channels, width, 5, padding=2), nn.Conv2d(width, num_classes, 1)

    def forward(self, image):
        hidden = self.first(image).relu()
        return {"out": self.head(hidden.view(len(image), -1).view(hidden.shape))}


class PoolingNet(TinyNet):
    def forward(self, image):
        return super().forward(image + image.mean(dim=(2, 3), keepdim=True))


class BranchingNet(TinyNet):
    def forward(self, image):
        return super().forward(image if image.abs().max() < 15 else image.tanh())


def three_classes(in_channels):
    return nn.Conv2d(in_channels, 3, 1)


def smooth_loss(logits, target, smoothing=0.0):
    CALLS.append("loss")
    return nn.functional.cross_entropy(logits, target, label_smoothing=smoothing)


def noted(batch):
    CALLS.append("augmentation")
    return batch


class Spy(pl.Callback):
    def on_train_end(self, trainer, task):
        scheduler = trainer.lr_scheduler_configs[0].scheduler
        CALLS.append((trainer.optimizers[0], scheduler, trainer.log_every_n_steps, type(trainer.datamodule)))


class Loaders(pl.LightningDataModule):
    def __init__(self, train_dataset, val_dataset, batch_size):
        super().__init__()
        self.datasets, self.batch_size = (train_dataset, val_dataset), batch_size

    def train_dataloader(self):
        return DataLoader(self.datasets[0], self.batch_size, shuffle=True)

    def val_dataloader(self):
        return DataLoader(self.datasets[1], self.batch_size)


class Chips(torch.utils.data.Dataset):
    """Simulated chips, whose first row has the mask value 255."""

    bands = BANDS

    def __init__(self, count=12, seed=0):
        self.chips = [landscape(seed + index, (32, 32), side=8) for index in range(count)]

    def __len__(self):
        return len(self.chips)

    def __getitem__(self, index):
        truth, values = self.chips[index]
        mask = np.vstack([np.full((1, 32), 255), truth[1:]])
        return {"image": torch.from_numpy(values).float(), "mask": torch.from_numpy(mask)[None]}


class ChipModule(pl.LightningDataModule):
    def train_dataloader(self):
        return DataLoader(Chips(4))

    def val_dataloader(self):
        return DataLoader(Chips(3, seed=50))
