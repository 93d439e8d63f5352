"""What ``infer`` needs from a fitted model of any kind."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import replace
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window
from threadpoolctl import threadpool_limits

from cuda_filters.device import Array, Device
from lulcnet.data.scaling import Scaling
from lulcnet.execution.tiles import Tile
from lulcnet.models.folder import Member
from lulcnet.raster.imagery import Block

Votes: TypeAlias = tuple[NDArray[np.uint8], NDArray[np.float32] | None]
"""Each pixel's index in the member's classes and, if asked for, the winner's share."""


class Classifier(ABC):
    halo = 0
    bytes_per_pixel = 16
    """Beside the features themselves."""
    fixed_bytes = 0
    """Memory that does not grow with the tile."""

    def reach(self, tile: Tile) -> Window:
        """The window of features that a tile's classes depend on."""
        return tile.window

    def settle(self, device_name: str) -> Any:
        """Fix what depends on the hardware, so that every worker computes alike. Returns it, for fingerprints."""
        return None

    @abstractmethod
    def classify(self, block: Block, tile: Tile, wanted: NDArray[np.bool_], confidence: bool) -> Votes:
        """For the tile's window, from a block of `reach`. Pixels that are not `wanted` may hold any index."""


class PixelClassifier(Classifier):
    """Looks at one pixel at a time."""

    @abstractmethod
    def predict(self, block: Block, device: Device, confidence: bool) -> Votes: ...

    def classify(self, block: Block, tile: Tile, wanted: NDArray[np.bool_], confidence: bool) -> Votes:
        if np.count_nonzero(wanted) > 0.8 * wanted.size:  # picking them out would cost more than it saves
            return self.predict(block, tile.device, confidence)
        picked = block.on_host().reshape(len(block.bands), 1, -1).take(np.flatnonzero(wanted), axis=2)
        own_winners, own_shares = self.predict(replace(block, stored=picked), tile.device, confidence)
        winners, shares = np.zeros(wanted.shape, np.uint8), np.zeros(wanted.shape, np.float32)
        winners[wanted] = own_winners[0]
        if own_shares is not None:
            shares[wanted] = own_shares[0]
        return winners, shares if confidence else None


class MatrixClassifier(PixelClassifier):
    """A model of matrix products, which NumPy and CuPy spell alike."""

    dtype: Any = np.float64
    width: int
    """The most numbers that it holds for one pixel at a time."""

    def __init__(self, member: Member, arrays: dict[str, NDArray[Any]]) -> None:
        self._scaling = Scaling.from_weights(member.weights)
        self._arrays = {name: array.astype(self.dtype) for name, array in arrays.items()}

    def settle(self, device_name: str) -> Any:
        return device_name.partition(":")[0]

    @abstractmethod
    def decide(self, xp: Any, arrays: dict[str, Array], values: Array, confidence: bool) -> tuple[Array, Array | None]:
        """`Votes` for standardised values (pixels, bands). `xp` is NumPy or CuPy."""

    def predict(self, block: Block, device: Device, confidence: bool) -> Votes:
        xp = np if device.name == "cpu" else import_module("cupy")
        stored = block.on_host()
        flat = stored.reshape(len(stored), -1)
        arrays = {name: device.put(array) for name, array in self._arrays.items()}
        cells = 1 << 19 if device.name == "cpu" else 1 << 25  # the cache's worth, or enough to fill a GPU
        batch = 1 << max(6, (cells // self.width).bit_length() - 1)
        winners, shares = np.empty(flat.shape[1], np.uint8), np.empty(flat.shape[1], np.float32)

        def work(begin: int, end: int) -> None:
            for start in range(begin, end, batch):
                own = self._scaling.standard(replace(block, stored=flat[:, start : start + batch]).physical()).T
                # Every batch has one shape, so that rounding cannot depend on the tiles.
                values = np.zeros((batch, len(flat)), self.dtype)
                values[: len(own)] = own
                best, share = self.decide(xp, arrays, device.put(values), confidence)
                winners[start : start + batch] = device.get(best)[: len(own)]
                if share is not None:
                    shares[start : start + batch] = device.get(share)[: len(own)]

        device.share(len(winners), work, batch)
        return winners.reshape(stored.shape[1:]), shares.reshape(stored.shape[1:]) if confidence else None


def softmax_winner(xp: Any, logits: Array, confidence: bool) -> tuple[Array, Array | None]:
    share = 1 / xp.exp(logits - logits.max(axis=1, keepdims=True)).sum(axis=1) if confidence else None
    return logits.argmax(axis=1), share


def one_blas_thread() -> AbstractContextManager[Any]:
    """Batches are already spread over the cores. Threads of BLAS's own would only spin against them."""
    limits: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limits
