"""Context for a model of single pixels: the mean and standard deviation of each band in windows around the pixel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array, Device
from cuda_filters.neighbourhood import Slices, with_context
from lulcnet.errors import InputError
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import window_slices
from lulcnet.io.band import Band
from lulcnet.models.base import InferenceOptions, ModelKind
from lulcnet.models.classifier import Classifier, Winners
from lulcnet.models.member import Member
from lulcnet.series.imagery import Block

if TYPE_CHECKING:
    from lulcnet.models.onnx_graph import OnnxValue

MAX_WINDOWS = 8
SCRATCH_BYTES = 40
"""What the kernels need for each pixel, beside their result."""


def check_context(kind: ModelKind) -> None:
    sides = kind.context
    if sides and kind.needs_images:
        raise InputError(f"model={kind.kind} sees a pixel's neighbours already. Leave model.context= out.")
    if any(side % 2 == 0 for side in sides) or len(set(sides)) < len(sides) or len(sides) > MAX_WINDOWS:
        raise InputError(f"model.context= takes up to {MAX_WINDOWS} different odd sides, such as [3,9,27].")


def context_bands(bands: Sequence[Band], sides: Sequence[int]) -> tuple[Band, ...]:
    """What a member with context takes, in order. These are all physical values."""
    around = [f"{band.name} ({measure} {side})" for side in sides for measure in ("mean", "sd") for band in bands]
    return tuple(map(Band, [*(band.name for band in bands), *around]))


@lru_cache(maxsize=16)
def _scaling(bands: tuple[Band, ...]) -> NDArray[np.float64]:
    return np.array([(band.scale, band.offset) for band in bands], np.float64)


def add_context(block: Block, sides: Sequence[int], inner: Slices, device: Device) -> Block:
    """The `context_bands` of a window of a block."""
    stored = with_context(device.put(block.stored), _scaling(block.bands), sides, inner)
    return Block(stored, context_bands(block.bands, sides), block.observed[inner])


class ContextClassifier(Classifier):
    """Computes the context on the device, and hands it to the member's own classifier."""

    def __init__(self, classifier: Classifier, sides: Sequence[int], inputs: int) -> None:
        self._classifier, self._sides = classifier, sides
        self.halo = max(sides) // 2
        self.bytes_per_pixel = classifier.bytes_per_pixel + 8 * inputs + SCRATCH_BYTES

    def prepare(self, device_name: str) -> Any:
        prepared = self._classifier.prepare(device_name)
        self.fixed_bytes = self._classifier.fixed_bytes
        return prepared

    def to_device(self, block: Block, tile: Tile) -> Block:
        return replace(block, stored=tile.device.put(block.stored))

    def _inputs(self, block: Block, tile: Tile) -> Block:
        return add_context(block, self._sides, window_slices(tile.window, self.input_window(tile)), tile.device)

    def probabilities(self, block: Block, tile: Tile) -> Array:
        return self._classifier.probabilities(self._inputs(block, tile), tile)

    def wanted_probabilities(self, block: Block, tile: Tile, wanted: NDArray[np.bool_]) -> Array:
        return self._classifier.wanted_probabilities(self._inputs(block, tile), tile, wanted)

    def classify(self, block: Block, tile: Tile, wanted: NDArray[np.bool_], confidence: bool) -> Winners:
        return self._classifier.classify(self._inputs(block, tile), tile, wanted, confidence)

    def to_onnx(self, values: "OnnxValue") -> "OnnxValue":
        from lulcnet.models import onnx_steps

        return self._classifier.to_onnx(onnx_steps.with_context(values, self._sides))


def load_classifier(kind: ModelKind, member: Member, bands: int, options: InferenceOptions) -> Classifier:
    """A member's classifier for the model's own bands, whether or not it was fitted with context."""
    check_context(kind)
    inputs = kind.input_bands(bands)
    classifier = kind.load(member, inputs, options)
    return ContextClassifier(classifier, kind.context, inputs) if kind.context else classifier
