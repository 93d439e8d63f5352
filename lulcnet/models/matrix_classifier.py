"""What the MLP, the SVM and the likelihood share: batches of matrix products, which NumPy and CuPy spell alike."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array, Device
from cuda_filters.standardise import standardise
from lulcnet.datasets.scaling import LIMIT, Scaling
from lulcnet.execution.tiles import Tile
from lulcnet.io.band import Band
from lulcnet.models.classifier import PixelClassifier, Winners
from lulcnet.series.imagery import Block

if TYPE_CHECKING:
    from lulcnet.models.onnx_graph import OnnxValue

CPU_BATCH_CELLS, GPU_BATCH_CELLS = 1 << 19, 1 << 25
"""Numbers in a batch's widest matrix: what fits a CPU's cache, and what fills a GPU."""
MATRICES_AT_ONCE = 4

Weights: TypeAlias = dict[str, Array]


class MatrixClassifier(PixelClassifier):
    """The stored features stay on the device, where a kernel standardises them batch by batch.

    Args:
        scaling: The standardisation that the model was fitted with.
        weights: What `logits` gets, on the device.
        classes: How many there are.
        width: The most numbers that the model holds for one pixel at a time.
    """

    dtype: Any = np.float64

    def __init__(self, scaling: Scaling, weights: dict[str, NDArray[Any]], classes: int, width: int) -> None:
        self._scaling, self._classes, self._width = scaling, classes, width
        self._weights = {name: np.ascontiguousarray(array, self.dtype) for name, array in weights.items()}
        self._tables: dict[tuple[Band, ...], NDArray[np.float64]] = {}

    @abstractmethod
    def logits(self, xp: Any, weights: Weights, values: Array) -> Array:
        """(pixels, classes), whose softmax is the probabilities, of standardised values (pixels, bands)."""

    def decide(self, xp: Any, weights: Weights, values: Array, confidence: bool) -> tuple[Array, Array | None]:
        """Each pixel's winner and, if asked for, its confidence. `xp` is NumPy or CuPy."""
        logits = self.logits(xp, weights, values)
        return logits.argmax(axis=1), 1 / _exponentials(xp, logits).sum(axis=1) if confidence else None

    def onnx_logits(self, weights: Weights, values: "OnnxValue") -> "OnnxValue":
        """`logits` in ONNX."""
        return super().to_onnx(values)

    def to_onnx(self, values: "OnnxValue") -> "OnnxValue":
        def probabilities(pixels: "OnnxValue") -> "OnnxValue":
            return self.onnx_logits(self._weights, pixels.astype(self.dtype)).op("Softmax").astype(np.float32)

        return values.standardised(self._scaling).by_pixel(probabilities)

    def prepare(self, device_name: str) -> Any:
        if device_name != "cpu":
            self.fixed_bytes = MATRICES_AT_ONCE * GPU_BATCH_CELLS * np.dtype(self.dtype).itemsize
        return device_name.partition(":")[0]

    def to_device(self, block: Block, tile: Tile) -> Block:
        return replace(block, stored=tile.device.put(block.stored))

    def predict(self, block: Block, device: Device, confidence: bool) -> Winners:
        shape, pixels = block.stored.shape[1:], block.stored[0].size
        winners = device.empty((pixels,), np.uint8)
        shares = device.empty((pixels if confidence else 0,), np.float32)

        def decide_batch(weights: Weights, values: Array, part: slice) -> None:
            best, share = self.decide(device.xp, weights, values, confidence)
            winners[part] = best[: part.stop - part.start]
            if share is not None:
                shares[part] = share[: part.stop - part.start]

        self._for_each_batch(block, device, decide_batch)
        return Winners(device.get(winners.reshape(shape)), device.get(shares.reshape(shape)) if confidence else None)

    def predict_proba(self, block: Block, device: Device) -> Array:
        probabilities = device.empty((self._classes, block.stored[0].size), np.float32)

        def softmax_batch(weights: Weights, values: Array, part: slice) -> None:
            exponentials = _exponentials(device.xp, self.logits(device.xp, weights, values))
            softmax = exponentials / exponentials.sum(axis=1, keepdims=True)
            probabilities[:, part] = softmax[: part.stop - part.start].T

        self._for_each_batch(block, device, softmax_batch)
        return probabilities.reshape(self._classes, *block.stored.shape[1:])

    def _for_each_batch(self, block: Block, device: Device, work: Callable[[Weights, Array, slice], None]) -> None:
        """Every batch has one shape, padded if need be, so that rounding cannot depend on the tiles."""
        stored, pixels = device.put(block.stored), block.stored[0].size
        weights = {name: device.put_constant(array) for name, array in self._weights.items()}
        if block.bands not in self._tables:
            self._tables[block.bands] = self._scaling.table(block.bands)
        table = self._tables[block.bands]
        cells = CPU_BATCH_CELLS if device.name == "cpu" else GPU_BATCH_CELLS
        batch_size = 1 << min(max(6, (cells // self._width).bit_length() - 1), 18)

        def run_batches(begin: int, end: int) -> None:
            for first in range(begin, end, batch_size):
                values = standardise(stored, table, first, batch_size, LIMIT).astype(self.dtype, copy=False)
                work(weights, values, slice(first, min(first + batch_size, pixels)))

        device.share(pixels, run_batches, batch_size)


def _exponentials(xp: Any, logits: Array) -> Array:
    return xp.exp(logits - logits.max(axis=1, keepdims=True))
