"""Applies a segmentation network to a tile, chip by chip.

The tile's stored numbers go to the device once. Chips are cut and standardised there, and only the classes come back.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from rasterio.windows import Window
from torch import Tensor, nn

from cuda_filters.device import Array
from lulcnet.datasets.scaling import LIMIT, Scaling
from lulcnet.errors import first_line
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import overlap, window_slices
from lulcnet.io.band import NODATA
from lulcnet.messages import notice
from lulcnet.models.base import Precision
from lulcnet.models.chip_layout import ChipLayout
from lulcnet.models.classifier import Classifier, Winners
from lulcnet.models.member import Member
from lulcnet.models.networks import torch_devices
from lulcnet.models.networks.batch_norm import fold_batch_norms
from lulcnet.models.networks.segmentation import IS_CHANNELS_LAST, channels_last, logits_of
from lulcnet.models.networks.weights import restore_network
from lulcnet.series.imagery import Block

if TYPE_CHECKING:
    from lulcnet.models.chip_network import ChipNetwork
    from lulcnet.models.onnx_graph import OnnxValue

GPU_BATCH_PIXELS = 1 << 20
ACTIVATION_BYTES = 500
"""About what a U-Net holds at once for each pixel of a chip."""
_TYPES = {"32": torch.float32, "bf16": torch.bfloat16, "16": torch.float16}
_loading = threading.Lock()

ChipResult: TypeAlias = Callable[[Tensor, tuple[slice, slice], tuple[slice, slice]], None]
"""Gets a chip's logits (rows, cols, classes), and where its middle lies in the chip and in the tile."""


