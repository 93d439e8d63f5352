"""Applies several models in one pass over the features, so that scenes are decoded once for all themes."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from lulcnet.accounting import keeping_accounts
from lulcnet.execution.tiles import TileItem
from lulcnet.features.keys import SceneKeys
from lulcnet.inference.infer import report_maps, runner_for
from lulcnet.inference.inputs import Images, open_images
from lulcnet.inference.maps import MapMaker, TileWithFeatures, band_union
from lulcnet.inference.settings import InferSettings
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.tile_features import TileFeatures
from lulcnet.outputs.atomic import StagedFile
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import Job, JobBatch
from lulcnet.outputs.tile_tasks import Task
from lulcnet.settings.keys import EXECUTION_KEYS

_INPUT_KEYS = ("features", "features_nodata", "scenes", "years", *(item.name for item in fields(SceneKeys)))


@dataclass(frozen=True)
class _SharedTask(TileItem):
    """One tile of one year, and the folders that still lack it."""

    job: str
    folders: tuple[int, ...]


def infer_together(commands: Sequence[InferSettings]) -> None:
    """Write the folder that ``infer`` would write for each of these settings.

    Those with the same features and the same way of running share one pass. Each folder resumes on its own.
    """
    groups: list[tuple[Any, list[MapMaker]]] = []
    for maker in map(MapMaker, commands):
        shared = _what_is_shared(maker)
        group = next((makers for known, makers in groups if known == shared), None)
        if group is None:
            groups.append((shared, [maker]))
        else:
            group.append(maker)
    for _, makers in groups:
        with keeping_accounts():
            _one_pass(makers)


def _what_is_shared(maker: MapMaker) -> Any:
    settings = maker.settings
    keys = [getattr(settings, name) for name in (*_INPUT_KEYS, *EXECUTION_KEYS) if name != "out"]
    return keys, maker.predictors[0].model.recipe if settings.scenes else None


def _one_pass(makers: Sequence[MapMaker]) -> None:
    runner, first = runner_for(makers), makers[0]
    images = open_images(first.settings, first.predictors[0].model, band_union(makers), runner)
    plans = [maker.plan(images, runner.device) for maker in makers]
    all_jobs = _on_the_same_tiles([jobs for jobs, _ in plans], makers, images)
    with ExitStack() as on_error, one_blas_thread():
        closers = [on_error.enter_context(ExitStack()) for _ in makers]
        outputs = [
            closer.enter_context(open_output(maker.settings, "infer", family))
            for closer, maker, (_, family) in zip(closers, makers, plans, strict=True)
        ]
        batches = [JobBatch(output, runner, jobs) for output, jobs in zip(outputs, all_jobs, strict=True)]
        work = partial(_make_shared_tile, images, makers, [batch.work for batch in batches])
        for task, results in runner.as_done(work, _shared_tasks(batches), "Classifying"):
            for folder, staged_files in zip(task.folders, results, strict=True):
                batches[folder].accept(Task(task.tile, task.job), staged_files)
        for batch, output, closer in zip(batches, outputs, closers, strict=True):
            batch.finish()
            report_maps(output, images)
            closer.close()  # now, so that the folder stores its own account of the pixels


def _on_the_same_tiles(all_jobs: list[list[Job]], makers: Sequence[MapMaker], images: Images) -> list[list[Job]]:
    """The runner cuts jobs alike that need alike. The models work in turn, beside the features of them all."""
    bands, needs = band_union(makers), {}
    for jobs in zip(*all_jobs, strict=True):
        _, image = images[jobs[0].name]
        working = max(
            job.bytes_per_pixel - image.bytes_per_pixel(maker.bands) + 4 * len(maker.bands)
            for job, maker in zip(jobs, makers, strict=True)
        )
        needs[jobs[0].name] = {
            "halo": max(job.halo for job in jobs),
            "fixed_bytes": max(job.fixed_bytes for job in jobs),
            "bytes_per_pixel": image.bytes_per_pixel(bands) + working,
        }
    return [[replace(job, **needs[job.name]) for job in jobs] for jobs in all_jobs]


def _shared_tasks(batches: Sequence[JobBatch]) -> list[_SharedTask]:
    shared: dict[tuple[str, str], _SharedTask] = {}
    for folder, batch in enumerate(batches):
        for task in batch.start():
            known = shared.get((task.job, task.tile.name), _SharedTask(task.tile, task.job, ()))
            shared[task.job, task.tile.name] = replace(known, folders=(*known.folders, folder))
    return list(shared.values())


def _make_shared_tile(
    images: Images,
    makers: Sequence[MapMaker],
    works: Sequence[Callable[[Task], list[StagedFile]]],
    task: _SharedTask,
) -> list[list[StagedFile]]:
    tile, (_, image), wanting = task.tile, images[task.job], [makers[folder] for folder in task.folders]
    windows = [window for maker in wanting for window in maker.input_windows(tile)]
    try:
        features = TileFeatures(image, band_union(wanting), windows, tile)
    except MemoryError:  # each folder then reads for itself, in smaller pieces
        features = None
    read_tile = TileWithFeatures(**{item.name: getattr(tile, item.name) for item in fields(tile)}, features=features)
    return [works[folder](Task(read_tile, task.job)) for folder in task.folders]
