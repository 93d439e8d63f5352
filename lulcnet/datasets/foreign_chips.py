"""Reads a user's torch or torchgeo dataset as labelled chips, so that any kind of model can learn from it."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.windows import Window
from torchgeo.datasets import GeoDataset

from lulcnet.errors import InputError, first_line
from lulcnet.geo.grid import Grid
from lulcnet.io.band import Band
from lulcnet.legends.legend import MAX_CODE
from lulcnet.sampling.chip_folders import FEW_CHIPS
from lulcnet.sampling.labels import UNLABELLED, RasterizedLabels, spatial_blocks
from lulcnet.series.imagery import Block, Image
from lulcnet.series.years import Year

GEO_CHIP = 256
"""The side of the chips that a GeoDataset is cut into."""
RECENT_CHIPS = 32
_reading = threading.Lock()
"""torchgeo's datasets share open files, which two threads must not read at once."""


@dataclass(frozen=True)
class Item:
    """One sample of the dataset."""

    key: Any
    grid: Grid | None = None
    """None where the dataset has no coordinates."""
    place: Window | None = None
    """Where it lies in the whole dataset, in pixels."""


class ForeignDataset:
    def __init__(self, dataset: Any, name: str, nodata: float | None) -> None:
        self.name, self._dataset, self._nodata = name, dataset, nodata
        self._recent: dict[int, tuple[NDArray[np.float32], NDArray[np.int32]]] = {}
        if isinstance(dataset, GeoDataset):
            self.items, self.extent = _lattice(dataset)
        elif hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__"):
            self.items, self.extent = [Item(index) for index in range(len(dataset))], None
        else:
            raise InputError(f"{name} is a {type(dataset).__name__}, not a dataset with a length and an index.")
        if not self.items:
            raise InputError(f"{name} is empty. Check its arguments.")
        self.band_names = _band_names(dataset, len(self.read(0)[0]))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_recent": {}}

    def read(self, number: int) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        """An item's values, NaN where missing; and its mask, `UNLABELLED` where it is negative or nodata."""
        with _reading:
            if number not in self._recent:
                self._recent = dict(list(self._recent.items())[-RECENT_CHIPS:]) | {number: self._arrays(number)}
            return self._recent[number]

    def _arrays(self, number: int) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        what = f"Sample {number} of {self.name}"
        try:
            sample = self._dataset[self.items[number].key]
        except Exception as error:  # the user's code may raise anything
            raise InputError(f"{what} cannot be read: {type(error).__name__}: {first_line(error)}") from error
        if isinstance(sample, tuple | list):
            sample = dict(zip(("image", "mask"), sample, strict=False))
        if not isinstance(sample, Mapping) or not {"image", "mask"} <= sample.keys():
            raise InputError(f"{what} lacks an image or a mask. Join imagery and labels with &.")
        image, mask = np.array(np.asarray(sample["image"]), np.float32), np.asarray(sample["mask"], np.float64)
        mask = mask[0] if mask.ndim == 3 and len(mask) == 1 else mask
        bands = len(getattr(self, "band_names", image))
        if image.ndim != 3 or image.shape != (bands, *mask.shape):
            raise InputError(
                f"{what} has an image of the shape {image.shape} and a mask of {mask.shape}. They must be "
                "(bands, rows, cols) and (rows, cols), with the same bands in every sample."
            )
        is_labelled = (mask >= 0) & (mask != self._nodata)
        if (mask[is_labelled] % 1).any() or (mask[is_labelled] > MAX_CODE).any():
            raise InputError(f"{what} has a mask that does not hold whole numbers up to {MAX_CODE}. Give class codes.")
        image[~np.isfinite(image) | ~np.asarray(sample.get("observed", True))] = np.nan
        return image, np.where(is_labelled, mask, UNLABELLED).astype(np.int32)


