"""What a job is, and what a worker does with one tile of it: compute, and write drafts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.classes import distinct
from lulcnet.execution.drafts import WORK, Draft, digest_of, drafting
from lulcnet.execution.memory import LEAST_SIDE
from lulcnet.execution.tallies import Tally, add_tallies, save_tally
from lulcnet.execution.tiles import OnTile, Tile
from lulcnet.raster.grid import Grid, slices
from lulcnet.raster.maps import LEGEND_TAG, with_classes
from lulcnet.raster.vrt import vrt_lines
from lulcnet.raster.writing import Profile, join_cog, write_cog, write_part, write_tile


@dataclass(frozen=True)
class Product:
    """Rasters of one kind: ``<name>.tif`` for each name or, unmerged, ``<name>.vrt`` over tile files."""

    names: tuple[str, ...]
    profile: Profile
    merge: bool = True


@dataclass(frozen=True)
class Result:
    """What a tile's work returns."""

    arrays: Sequence[NDArray[Any]] = ()
    """For each product, (names × bands, rows, cols) of the tile's own window, without its halo."""
    tally: Tally | None = None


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
    """Whether the work has a lattice of its own, which tiles of the usual sides fit."""
    covers: Callable[[Window], bool] | None = None
    """False for a window that is all nodata, which then costs nothing."""


@dataclass(frozen=True)
class Task(OnTile):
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
            return [f"{WORK}/{self.job}/{self.tile.name}_{index}.tif"]
        return [f"tiles/{name}/{self.tile.name}.tif" for name in product.names]

    @property
    def tally(self) -> str:
        return f"{WORK}/{self.job}/{self.tile.name}.npy"

    def files(self, job: Job) -> list[str]:
        rasters = [name for pair in enumerate(job.products) for name in self.rasters(*pair)]
        return [*rasters, self.tally] if job.tally_keys else rasters


def _compute(job: Job, tile: Tile) -> Result:
    """The work's result; a tile that does not fit in memory is done in quarters."""
    try:
        return job.work(tile)
    except MemoryError:  # CuPy's OutOfMemoryError is one too
        if max(tile.window.height, tile.window.width) <= LEAST_SIDE:
            raise
    quarters = tile.cut(-(-tile.window.height // 2), -(-tile.window.width // 2))
    results = [_compute(job, quarter) for quarter in quarters]
    arrays = [np.empty((len(a), tile.window.height, tile.window.width), a.dtype) for a in results[0].arrays]
    for quarter, result in zip(quarters, results, strict=True):
        for whole, part in zip(arrays, result.arrays, strict=True):
            whole[:, *slices(quarter.window, tile.window)] = part
    tallies = [result.tally for result in results if result.tally is not None]
    return Result(arrays, add_tallies(tallies, job.tally_keys) if tallies else None)


def do_task(folder: Path, jobs: Mapping[str, Job], task: Task) -> list[Draft]:
    job = jobs[task.job]
    task = replace(task, tile=replace(task.tile, grid=job.grid))  # grids compare faster with themselves
    result = _compute(job, task.tile)
    products = enumerate(zip(job.products, result.arrays, strict=True))
    drafts = [draft for index, (product, array) in products for draft in _write(folder, task, index, product, array)]
    if job.tally_keys and result.tally is not None:
        with drafting(folder, task.tally) as path:
            save_tally(path, add_tallies([result.tally], job.tally_keys))
        drafts.append(Draft(task.tally, path, digest_of(path)))
    return drafts


def _write(folder: Path, task: Task, index: int, product: Product, array: NDArray[Any]) -> Iterator[Draft]:
    unnamed: tuple[int, ...] = ()
    if LEGEND_TAG in product.profile.tags and array.dtype in (np.uint8, np.uint16):
        found = {code for plane in array for code in distinct(np.ascontiguousarray(plane)).tolist()}
        unnamed = tuple(sorted(found - {*product.profile.class_names, product.profile.nodata}))
    names, grid = task.rasters(index, product), task.tile.grid.crop(task.tile.window)
    profile = with_classes(product.profile, unnamed)
    for name, bands in zip(names, np.split(array, len(names)), strict=True):
        with drafting(folder, name) as path:
            if name.startswith(WORK):
                write_part(path, bands)
            else:
                (write_cog if task.is_whole else write_tile)(path, bands, grid, profile)
        yield Draft(name, path, digest_of(path), unnamed)


@dataclass(frozen=True)
class Join:
    """One file to be made from the parts of a job's product."""

    job: str
    name: str
    grid: Grid
    profile: Profile
    parts: Sequence[tuple[Path, Window]]
    first_band: int

    @property
    def peak_bytes(self) -> int:
        """GDAL holds a few rows of blocks, of the image and of its overviews."""
        return 32_000_000 + 3 * 512 * self.grid.width * self.profile.bytes_per_pixel


def join(folder: Path, item: Join) -> Draft:
    vrt = "".join(vrt_lines(item.grid, item.profile, item.parts, item.first_band))
    has_holes = sum(window.width * window.height for _, window in item.parts) < item.grid.width * item.grid.height
    with drafting(folder, item.name) as path:
        join_cog(path, vrt, item.profile, sparse=has_holes)
    return Draft(item.name, path, digest_of(path))
