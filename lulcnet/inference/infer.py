"""The ``infer`` command."""

from collections.abc import Sequence
from pathlib import Path

from lulcnet.errors import count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.inference.inputs import Images, open_images
from lulcnet.inference.maps import MapMaker
from lulcnet.inference.settings import InferSettings
from lulcnet.messages import inform, notice
from lulcnet.models.base import gpu_library_of
from lulcnet.models.classifier import one_blas_thread
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.outputs.jobs import pixel_counts, run_jobs

__all__ = ["InferSettings", "infer", "report_maps", "runner_for"]

LOW_SHARE = 0.25
"""A map is mostly empty if less of it has a class than this, or than half of what the fullest year has."""


def infer(settings: InferSettings) -> Path:
    """Classify each year, or each chip, with a trained model.

    Example:
        lulcnet infer checkpoint=model features=features out=raw
    """
    maker = MapMaker(settings)
    runner = runner_for([maker])
    images = open_images(settings, maker.predictors[0].model, maker.bands, runner)
    jobs, family = maker.plan(images, runner.device)
    with open_output(settings, "infer", family) as output, one_blas_thread():
        run_jobs(output, runner, jobs, "Classifying")
        report_maps(output, images)
    return settings.out


def runner_for(makers: Sequence[MapMaker]) -> Runner:
    models = [predictor.model for maker in makers for predictor in maker.predictors]
    return Runner(makers[0].settings, gpu_library_of(part.settings for model in models for part in model.parts))


def report_maps(output: OutputFolder, images: Images) -> None:
    """Say what was written, and which maps are mostly empty."""
    counts = {name: pixel_counts(output, name) for name in images}
    shares = {name: found.used / found.total for name, found in counts.items() if found}
    fullest = max((share for name, share in shares.items() if images[name][0]), default=0)
    low = [f"{name} ({share:.1%})" for name, share in shares.items() if share < max(LOW_SHARE, fullest / 2)]
    if low:
        notice(
            f"Only a small share of the pixels has a valid observation in {join_names(low, 40)}. The rest, such as "
            "cloud, is nodata in the maps. The gap fill of 'lulcnet filter' takes its classes from other years."
        )
    inform(f"Wrote {count_of(len(images), 'map')} to {output.folder}.")
