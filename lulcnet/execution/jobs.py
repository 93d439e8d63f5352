"""Tiled work that writes rasters or adds up counts, and goes on where it stopped.

A stage describes each `Job` and calls `run_jobs`. Its ``work`` is a pure function of one tile.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.output import WORK, Output, atomic, fingerprint
from lulcnet.execution.runner import LEAST_SIDE, Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile
from lulcnet.messages import tell
from lulcnet.raster.grid import Grid, slices
from lulcnet.raster.writing import Profile, join_cog, sidecar_text, vrt_text, write_cog, write_part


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
    striped: bool = False
    """Whether the inputs are stored in whole-width strips."""
    covers: Callable[[Window], bool] | None = None
    """False for a window that is all nodata, which then costs nothing."""


@dataclass(frozen=True)
class _Task:
    """One tile of one job, and where its files go."""

    job: Job
    tile: Tile
    folder: Path

    @property
    def device_name(self) -> str:
        return self.tile.device_name

    @property
    def is_whole(self) -> bool:
        return bool(self.tile.window == self.job.grid.whole)

    def rasters(self, index: int) -> list[str]:
        """A file for each of a product's names, or one part that holds them all until they are joined."""
        product = self.job.products[index]
        if self.is_whole:
            return [f"{name}.tif" for name in product.names]
        if product.merge:
            return [f"{WORK}/{self.job.name}/{self.tile.name}_{index}.tif"]
        return [f"tiles/{name}/{self.tile.name}.tif" for name in product.names]

    @property
    def tally(self) -> str:
        return f"{WORK}/{self.job.name}/{self.tile.name}.npy"

    @property
    def files(self) -> list[str]:
        rasters = [name for index in range(len(self.job.products)) for name in self.rasters(index)]
        return [*rasters, self.tally] if self.job.tally_keys else rasters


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


def _do(task: _Task) -> None:
    job = task.job
    result = _compute(job, task.tile)
    for index, (product, array) in enumerate(zip(job.products, result.arrays, strict=True)):
        names = task.rasters(index)
        for name, bands in zip(names, np.split(array, len(names)), strict=True):
            with atomic(task.folder, name) as draft:
                if name.startswith(WORK):
                    write_part(draft, bands)
                else:
                    write_cog(draft, bands, job.grid.crop(task.tile.window), product.profile, task.is_whole)
    if result.tally is not None:
        with atomic(task.folder, task.tally) as draft:
            np.save(draft, result.tally)


def _join(folder: Path, item: tuple[str, str, Profile]) -> None:
    name, vrt, profile = item
    with atomic(folder, name) as draft:
        join_cog(draft, vrt, profile)


def run_jobs(output: Output, runner: Runner, jobs: Sequence[Job], label: str) -> dict[str, Tally]:
    """Do what is missing or outdated, and return the summed tally of each job that has one."""
    marks = {job.name: fingerprint(job.inputs, job.grid.as_json(), job.products) for job in jobs}
    open_jobs = [job for job in jobs if not output.keep(job.name, marks[job.name])]
    finals = [name + end for job in open_jobs for p in job.products for name in p.names for end in (".tif", ".vrt")]
    output.check_free(finals)
    tasks = {job.name: _tasks(output, runner, job) for job in open_jobs}
    every = [task for own in tasks.values() for task in own]
    missing = [task for task in every if not all(output.is_current(name, marks[task.job.name]) for name in task.files)]
    if not open_jobs:
        tell(f"{output.folder} is up to date.")
    elif len(missing) < len(every):
        tell(f"Going on: {len(every) - len(missing)} of {len(every)} tiles are already done.")
    for job in open_jobs:
        output.claim((name for task in missing if task.job is job for name in task.files), job.name)
    for _, task in zip(runner.map(_do, missing, label), missing, strict=True):
        output.record(task.files, marks[task.job.name], task.job.name)
    _merge(output, runner, open_jobs, tasks, marks)
    for job in open_jobs:
        _finish(output, job, tasks[job.name], marks[job.name])
    return {job.name: np.load(output.folder / _total(job)) for job in jobs if job.tally_keys}


def _total(job: Job) -> str:
    return f"{WORK}/{job.name}.npy"


def _tasks(output: Output, runner: Runner, job: Job) -> list[_Task]:
    striped = job.striped and all(product.merge for product in job.products)
    tiles = runner.tiles(job.grid, halo=job.halo, bytes_per_pixel=job.bytes_per_pixel, on_device=True, striped=striped)
    shape = [tiles[0].window.height, tiles[0].window.width]
    output.details.setdefault("tiling", {})[job.name] = {"tile": shape, "halo": job.halo, "tiles": len(tiles)}
    wanted = [tile for tile in tiles if job.covers is None or job.covers(tile.window)]
    return [_Task(job, tile, output.folder.absolute()) for tile in wanted or tiles[:1]]


def _merge(
    output: Output, runner: Runner, jobs: Sequence[Job], tasks: dict[str, list[_Task]], marks: dict[str, str]
) -> None:
    items, owners = [], []
    for job in jobs:
        for index, product in enumerate(job.products):
            if not product.merge or tasks[job.name][0].is_whole:
                continue
            parts = [(task.folder / task.rasters(index)[0], task.tile.window) for task in tasks[job.name]]
            for position, name in enumerate(product.names):
                if not output.is_current(f"{name}.tif", marks[job.name]):
                    output.claim([f"{name}.tif"], job.name)
                    vrt = vrt_text(job.grid, product.profile, parts, position * len(product.profile.bands) + 1)
                    items.append((f"{name}.tif", vrt, product.profile))
                    owners.append(job.name)
    joined = runner.map(partial(_join, output.folder.absolute()), items, "Joining tiles")
    for _, (name, *_), owner in zip(joined, items, owners, strict=True):
        output.record([name], marks[owner], owner)


def _finish(output: Output, job: Job, tasks: Sequence[_Task], mark: str) -> None:
    """Write the job's small files, and let go of its parts."""
    kept = []

    def write(name: str, text: str) -> None:
        with output.file(name, mark, job.name) as draft:
            draft.write_text(text, "utf-8")
        kept.append(name)

    for index, product in enumerate(job.products):
        for position, name in enumerate(product.names):
            if product.merge or tasks[0].is_whole:
                kept.append(f"{name}.tif")
                if product.profile.class_names:
                    write(f"{name}.tif.aux.xml", sidecar_text(product.profile))
                continue
            tiles = [(task.rasters(index)[position], task.tile.window) for task in tasks]
            kept += [tile for tile, _ in tiles]
            up = Path(*[".."] * name.count("/"))
            write(f"{name}.vrt", vrt_text(job.grid, product.profile, [(up / tile, at) for tile, at in tiles]))
    if job.tally_keys:
        total = np.load(output.folder / tasks[0].tally)
        for start in range(1, len(tasks), 64):
            more = [np.load(output.folder / task.tally) for task in tasks[start : start + 64]]
            total = add_tallies([total, *more], job.tally_keys)
        with output.file(_total(job), mark, job.name) as draft:
            np.save(draft, add_tallies([total], job.tally_keys))
        kept.append(_total(job))
    output.finish(job.name, kept)
