"""Tiled work that writes rasters or adds up counts, and goes on where it stopped.

A stage describes each `Job` and calls `run_jobs`. Its ``work`` is a pure function of one tile.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from lulcnet.errors import join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, load_tally, sum_files
from lulcnet.io.raster_writing import Profile, sidecar_text
from lulcnet.io.vrt_writing import vrt_lines
from lulcnet.messages import inform, notice
from lulcnet.outputs.atomic import WORK_FOLDER, StagedFile
from lulcnet.outputs.folder import OutputFolder
from lulcnet.outputs.pixel_accounts import PixelCounts, Pixels, account_for_jobs, add_counts
from lulcnet.outputs.tile_tasks import Job, MergeTask, Product, Result, Task, merge_tiles, run_task
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.maps import with_classes

__all__ = ["Job", "JobBatch", "Pixels", "Product", "Result", "pixel_counts", "run_jobs"]


def run_jobs(output: OutputFolder, runner: Runner, jobs: Sequence[Job], label: str) -> dict[str, Tally]:
    """Do what is missing or outdated, and return the summed tally of each job that has one."""
    batch = JobBatch(output, runner, jobs)
    for task, staged_files in runner.as_done(batch.work, batch.start(), label):
        batch.accept(task, staged_files)
    return batch.finish()


class JobBatch:
    """The steps of `run_jobs`, for a caller that fills several folders in one pass over the tiles."""

    def __init__(self, output: OutputFolder, runner: Runner, jobs: Sequence[Job]) -> None:
        self._output, self._runner, self._jobs = output, runner, jobs
        fingerprints = {job.name: fingerprint_of(job.inputs, job.grid.as_json(), job.products) for job in jobs}
        open_jobs = [job for job in jobs if not output.keep(job.name, fingerprints[job.name])]
        names = [name for job in open_jobs for product in job.products for name in product.names]
        output.check_free(name + end for name in names for end in (".tif", ".vrt"))
        self._runs = {job.name: _Run(output, runner, job, fingerprints[job.name]) for job in open_jobs}

    @property
    def work(self) -> Callable[[Task], list[StagedFile]]:
        """Computes one task and stages its files. It pickles."""
        light = {name: replace(run.job, inputs=None, covers=None) for name, run in self._runs.items()}
        return partial(run_task, self._output.folder.absolute(), light)

    def start(self) -> list[Task]:
        """The tasks that are still to do."""
        missing = [task for run in self._runs.values() for task in run.missing()]
        total = sum(len(run.tasks) for run in self._runs.values())
        if len(missing) < total:
            inform(f"Going on: {total - len(missing)} of {total} tiles are already done.")
        if missing:
            self._output.start()
        return missing

    def accept(self, task: Task, staged_files: Sequence[StagedFile]) -> None:
        self._output.accept(staged_files, self._runs[task.job].fingerprint, task.job)

    def finish(self) -> dict[str, Tally]:
        """Join the tiles, account for the pixels, and return the tallies."""
        output = self._output
        joins = [item for run in self._runs.values() for item in run.joins()]
        join = partial(merge_tiles, output.folder.absolute())
        for item, staged in self._runner.as_done(join, joins, "Joining tiles"):
            output.accept([staged], self._runs[item.job].fingerprint, item.job)
        unnamed = sorted({code for run in self._runs.values() for code in run.finish()})
        if unnamed:
            notice(f"The legend lacks the class {join_names(unnamed)}, which is carried through into {output.folder}.")
        if not self._runs:
            inform(f"{output.folder} is up to date.")
        account_for_jobs((job.pixels, pixel_counts(output, job.name)) for job in self._jobs if job.pixels)
        # A job that an earlier release finished may have had no tally then.
        totals = {job.name: output.folder / _total(job) for job in self._jobs if job.tally_keys}
        return {name: load_tally(path) for name, path in totals.items() if path.exists()}


def pixel_counts(output: OutputFolder, job: str) -> PixelCounts | None:
    """After `run_jobs`: what became of a job's pixels. None if they were not counted, as by the first release."""
    stored = output.tiling.get(job, {}).get("pixels")
    return PixelCounts(stored["total"], stored["left_out"]) if stored else None


def _total(job: Job) -> str:
    return f"{WORK_FOLDER}/{job.name}.npy"


