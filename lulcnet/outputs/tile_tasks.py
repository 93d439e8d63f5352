"""Jobs, and what a worker does with one tile of a job: it computes the tile and stages its files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.classes import distinct
from lulcnet.execution.memory import MIN_SIDE
from lulcnet.execution.tallies import Tally, add_tallies, save_tally
from lulcnet.execution.tiles import Tile, TileItem
from lulcnet.geo.grid import Grid, window_slices
from lulcnet.io.cog_parts import write_part
from lulcnet.io.raster_writing import Cog, Profile, write_cog, write_tile
from lulcnet.outputs.atomic import WORK_FOLDER, StagedFile, digest_of, staging
from lulcnet.outputs.pixel_accounts import Pixels, add_counts, count_nodata
from lulcnet.series.maps import LEGEND_TAG, with_classes
from lulcnet.storage.locations import Location


@dataclass(frozen=True)
class Product:
    """Rasters of one kind: ``<name>.tif`` for each name or, unmerged, ``<name>.vrt`` over tile files."""

    names: tuple[str, ...]
    profile: Profile
    merge: bool = True
    fill: float | None = field(default=None, metadata={"unstored_default": None})
    """The value of the tiles that ``covers`` rules out, if that is not nodata."""


@dataclass(frozen=True)
class Result:
    """What a tile's work returns."""

    arrays: Sequence[NDArray[Any]] = ()
    """For each product, (names × bands, rows, cols) of the tile's own window, without its halo."""
    tally: Tally | None = None
    left_out: Mapping[str, int] | None = None
    """The pixels of the tile's own window that were left out, by reason. By default, the first product's nodata."""


@dataclass(frozen=True, kw_only=True)
class Job:
    name: str
    grid: Grid
    work: Callable[[Tile], Result]
    inputs: Any
    """Everything that the result depends on, as JSON values: settings, and the identities of files."""
    products: tuple[Product, ...] = ()
    tally_keys: int = 0
    """How many leading columns of the tallies are keys; 0 if the work returns none."""
    halo: int = 0
    bytes_per_pixel: int = 1
    """The peak memory of the work."""
    fixed_bytes: int = 0
    """More memory that the work needs for each tile under way, whatever its size."""
    striped: bool = False
    """Whether the inputs are stored in whole-width strips."""
    usual_sides: bool = False
    """Whether to use only the standard tile sides, because the work has a lattice of chips or blocks that they fit."""
    covers: Callable[[Window], bool] | None = None
    """False for a window that is all nodata, which then costs nothing."""
    pixels: Pixels | None = Pixels()
    """How `run_jobs` accounts for the pixels; None for not at all. Without products, the work gives ``left_out``."""


@dataclass(frozen=True)
class Task(TileItem):
    """One tile of one job. It is small: the jobs themselves go to each worker once."""

    job: str

    @property
    def is_whole(self) -> bool:
        return bool(self.tile.window == self.tile.grid.whole)

    def rasters(self, index: int, product: Product) -> list[str]:
        """A file for each of a product's names, or one part that holds them all until they are joined."""
        if self.is_whole:
            return [f"{name}.tif" for name in product.names]
        if product.merge:
            return [f"{WORK_FOLDER}/{self.job}/{self.tile.name}_{index}.part"]
        return [f"tiles/{name}/{self.tile.name}.tif" for name in product.names]

    @property
    def tally(self) -> str:
        return f"{WORK_FOLDER}/{self.job}/{self.tile.name}.npy"

    def files(self, job: Job) -> list[str]:
        rasters = [name for pair in enumerate(job.products) for name in self.rasters(*pair)]
        return [*rasters, self.tally] if job.tally_keys else rasters


def _compute(job: Job, tile: Tile) -> Result:
    """The work's result; a tile that does not fit in memory is done in quarters."""
    try:
        return job.work(tile)
    except MemoryError:  # CuPy's OutOfMemoryError is one too
        if max(tile.window.height, tile.window.width) <= MIN_SIDE:
            raise
    quarters = tile.cut(-(-tile.window.height // 2), -(-tile.window.width // 2))
    results = [_compute(job, quarter) for quarter in quarters]
    arrays = [np.empty((len(a), tile.window.height, tile.window.width), a.dtype) for a in results[0].arrays]
    for quarter, result in zip(quarters, results, strict=True):
        for whole, part in zip(arrays, result.arrays, strict=True):
            whole[:, *window_slices(quarter.window, tile.window)] = part
    tallies = [result.tally for result in results if result.tally is not None]
    counts = [result.left_out for result in results if result.left_out is not None]
    tally = add_tallies(tallies, job.tally_keys) if tallies else None
    return Result(arrays, tally, add_counts(counts) if counts else None)


def _left_out(job: Job, result: Result) -> Mapping[str, int] | None:
    if result.left_out is not None:
        return add_counts([result.left_out])
    if job.pixels is None or not job.products:
        return None
    profile = job.products[0].profile
    return count_nodata(result.arrays[0][:: len(profile.bands)], profile.nodata)


def run_task(folder: Location, jobs: Mapping[str, Job], task: Task) -> list[StagedFile]:
    job = jobs[task.job]
    task = replace(task, tile=replace(task.tile, grid=job.grid))  # grids compare faster with themselves
    result = _compute(job, task.tile)
    products = enumerate(zip(job.products, result.arrays, strict=True))
    staged_files = [
        staged for index, (product, array) in products for staged in _write(folder, task, index, product, array)
    ]
    if job.tally_keys and result.tally is not None:
        with staging(folder, task.tally) as path:
            save_tally(path, add_tallies([result.tally], job.tally_keys))
        staged_files.append(StagedFile(task.tally, path, digest_of(path)))
    if staged_files:
        staged_files[0] = replace(staged_files[0], left_out=_left_out(job, result))
    return staged_files


def _write(folder: Location, task: Task, index: int, product: Product, array: NDArray[Any]) -> Iterator[StagedFile]:
    unnamed: tuple[int, ...] = ()
    if LEGEND_TAG in product.profile.tags and array.dtype in (np.uint8, np.uint16):
        found = {code for plane in array for code in distinct(np.ascontiguousarray(plane)).tolist()}
        unnamed = tuple(sorted(found - {*product.profile.class_names, product.profile.nodata}))
    names, window = task.rasters(index, product), task.tile.window
    rasters = np.split(array, len(product.names))
    if product.merge and not task.is_whole:
        cog = Cog(task.tile.grid, product.profile, product.fill)
        with staging(folder, names[0]) as path:
            write_part(path, [cog.pieces(bands, window) for bands in rasters])
        yield StagedFile(names[0], path, digest_of(path), unnamed)
        return
    grid, profile = task.tile.grid.crop(window), with_classes(product.profile, unnamed)
    for name, bands in zip(names, rasters, strict=True):
        with staging(folder, name) as path:
            (write_cog if task.is_whole else write_tile)(path, bands, grid, profile)
        yield StagedFile(name, path, digest_of(path), unnamed)
