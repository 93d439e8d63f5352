"""What ``infer`` needs from a fitted model of any kind: class probabilities for a block of features."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window
from threadpoolctl import threadpool_limits

from cuda_filters.device import Array, Device
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import pad_window
from lulcnet.series.imagery import Block

if TYPE_CHECKING:
    from lulcnet.models.onnx_graph import OnnxValue

DENSE_SHARE = 0.8
"""Where more of a tile's pixels are wanted, picking them out would cost more than classifying all."""


class NotExportableError(Exception):
    """Says why ONNX cannot hold a model."""


class Winners(NamedTuple):
    """The most probable class of each pixel, on the host."""

    indices: NDArray[np.uint8]
    """Into the member's classes."""
    confidence: NDArray[np.float32] | None
    """The winner's probability, if it was asked for."""


class Classifier(ABC):
    """Applies one member. Only `probabilities` is required; a kind overrides `classify` where it has a faster way."""

    halo = 0
    """How many pixels round a tile its classes depend on."""
    bytes_per_pixel = 16
    """The memory that it needs beside the features themselves."""
    fixed_bytes = 0
    """More memory, which does not grow with the tile."""

    @abstractmethod
    def probabilities(self, block: Block, tile: Tile) -> Array:
        """float32 (classes, rows, cols) of the tile's window, on its device, from a block of `input_window`."""

    def classify(self, block: Block, tile: Tile, wanted: NDArray[np.bool_], confidence: bool) -> Winners:
        """The winners of the tile's window. Pixels that are not `wanted` may hold any index."""
        return winners_of(self.to_host(self.probabilities(block, tile), tile), confidence)

    def wanted_probabilities(self, block: Block, tile: Tile, wanted: NDArray[np.bool_]) -> Array:
        """`probabilities`, of which only those of the `wanted` pixels need be right."""
        return self.probabilities(block, tile)

    def input_window(self, tile: Tile) -> Window:
        """The window of features that a tile's classes depend on."""
        return pad_window(tile.window, self.halo, tile.grid)

    def to_device(self, block: Block, tile: Tile) -> Block:
        """Send a block to the tile's device, once for all the members that will classify it."""
        return block

    def to_host(self, array: Array, tile: Tile) -> NDArray[Any]:
        return tile.device.get(array)

    def for_kernels(self, probabilities: Array, tile: Tile) -> Array:
        """Its probabilities as an array of the tile's device, where they are blended and smoothed."""
        return tile.device.put(probabilities)

    def prepare(self, device_name: str) -> Any:
        """Fix what depends on the hardware, so that every worker computes alike. Returns that, for fingerprints."""
        return None

    def learning_curve(self) -> Iterator[tuple[dict[str, float], "Classifier"]]:
        """Smaller versions of the model, each with its size, such as ``{"trees": 4}``."""
        return iter(())

    def to_onnx(self, values: "OnnxValue") -> "OnnxValue":
        """`probabilities` in ONNX, for ``export``: from physical (batch, bands, rows, cols), NaN where missing."""
        raise NotExportableError(f"its {type(self).__name__} has no ONNX form")


def winners_of(probabilities: NDArray[Any], confidence: bool) -> Winners:
    index = probabilities.argmax(axis=0).astype(np.uint8)
    return Winners(index, probabilities.max(axis=0).astype(np.float32) if confidence else None)


class PixelClassifier(Classifier):
    """Looks at one pixel at a time, so it also classifies a table of samples."""

    @abstractmethod
    def predict_proba(self, block: Block, device: Device) -> Array:
        """float32 (classes, rows, cols), on the device or on the host. ``block.physical()`` gives the values."""

    def predict(self, block: Block, device: Device, confidence: bool) -> Winners:
        return winners_of(device.get(self.predict_proba(block, device)), confidence)

    def probabilities(self, block: Block, tile: Tile) -> Array:
        return self.predict_proba(block, tile.device)

    def classify(self, block: Block, tile: Tile, wanted: NDArray[np.bool_], confidence: bool) -> Winners:
        picked = _picked(block, wanted)
        if picked is None:
            return self.predict(block, tile.device, confidence)
        found = self.predict(picked, tile.device, confidence)
        index, shares = np.zeros(wanted.shape, np.uint8), np.zeros(wanted.shape, np.float32)
        index[wanted] = found.indices[0]
        if found.confidence is not None:
            shares[wanted] = found.confidence[0]
        return Winners(index, shares if confidence else None)

    def wanted_probabilities(self, block: Block, tile: Tile, wanted: NDArray[np.bool_]) -> Array:
        picked = _picked(block, wanted)
        if picked is None:
            return self.predict_proba(block, tile.device)
        found = tile.device.get(self.predict_proba(picked, tile.device))
        probabilities = np.zeros((len(found), *wanted.shape), np.float32)
        probabilities[:, wanted] = found[:, 0]
        return probabilities


def _picked(block: Block, wanted: NDArray[np.bool_]) -> Block | None:
    """The wanted pixels as one row, or None if it is quicker to classify them all."""
    if not isinstance(block.stored, np.ndarray) or np.count_nonzero(wanted) > DENSE_SHARE * wanted.size:
        return None
    return replace(block, stored=block.stored.reshape(len(block.bands), 1, -1).take(np.flatnonzero(wanted), axis=2))


def one_blas_thread() -> AbstractContextManager[Any]:
    """Batches are already spread over the cores. Threads of BLAS's own would only spin against them."""
    limits: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limits