class _Run:
    """One job on its way from tiles to finished files."""

    def __init__(self, output: OutputFolder, runner: Runner, job: Job, fingerprint: str) -> None:
        self.output, self.job, self.fingerprint = output, job, fingerprint
        earlier = output.tiling.get(job.name, {})
        written = max((product.profile.bytes_per_pixel * len(product.names) for product in job.products), default=0)
        is_merged = all(product.merge for product in job.products)
        tiles = runner.tiles(
            job.grid,
            halo=job.halo,
            bytes_per_pixel=max(job.bytes_per_pixel, 4 * written),  # the result, GDAL's copy, and the file twice
            on_device=True,
            striped=job.striped and is_merged,
            any_side=job.halo > 0 and is_merged and not job.usual_sides,
            fixed_bytes=job.fixed_bytes,
            earlier=earlier.get("tile") if earlier.get("fingerprint") == fingerprint else None,
        )
        wanted = [tile for tile in tiles if job.covers is None or job.covers(tile.window)] or tiles[:1]
        shape = [tiles[0].window.height, tiles[0].window.width]
        output.tiling[job.name] = {"tile": shape, "halo": job.halo, "tiles": len(wanted), "fingerprint": fingerprint}
        self.tasks = [Task(tile, job.name) for tile in wanted]

    def missing(self) -> Iterator[Task]:
        for task in self.tasks:
            if not all(self.output.is_current(name, self.fingerprint) for name in task.files(self.job)):
                yield task

    def _classes(self, index: int) -> set[int]:
        """The classes that were found in a product although its legend lacks them."""
        return self.output.classes(
            name for task in self.tasks for name in task.rasters(index, self.job.products[index])
        )

    def joins(self) -> Iterator[MergeTask]:
        folder = self.output.folder.absolute()
        for index, product in enumerate(self.job.products):
            if product.merge and not self.tasks[0].is_whole:
                profile = with_classes(product.profile, self._classes(index))
                parts = [(folder / task.rasters(index, product)[0], task.tile.window) for task in self.tasks]
                for position, name in enumerate(product.names):
                    if not self.output.is_current(f"{name}.tif", self.fingerprint):
                        first_band = position * len(profile.bands) + 1
                        yield MergeTask(self.job.name, f"{name}.tif", self.job.grid, profile, parts, first_band)

    def finish(self) -> set[int]:
        """Write the job's small files, let go of its parts, and return the classes that its legend lacked."""
        kept: list[str] = []
        unnamed: set[int] = set()
        for index, product in enumerate(self.job.products):
            classes = self._classes(index)
            unnamed |= classes
            kept += self._finish_product(index, product, with_classes(product.profile, classes))
        if self.job.tally_keys:
            kept.append(self._write_total())
            if self.job.products and not any(product.merge for product in self.job.products):
                kept += [task.tally for task in self.tasks]  # so that one damaged tile can be made again alone
        self._store_pixel_counts()
        self.output.finish(self.job.name, kept)
        return unnamed

    def _store_pixel_counts(self) -> None:
        job = self.job
        found = [self.output.left_out(task.files(job)[0]) for task in self.tasks if task.files(job)]
        counts = [by_reason for by_reason in found if by_reason is not None]
        if job.pixels and len(counts) == len(self.tasks):
            layers = job.pixels.layers or (len(job.products[0].names) if job.products else 1)
            total = job.grid.width * job.grid.height
            skipped = total - sum(task.tile.window.width * task.tile.window.height for task in self.tasks)
            left_out = add_counts([*counts, {job.pixels.skipped_as: layers * skipped}])
            self.output.tiling[job.name]["pixels"] = {"total": layers * total, "left_out": left_out}

    def _finish_product(self, index: int, product: Product, profile: Profile) -> Iterator[str]:
        for position, name in enumerate(product.names):
            if product.merge or self.tasks[0].is_whole:
                yield f"{name}.tif"
                if profile.class_names:
                    yield self._write(f"{name}.tif.aux.xml", [sidecar_text(profile)])
                continue
            tiles = {task.rasters(index, product)[position]: task.tile.window for task in self.tasks}
            yield from tiles
            up = Path(*[".."] * name.count("/"))
            sources = [(up / tile, window) for tile, window in tiles.items()]
            yield self._write(f"{name}.vrt", vrt_lines(self.job.grid, profile, sources))

    def _write(self, name: str, lines: Iterable[str]) -> str:
        with (
            self.output.file(name, self.fingerprint, self.job.name) as staged,
            staged.open("w", encoding="utf-8") as file,
        ):
            file.writelines(lines)
        return name

    def _write_total(self) -> str:
        with self.output.file(_total(self.job), self.fingerprint, self.job.name) as staged:
            sum_files([self.output.folder / task.tally for task in self.tasks], self.job.tally_keys, staged)
        return _total(self.job)
