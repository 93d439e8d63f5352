"""Features to train on or classify: lulcnet's own mosaics, or the user's imagery."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.geo.grid import Grid, check_size, covering, union
from lulcnet.io.band import NODATA, Band
from lulcnet.io.footprint import Footprint
from lulcnet.io.raster_files import RasterFile, read_header
from lulcnet.io.raster_reading import read_layers
from lulcnet.io.raster_search import find_rasters, natural_sort_key
from lulcnet.messages import notice
from lulcnet.registry import Registry
from lulcnet.series.image_layers import image_layers
from lulcnet.series.overlaps import check_tiles
from lulcnet.series.years import Year, common_grid, note_order, select_years, skip_undated, years_of_files
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location

CLEAR_COUNT = "clear_count"
_BANDS_AT_ONCE = 8
RECIPE_TAG = "LULCNET_RECIPE"
ON_DEMAND_FILE = "mosaic.json"
"""All that ``mosaic keep=false`` writes: the keys from which the features are computed when they are read."""
OPENERS: Registry[Callable[[Location, str, Years | None], "Imagery"]] = Registry(
    "features/on_demand.py", "lulcnet.imagery"
)
"""By the name of such a file, the function that opens its folder."""


@dataclass(frozen=True)
class Block:
    """A window of features."""

    stored: Any
    """(bands, rows, cols): int16 with `NODATA`, or float32 with NaN. On the host or on a GPU."""
    bands: tuple[Band, ...]
    observed: NDArray[np.bool_]
    """The pixels that have any observation; the others get no class."""

    def on_host(self) -> NDArray[Any]:
        return np.asarray(self.stored if isinstance(self.stored, np.ndarray) else self.stored.get())

    def physical(self) -> NDArray[np.float32]:
        return np.stack([band.physical(plane) for band, plane in zip(self.bands, self.on_host(), strict=True)])


class Image(ABC):
    """One year's features, in files or computed on demand."""

    name: str
    """The image's name, for messages."""
    grid: Grid
    bands: dict[str, Band]
    recipe: dict[str, Any] | None
    """How `mosaic` made the features, with their ``radiometry``; None for other imagery."""

    @property
    @abstractmethod
    def identity(self) -> Any:
        """The values that identify it in fingerprints."""

    @abstractmethod
    def bytes_per_pixel(self, names: Sequence[str]) -> int:
        """The memory that `read` needs."""

    @abstractmethod
    def read(self, window: Window, names: Sequence[str], device: str = "cpu") -> Block:
        """The named bands. Computed ones stay on `device`; stored ones come on the host."""

    def read_where(self, window: Window, names: Sequence[str], wanted: NDArray[np.bool_]) -> Block:
        """Like `read` on the CPU, but only the `wanted` pixels need be right. Computed features then cost less."""
        return self.read(window, names)

    @property
    def has_radar(self) -> bool:
        """If so, whether a pixel is observed depends on the bands: see `measured_pixels`."""
        return bool(self.recipe and self.recipe.get("radar_sensors"))

    def fixed_bytes(self, device: str) -> int:
        """More memory that `read` needs on a device, whatever the size of the window."""
        return 0

    def covers(self, window: Window) -> bool:
        """False if it is known, without reading, that nothing in a window was observed."""
        return True

    def require(self, names: Sequence[str]) -> None:
        missing = [name for name in names if name not in self.bands]
        if missing:
            raise InputError(
                f"{self.name} lacks the band {join_names(missing)}. {suggestion(missing[0], self.bands)} "
                "Use features with that band, or a model without it."
            )


class StoredImage(Image):
    def __init__(self, files: Sequence[RasterFile], grid: Grid, nodata: float | None = None) -> None:
        """In files that declare no nodata, a pixel with `nodata` in all its bands is missing."""
        is_undeclared = all(value is None for file in files for value in file.nodata)
        if nodata is None and files[0].embedding == "tessera":
            nodata = 0  # no embedding is zero in every band
        self._frame = nodata if is_undeclared else None
        self.name, self.grid, self.files = join_names((file.path for file in files), 2), grid, tuple(files)
        self._layers = {layer.name: layer for layer in image_layers(files)}
        if not files[0].embedding:  # their tiles overlap where UTM zones meet
            tiles = next(iter(self._layers.values())).pieces
            check_tiles(tiles, grid, f"the imagery in {files[0].path.parent}", are_classes=False)
        firsts = {name: layer.pieces[0] for name, layer in self._layers.items()}
        self.bands = {
            name: Band(name, piece.file.scales[piece.index - 1], piece.file.offsets[piece.index - 1])
            for name, piece in firsts.items()
        }
        self.recipe = _recipe_in(files[0])
        self._is_whole = all(np.can_cast(file.dtype, np.int16) for file in files)

    @property
    def identity(self) -> Any:
        return [file.identity for file in self.files], self.grid.as_json(), self._frame

    @cached_property
    def _footprint(self) -> Footprint:
        return Footprint(self.grid, self._layers.values())

    def covers(self, window: Window) -> bool:
        return self._footprint.covers(window)

    def bytes_per_pixel(self, names: Sequence[str]) -> int:
        return (len(names) + 1) * (4 if self._is_whole else 12)

    def read(self, window: Window, names: Sequence[str], device: str = "cpu") -> Block:
        wanted = [*names, CLEAR_COUNT] if CLEAR_COUNT in self.bands else list(names)
        dtype, fill = (np.int16, NODATA) if self._is_whole else (np.float32, np.nan)
        stored = read_layers([self._layers[name] for name in wanted], self.grid, window, dtype, fill)
        if self._frame is not None:
            stored[:, self._framed(stored, wanted, window, fill)] = fill
        if self.has_radar and self._is_whole:
            observed = measured_pixels(stored, wanted)
        elif CLEAR_COUNT in self.bands:
            observed = stored[-1] > 0
        else:
            observed = np.asarray((stored != NODATA if self._is_whole else ~np.isnan(stored)).any(axis=0))
        return Block(stored[: len(names)], tuple(self.bands[name] for name in names), observed)

    def _framed(self, stored: NDArray[Any], names: Sequence[str], window: Window, fill: float) -> NDArray[np.bool_]:
        """The pixels with the fill value in every band. One dark band is not enough, so the other bands count too."""
        framed: NDArray[np.bool_] = (stored == self._frame).all(axis=0)
        others = [layer for name, layer in self._layers.items() if name not in names]
        at_once = max(len(names), _BANDS_AT_ONCE)
        for start in range(0, len(others), at_once):
            if framed.any():
                more = read_layers(others[start : start + at_once], self.grid, window, stored.dtype, fill)
                framed &= (more == self._frame).all(axis=0)
        return framed


