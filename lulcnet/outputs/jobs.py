"""Tiled work that writes rasters or adds up counts, and goes on where it stopped.

A stage describes each `Job` and calls `run_jobs`. Its ``work`` is a pure function of one tile.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from lulcnet.errors import join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, load_tally
from lulcnet.messages import inform, notice
from lulcnet.outputs.atomic import StagedFile
from lulcnet.outputs.folder import OutputFolder
from lulcnet.outputs.job_runs import JobRun, total_name
from lulcnet.outputs.joining import join_parts
from lulcnet.outputs.pixel_accounts import PixelCounts, Pixels, account_for_jobs
from lulcnet.outputs.tile_tasks import Job, Product, Result, Task, run_task
from lulcnet.provenance.fingerprints import fingerprint_of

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
        self._runs = {job.name: JobRun(output, runner, job, fingerprints[job.name]) for job in open_jobs}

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
        self._output.accept(staged_files, self._runs[task.job].fingerprint, task.job, wait=False)

    def finish(self) -> dict[str, Tally]:
        """Join the tiles, account for the pixels, and return the tallies."""
        output = self._output
        output.wait()
        output.check_inputs()
        joins = [item for run in self._runs.values() for item in run.joins()]
        join = partial(join_parts, output.folder.absolute())
        for item, staged in self._runner.as_done(join, joins, "Joining tiles"):
            output.accept([staged], self._runs[item.job].fingerprint, item.job, wait=False)
        output.wait()
        unnamed = sorted({code for run in self._runs.values() for code in run.finish()})
        if unnamed:
            notice(f"The legend lacks the class {join_names(unnamed)}, which is carried through into {output.folder}.")
        if not self._runs:
            inform(f"{output.folder} is up to date.")
        account_for_jobs((job.pixels, pixel_counts(output, job.name)) for job in self._jobs if job.pixels)
        # A job that an earlier release finished may have had no tally then.
        totals = {job.name: output.folder / total_name(job) for job in self._jobs if job.tally_keys}
        return {name: load_tally(path) for name, path in totals.items() if path.exists()}


def pixel_counts(output: OutputFolder, job: str) -> PixelCounts | None:
    """After `run_jobs`: what became of a job's pixels. None if they were not counted, as by the first release."""
    stored = output.tiling.get(job, {}).get("pixels")
    is_sound = stored and sum(stored["left_out"].values()) <= stored["total"]
    return PixelCounts(stored["total"], stored["left_out"]) if is_sound else None
