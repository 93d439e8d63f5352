"""The ``demo`` command."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from lulcnet.execution.output import check_apart
from lulcnet.execution.runner import Runner
from lulcnet.execution.survey import open_maps
from lulcnet.features.mosaic import MosaicSettings, mosaic
from lulcnet.messages import tell
from lulcnet.models.infer import InferSettings, infer
from lulcnet.models.train import TrainSettings, train
from lulcnet.postprocess.filter import FilterSettings, filter
from lulcnet.raster.legend import DEFAULT, load_legend
from lulcnet.raster.maps import map_profile
from lulcnet.raster.writing import write_cog
from lulcnet.settings.keys import Settings, key, shared_keys
from lulcnet.simulation.landscape import GRID, YEARS, make_landscape
from lulcnet.simulation.scenes import write_year


@dataclass(frozen=True, kw_only=True)
class DemoSettings(Settings):
    out: Path = key("Folder for the simulated scenes and all that is made of them.", Path("demo"))


def demo(settings: DemoSettings) -> Path:
    """Simulate cloudy Landsat scenes of an Indonesian landscape, and map them with the real commands.

    Example:
        lulcnet demo out=demo
    """
    check_apart(settings)
    out, runner, landscape = settings.out, Runner(settings), make_landscape(settings.seed)
    tell("The demo's scenes are simulated. Its figures say nothing about accuracy on real imagery.")
    list(runner.map(partial(write_year, landscape, settings.seed, out / "scenes"), YEARS, "Simulating scenes"))
    (out / "truth").mkdir(exist_ok=True)
    for year, truth in zip(YEARS, landscape.truth, strict=True):
        write_cog(out / "truth" / f"{year}.tif", truth[None], GRID, map_profile(load_legend(DEFAULT), "uint8", 0))

    def into(name: str) -> dict[str, Path]:
        return shared_keys(settings) | {"out": out / name}

    features = (mosaic(MosaicSettings(scenes=(out / "scenes",), **into("features"))),)  # type: ignore[arg-type]
    model = train(TrainSettings(features=features, labels=(out / "truth",), per_class=60, **into("model")))  # type: ignore[arg-type]
    raw = infer(InferSettings(checkpoint=model, features=features, **into("raw")))  # type: ignore[arg-type]
    clean = filter(FilterSettings(maps=(raw,), **into("maps")))  # type: ignore[arg-type]
    for when, folder in (("before", raw), ("after", clean)):
        right = np.mean(open_maps((folder,), runner).read(GRID.whole) == landscape.truth)
        tell(f"Accuracy against the simulated truth {when} filtering: {right:.1%}")
    return out