def _recipe_in(file: RasterFile) -> dict[str, Any] | None:
    with suppress(ValueError):
        recipe = json.loads(file.tags.get(RECIPE_TAG, "null"))
        if isinstance(recipe, dict | None):
            return recipe
    raise InputError(f"The tag {RECIPE_TAG} of {file.path} is damaged. Make the mosaic again.")


def measured_pixels(stored: NDArray[Any], names: Sequence[str]) -> NDArray[np.bool_]:
    """A mosaic's pixels with a value in any of these bands. Radar sees pixels that `CLEAR_COUNT` does not count."""
    measured = np.zeros(stored.shape[1:], bool)
    for plane, name in zip(stored, names, strict=True):
        if name not in (CLEAR_COUNT, "slope"):
            measured |= plane != NODATA
    return measured


@dataclass(frozen=True)
class Imagery:
    """An image a year, on one grid."""

    grid: Grid
    images: dict[Year, Image]

    @property
    def first(self) -> Image:
        return next(iter(self.images.values()))


def _grid_of(files: Sequence[RasterFile], what: str) -> Grid:
    """Embeddings come in tiles of several UTM zones or lattices, which are read onto that of the first by name."""
    grids = [file.grid for file in sorted(files, key=lambda file: natural_sort_key(file.path))]
    if not all(file.embedding and file.grid.crs for file in files) or union(grids):
        return common_grid(files)
    grid = covering(grids)
    check_size(grid, what)
    notice(f"The tiles of {what} are on several grids. They are read by nearest neighbour onto {grid}.")
    return grid


def is_on_demand(sources: Sources) -> bool:
    """Whether ``features=`` names a folder that ``mosaic keep=false`` wrote."""
    return len(sources) == 1 and sources[0].is_dir() and (sources[0] / ON_DEMAND_FILE).is_file()


def open_imagery(
    sources: Sources, key: str = "features", years: Years | None = None, nodata: float | None = None
) -> Imagery:
    """Open an image for each year. `nodata` is the fill value of imagery that declares none."""
    if is_on_demand(sources):
        return OPENERS[ON_DEMAND_FILE](sources[0], key, years)
    files = [read_header(path) for path in find_rasters(sources, key)]
    what = f"{key}={join_names(sources, 3)}"
    named = years_of_files(files, years)
    if years and not any(named):
        if len(years) not in (1, len(files)):
            raise InputError(
                f"{what} has {len(files)} files with no year in their names, but years= gives {len(years)}."
            )
        named = [years.as_given[index % len(years)] for index in range(len(files))]
        if len(years) > 1:
            note_order(files, named, sources, what)
    by_year: dict[Year, list[RasterFile]] = {}
    for year, file in zip(named, files, strict=True):
        by_year.setdefault(year, []).append(file)
    if any(named):
        skip_undated(by_year.pop(None, []))
    by_year = select_years(by_year, years, what)
    grid = _grid_of([file for year_files in by_year.values() for file in year_files], what)
    images = {year: StoredImage(year_files, grid, nodata) for year, year_files in by_year.items()}
    first = next(iter(images.values()))
    if len(first.bands) > first.files[0].count and not set(sources) >= {file.path for file in first.files}:
        notice(f"{what} is read as one image of the bands {join_names(first.bands, 20)}. bands= picks some.")
    counts = {len(image.bands): year for year, image in images.items() if "band_1" in image.bands}
    if len(counts) > 1:
        shown = join_names(f"{count} in {year}" for count, year in counts.items())
        notice(f"{what} has other numbers of unnamed bands ({shown}), which are paired by position. Name the bands.")
    return Imagery(grid, dict(images.items()))