def _lattice(dataset: GeoDataset) -> tuple[list[Item], Window]:
    """Chips that stop at each entry's edge. torchgeo fills what lies beyond with 0, which would read as a class."""
    (across, down), (west, south, east, north) = dataset.res, dataset.index.total_bounds
    crs = CRS.from_wkt(dataset.crs.to_wkt()) if dataset.crs else None
    items = []
    for time, (left, bottom, right, top) in zip(dataset.index.index, dataset.index.bounds.to_numpy(), strict=True):
        size = math.floor((right - left) / across + 1e-6), math.floor((top - bottom) / down + 1e-6)
        entry = Grid(crs, Affine(across, 0, left, 0, -down, top), *size)
        for row in range(0, entry.height, GEO_CHIP):
            for col in range(0, entry.width, GEO_CHIP):
                grid = entry.crop(Window(col, row, min(GEO_CHIP, entry.width - col), min(GEO_CHIP, entry.height - row)))
                x_min, y_min, x_max, y_max = grid.bounds()
                place = Window(round((x_min - west) / across), round((north - y_max) / down), grid.width, grid.height)
                items.append(
                    Item((slice(x_min, x_max), slice(y_min, y_max), slice(time.left, time.right)), grid, place)
                )
    return items, Window(0, 0, max(1, round((east - west) / across)), max(1, round((north - south) / down)))


def attribute_of(dataset: Any, name: str) -> list[Any]:
    """An attribute of a dataset, or else of those that it joins or wraps."""
    if getattr(dataset, name, None) is not None:
        return [getattr(dataset, name)]
    inner = getattr(dataset, "datasets", None) or ([dataset.dataset] if hasattr(dataset, "dataset") else [])
    return [value for part in inner for value in attribute_of(part, name)]


def _band_names(dataset: Any, count: int) -> list[str]:
    for names in attribute_of(dataset, "bands"):
        if isinstance(names, list | tuple) and len(set(map(str, names))) == len(names) == count:
            return list(map(str, names))
    return [f"band_{index + 1}" for index in range(count)]


class ForeignImage(Image):
    def __init__(self, source: ForeignDataset, number: int, shape: tuple[int, ...]) -> None:
        self._source, self._number = source, number
        self.name, self.recipe = f"sample {number} of {source.name}", None
        self.grid = source.items[number].grid or Grid(None, Affine.identity(), shape[1], shape[0])
        self.bands = {name: Band(name) for name in source.band_names}
        if shape != (self.grid.height, self.grid.width):
            raise InputError(f"{source.name} changes the size of its chips. Leave cropping and resizing out of it.")

    @property
    def identity(self) -> Any:
        return self.name

    def bytes_per_pixel(self, names: Sequence[str]) -> int:
        return 4 * (len(self.bands) + len(names))

    def read(self, window: Window, names: Sequence[str], device: str = "cpu") -> Block:
        values = self._source.read(self._number)[0][:, *window.toslices()]
        picked = np.ascontiguousarray(values[[self._source.band_names.index(name) for name in names]])
        return Block(picked, tuple(self.bands[name] for name in names), np.asarray(~np.isnan(picked).all(axis=0)))


@dataclass(frozen=True)
class ForeignMask:
    source: ForeignDataset
    number: int
    code_of: NDArray[np.int32] = field(repr=False)
    """The class code for each value of the masks. Its last entry is `UNLABELLED`."""

    def may_cover(self, window: Window) -> bool:
        return True

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        mask, place = self.source.read(self.number)[1], self.source.items[self.number].place
        if place is not None:  # one place is held out with all its dates
            return RasterizedLabels(
                self.code_of[mask[window.toslices()]], spatial_blocks(place, self.source.extent)[window.toslices()]
            )
        groups = np.full(mask.shape, 4 * self.number)
        if len(self.source.items) < FEW_CHIPS:
            groups[len(mask) // 2 :] += 2
            groups[:, mask.shape[1] // 2 :] += 1
        return RasterizedLabels(self.code_of[mask[window.toslices()]], groups[window.toslices()])