class ChipClassifier(Classifier):
    def __init__(
        self,
        member: Member,
        scaling: Scaling,
        kind: "ChipNetwork",
        layout: ChipLayout,
        precision: Precision,
    ) -> None:
        self._bands = len(scaling.fill)
        self._member, self._scaling, self._kind, self._layout = member, scaling, kind, layout
        self._training_chip, self._dtype = kind.chip, _TYPES.get(precision)
        self._networks: dict[str, nn.Module] = {}
        self._batch_pixels = GPU_BATCH_PIXELS
        self.halo = layout.margin
        self._budget_for(0)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_networks": {}}

    def _budget_for(self, batch_pixels: int) -> None:
        pixels = max(batch_pixels, max(self._layout.chip, self._layout.whole) ** 2)
        self.fixed_bytes = pixels * (ACTIVATION_BYTES + 16 * self._bands)

    def _type(self, device: torch.device) -> torch.dtype:
        return self._dtype or torch_devices.reduced_type(device)

    def prepare(self, device_name: str) -> Any:
        device = torch_devices.torch_device(device_name)
        # The driver of a cluster may lack the workers' GPUs, and float16 is what every one of them has.
        is_here = device.type != "cuda" or torch.cuda.is_available()
        self._dtype = self._type(device) if is_here else self._dtype or torch.float16
        self._budget_for(0 if device_name == "cpu" else self._batch_pixels)
        code = self._kind.code_identity()
        return device.type, str(self._dtype), self._layout, *([code] if code else [])

    def _network(self, device: torch.device) -> nn.Module:
        with _loading:
            if str(device) not in self._networks:
                network = restore_network(self._kind, self._member, self._bands)
                if hasattr(network, IS_CHANNELS_LAST):  # a user's network may refer to its layers in any way
                    shape = 1, self._bands, self._training_chip, self._training_chip
                    network = channels_last(fold_batch_norms(network, shape))
                for layer in network.modules():
                    if isinstance(layer, nn.Conv2d):  # or autocast would convert them again for each chip
                        layer.to(self._type(device))
                self._networks[str(device)] = network.to(device)
            return self._networks[str(device)]

    def input_window(self, tile: Tile) -> Window:
        chips = self._layout.chips(tile)
        first, last = chips[0][0], chips[-1][0]
        size = last.col_off + last.width - first.col_off, last.row_off + last.height - first.row_off
        return overlap(Window(first.col_off, first.row_off, *size), tile.grid.whole)

    @contextmanager
    def _on_device(self, tile: Tile) -> Iterator[torch.device]:
        """The runner answers a `MemoryError` with smaller tiles, but torch's own is a `RuntimeError`."""
        device = torch_devices.torch_device(tile.device_name)
        exact = torch_devices.full_float32() if self._type(device) == torch.float32 else nullcontext()
        try:
            with torch.inference_mode(), torch_devices.thread_stream(device), exact:
                yield device
        except torch.OutOfMemoryError as error:
            raise MemoryError(first_line(error)) from None

    def to_device(self, block: Block, tile: Tile) -> Block:
        if isinstance(block.stored, Tensor):
            return block
        with self._on_device(tile) as device:
            return replace(block, stored=torch_devices.upload(block.stored, device))

    def to_host(self, array: Array, tile: Tile) -> NDArray[Any]:
        with self._on_device(tile):
            return torch_devices.download(array)

    def for_kernels(self, probabilities: Array, tile: Tile) -> Array:
        if tile.device.name == "cpu":  # also on a GPU, if CuPy is not installed
            return self.to_host(probabilities, tile)
        with self._on_device(tile):
            return torch_devices.to_cupy(probabilities, tile.device)

    def _wanted_chips(self, tile: Tile, wanted: NDArray[np.bool_]) -> list[tuple[Window, Window]]:
        return [pair for pair in self._layout.chips(tile) if wanted[window_slices(pair[1], tile.window)].any()]

    def classify(self, block: Block, tile: Tile, wanted: NDArray[np.bool_], confidence: bool) -> Winners:
        chips = self._wanted_chips(tile, wanted)
        with self._on_device(tile) as device:
            winners = torch.zeros(wanted.shape, dtype=torch.uint8, device=device)
            shares = torch.zeros(wanted.shape, device=device) if confidence else None

            def keep_winners(logits: Tensor, in_chip: tuple[slice, slice], in_tile: tuple[slice, slice]) -> None:
                winners[in_tile] = logits[in_chip].max(dim=2).indices
                if shares is not None:
                    shares[in_tile] = logits.softmax(dim=2).amax(dim=2)[in_chip]

            self._run_chips(self.to_device(block, tile), tile, chips, keep_winners)
            return Winners(torch_devices.download(winners), None if shares is None else torch_devices.download(shares))

    def probabilities(self, block: Block, tile: Tile) -> Array:
        return self.wanted_probabilities(block, tile, np.ones((tile.window.height, tile.window.width), bool))

    def wanted_probabilities(self, block: Block, tile: Tile, wanted: NDArray[np.bool_]) -> Array:
        with self._on_device(tile) as device:
            out = torch.zeros((len(self._member.classes), tile.window.height, tile.window.width), device=device)

            def keep_softmax(logits: Tensor, in_chip: tuple[slice, slice], in_tile: tuple[slice, slice]) -> None:
                out[:, *in_tile] = logits.softmax(dim=2)[in_chip].permute(2, 0, 1)

            self._run_chips(self.to_device(block, tile), tile, self._wanted_chips(tile, wanted), keep_softmax)
            return out

    def to_onnx(self, values: "OnnxValue") -> "OnnxValue":
        from lulcnet.models.networks.onnx_export import network_to_onnx
        from lulcnet.models.onnx_steps import by_chip

        network = network_to_onnx(restore_network(self._kind, self._member, self._bands), self._bands, self._layout)
        standard = values.standardised(self._scaling)
        return by_chip(standard, self._layout, lambda chips: values.graph.embed(network, chips))

    def _run_chips(self, block: Block, tile: Tile, chips: Sequence[tuple[Window, Window]], keep: ChipResult) -> None:
        """On a CPU each core takes one chip at a time. A GPU takes batches, which are halved if they do not fit."""
        device, origin = block.stored.device, self.input_window(tile)
        network, dtype = self._network(device), self._type(device)
        table = torch_devices.upload(self._scaling.table(block.bands), device)

        def run_batch(batch: Sequence[tuple[Window, Window]], batch_size: int) -> None:
            values = _standardised_chips(block.stored, origin, [chip for chip, _ in batch], batch_size, table)
            with torch.autocast(device.type, dtype) if dtype != torch.float32 else nullcontext():
                batch_logits = logits_of(network, values)
            for (chip, middle), logits in zip(batch, batch_logits, strict=False):
                classes_last = logits.permute(1, 2, 0).float()  # as they lie in memory
                keep(classes_last, window_slices(middle, chip), window_slices(middle, tile.window))

        def run_singly(begin: int, end: int) -> None:
            with torch.inference_mode(), torch_devices.one_thread():
                for index in range(begin, end):
                    run_batch(chips[index : index + 1], 1)

        if tile.device_name == "cpu":
            tile.device.share(len(chips), run_singly)
            return
        done = 0
        while done < len(chips):
            chip_pixels = chips[0][0].width * chips[0][0].height
            batch_size = 1 << max(0, (self._batch_pixels // chip_pixels).bit_length() - 1)
            try:
                run_batch(chips[done : done + batch_size], batch_size)
                done += batch_size
            except torch.OutOfMemoryError:
                if batch_size == 1:
                    raise
                self._batch_pixels = batch_size // 2 * chip_pixels
                notice("The GPU's memory is short, so the network takes smaller batches. Lower workers= to avoid it.")


def _standardised_chips(
    stored: Tensor, origin: Window, chips: Sequence[Window], batch_size: int, table: Tensor
) -> Tensor:
    """A batch of one shape however many chips are left, since kernels round by shape. It is 0 beyond the raster."""
    batch = stored.new_zeros((batch_size, len(stored), chips[0].height, chips[0].width))
    insides = [overlap(chip, origin) or chip for chip in chips]
    for index, inside in enumerate(insides):
        batch[index, :, : inside.height, : inside.width] = stored[:, *window_slices(inside, origin)]
    scale, offset, *statistics = table.T[:, :, None, None]
    fill, mean, deviation = (column.float() for column in statistics)
    missing = batch.isnan() if batch.is_floating_point() else batch == NODATA
    physical = batch.double().mul_(scale).add_(offset).float()
    values = torch.where(missing, fill, physical).sub_(mean).div_(deviation).clamp_(-LIMIT, LIMIT)
    for index, (chip, inside) in enumerate(zip(chips, insides, strict=True)):
        if inside != chip:
            values[index, :, inside.height :] = 0
            values[index, :, :, inside.width :] = 0
    return values
