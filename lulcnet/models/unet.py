"""Applies a segmentation network without seams.

Chips overlap, and only their middles are used. Their lattice is anchored to the raster, so a pixel
gets its class from the same chip whatever tile it lies in.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from rasterio.windows import Window
from torch import nn

from lulcnet.data.cutter import MULTIPLE, rounded_up
from lulcnet.data.scaling import Scaling
from lulcnet.errors import InputError
from lulcnet.execution.tiles import Tile
from lulcnet.models import networks
from lulcnet.models.classifier import Classifier, Votes
from lulcnet.models.folder import Member
from lulcnet.models.folding import fold_batch_norms
from lulcnet.models.mapper import Chipping
from lulcnet.models.settings import UnetSettings
from lulcnet.raster.grid import overlap, slices
from lulcnet.raster.imagery import Block

GPU_BATCH_PIXELS = 1 << 20
ACTIVATION_BYTES = 500
"""About what a U-Net holds at once for each pixel of a chip."""
_TYPES = {"32": torch.float32, "bf16": torch.bfloat16, "16": torch.float16}
_loading, _per_thread = threading.Lock(), threading.local()


@dataclass(frozen=True)
class Lattice:
    chip: int
    margin: int
    shrinks: bool = True
    """Whether a raster smaller than a chip gets a smaller one."""
    whole: int = 0
    """A raster up to this size is one chip: cutting it would cost more in margins than it saves."""

    def _spans(self, size: int, first: int, length: int) -> Iterator[tuple[int, int, int, int]]:
        """Along one axis: the start and length of each chip that is needed, and of its middle."""
        padded, stride = rounded_up(size), self.chip - 2 * self.margin
        if padded <= max(self.chip, self.whole):
            yield 0, padded if self.shrinks else self.chip, 0, size
            return
        for middle in range(first // stride * stride, first + length, stride):
            yield max(0, min(middle - self.margin, padded - self.chip)), self.chip, middle, stride

    def chips(self, tile: Tile) -> list[tuple[Window, Window]]:
        """Each chip, with the part of the tile that it decides."""
        window = tile.window
        down = self._spans(tile.grid.height, window.row_off, window.height)
        across = self._spans(tile.grid.width, window.col_off, window.width)
        return [
            (Window(x[0], y[0], x[1], y[1]), overlap(Window(x[2], y[2], x[3], y[3]), window))
            for y, x in product(down, across)
        ]


def lattice_for(settings: UnetSettings, chipping: Chipping) -> Lattice:
    """By default, middles of a power of two: they then fill the runner's tiles, and no chip is computed twice."""
    margin = networks.margin_of(settings) if chipping.margin is None else chipping.margin
    if networks.is_local(settings):
        chip = chipping.chip or rounded_up(max(256, 8 * margin) + 2 * margin)
    else:
        chip = chipping.chip or settings.chip
    if chipping.margin is None:
        margin = min(margin, chip // 4)
    if chip % MULTIPLE or 2 * margin >= chip:
        raise InputError(f"chip={chip} must be a multiple of {MULTIPLE}, and more than twice margin={margin}.")
    is_local = networks.is_local(settings)
    return Lattice(chip, margin, is_local, 640 if is_local and not chipping.chip else 0)


def torch_device(name: str) -> torch.device:
    if name != "cpu" and not torch.cuda.is_available():
        raise InputError(f"torch cannot use {name}. Install a build of torch for CUDA, or use device=cpu.")
    return torch.device(name)


class _OneThread:
    """Chips, not a chip's layers, are spread over the cores: it is faster, and alike for any number of them."""

    def __init__(self) -> None:
        self._usual = torch.get_num_threads()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        torch.get_num_threads()  # torch sets a thread up at its first call, which would undo the next line
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(self._usual)


_one_thread = _OneThread()


class UnetClassifier(Classifier):
    def __init__(self, member: Member, settings: UnetSettings, chipping: Chipping) -> None:
        networks.check_weights(member, settings)
        self._member, self._settings, self._dtype = member, settings, _TYPES.get(chipping.precision)
        self._scaling, self._lattice = Scaling.from_weights(member.weights), lattice_for(settings, chipping)
        self._loaded: dict[str, nn.Module] = {}
        self.halo = self._lattice.margin
        self.fixed_bytes = max(self._lattice.chip, self._lattice.whole) ** 2 * (
            ACTIVATION_BYTES + 16 * len(member.weights["fill"])
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_loaded": {}}

    def _type(self, device: torch.device) -> torch.dtype:
        return self._dtype or networks.reduced_type(device)

    def settle(self, device_name: str) -> Any:
        device = torch.device(device_name)
        # The driver of a cluster may lack the workers' GPUs, and float16 is what every one of them has.
        is_here = device.type == "cpu" or torch.cuda.is_available()
        self._dtype = self._type(device) if is_here else self._dtype or torch.float16
        return device.type, str(self._dtype), self._lattice

    def _network(self, device: torch.device) -> nn.Module:
        with _loading:
            if str(device) not in self._loaded:
                bands = len(self._scaling.fill)
                network = networks.build(self._settings, bands, len(self._member.classes))
                network.load_state_dict(networks.state_of(self._member))
                network = fold_batch_norms(network.eval(), (1, bands, self._settings.chip, self._settings.chip))
                for layer in network.modules():
                    if isinstance(layer, nn.Conv2d):  # or autocast would convert them again for each chip
                        layer.to(self._type(device))
                self._loaded[str(device)] = networks.channels_last(network).to(device)
            return self._loaded[str(device)]

    def reach(self, tile: Tile) -> Window:
        chips = self._lattice.chips(tile)
        first, last = chips[0][0], chips[-1][0]
        size = last.col_off + last.width - first.col_off, last.row_off + last.height - first.row_off
        return overlap(Window(first.col_off, first.row_off, *size), tile.grid.whole)

    def classify(self, block: Block, tile: Tile, wanted: NDArray[np.bool_], confidence: bool) -> Votes:
        device, reach = torch_device(tile.device_name), self.reach(tile)
        block = replace(block, stored=block.on_host())
        chips = [pair for pair in self._lattice.chips(tile) if wanted[slices(pair[1], tile.window)].any()]
        winners, shares = np.zeros(wanted.shape, np.uint8), np.zeros(wanted.shape, np.float32)
        first = self._lattice.chips(tile)[0][0]
        batch = 1 if device.type == "cpu" else max(1, GPU_BATCH_PIXELS // (first.width * first.height))

        def work(begin: int, end: int) -> None:
            for start in range(begin, end, batch):
                own = chips[start : min(start + batch, end)]
                logits = self.logits(self._inputs(block, reach, [chip for chip, _ in own], batch), device)
                for (chip, middle), whole in zip(own, logits, strict=False):
                    # With the classes last, as they lie in memory.
                    scores, at, within = (
                        whole.permute(1, 2, 0).float(),
                        slices(middle, tile.window),
                        slices(middle, chip),
                    )
                    winners[at] = scores[within].max(dim=2).indices.to(torch.uint8).cpu().numpy()
                    if confidence:
                        shares[at] = scores.softmax(dim=2).amax(dim=2)[within].cpu().numpy()

        def shared(begin: int, end: int) -> None:
            with torch.inference_mode(), _own_stream(device), _one_thread():
                work(begin, end)

        self._network(device)
        tile.device.share(len(chips), shared, batch)
        return winners, shares if confidence else None

    def _inputs(self, block: Block, reach: Window, chips: Sequence[Window], batch: int) -> torch.Tensor:
        """A batch of one shape however many chips are left, since kernels round by shape."""
        values = np.zeros((batch, chips[0].height, chips[0].width, len(block.bands)), np.float32)
        for own, chip in zip(values, chips, strict=False):
            inside = overlap(chip, reach)
            physical = replace(block, stored=block.stored[:, *slices(inside, reach)]).physical()
            own[slices(inside, chip)] = np.moveaxis(self._scaling.standard(physical), 0, -1)
        return torch.from_numpy(values).permute(0, 3, 1, 2)

    def logits(self, values: torch.Tensor, device: torch.device) -> torch.Tensor:
        dtype = self._type(device)
        with torch.autocast(device.type, dtype, enabled=dtype != torch.float32):
            return networks.logits_of(self._network(device), values.to(device))


def _own_stream(device: torch.device) -> AbstractContextManager[Any]:
    """On a GPU, one tile's copies then overlap another's convolutions."""
    if device.type == "cpu":
        return nullcontext()
    streams = vars(_per_thread)  # torch pools memory by stream, so a thread keeps its own
    if str(device) not in streams:
        streams[str(device)] = torch.cuda.Stream(device)  # type: ignore[no-untyped-call]
    return torch.cuda.stream(streams[str(device)])
