"""The ``demo`` command."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.legends.legend import DEFAULT, load_legend
from lulcnet.messages import inform
from lulcnet.outputs.atomic import WORK_FOLDER, atomic
from lulcnet.outputs.folder import open_output
from lulcnet.project.run import REPORT
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import Settings, key, shared_keys
from lulcnet.settings.parsing import ConfigValue, read_config
from lulcnet.simulation import landscape as land
from lulcnet.simulation.inputs import simulate
from lulcnet.simulation.landscape import GRID, Landscape, make_landscape

PROJECT = "project.yaml"
_AS_SHIPPED = f"{WORK_FOLDER}/{PROJECT}"
"""A copy, which tells an earlier release's file from one that the user has edited."""
THEMES = {"oil_palm": land.OIL_PALM, "pulpwood": land.PULPWOOD, "mangrove": land.MANGROVE}
"""The project's cross-cut themes, weakest first."""


@dataclass(frozen=True, kw_only=True)
class DemoSettings(Settings):
    out: Path = key("Folder for the simulated scenes and all that is made of them.", Path("demo"))


def demo(settings: DemoSettings, run: Callable[[Sequence[ConfigValue]], Path]) -> Path:
    """Simulate cloudy Landsat scenes of an Indonesian landscape, and make a whole collection of them with 'run'.

    It leaves report.html, and a project.yaml to copy for your own area.

    Example:
        lulcnet demo out=demo
    """
    settings = replace(settings, legend=None, nodata=None)
    out, runner, landscape = settings.out, Runner(settings), make_landscape(settings.seed)
    text = Path(__file__).with_name(PROJECT).read_bytes()
    _check_folder(out, text)
    inform("The demo's scenes are simulated. Its figures say nothing about accuracy on real imagery.")
    with open_output(replace(settings, out=out / "simulated"), "demo") as output:
        simulate(landscape, settings.seed, output, runner)
    for name in (PROJECT, _AS_SHIPPED):
        if not _holds(out / name, text):
            with atomic(out, name) as staged:
                staged.write_bytes(text)
    run([read_config(out / PROJECT), ConfigValue(shared_keys(settings))])
    _show_accuracy(landscape, out, runner)
    inform(f"To map your own area, copy {out / PROJECT}, edit it, and run: lulcnet run config={PROJECT}")
    inform(f"To see the maps, areas and accuracy, open {out / REPORT}.")
    return out


def _holds(path: Path, text: bytes) -> bool:
    return path.is_file() and path.read_bytes() == text


def _check_folder(out: Path, text: bytes) -> None:
    path = out / PROJECT
    if path.exists() and not (path.is_file() and (_holds(path, text) or _holds(out / _AS_SHIPPED, path.read_bytes()))):
        raise InputError(
            f"{path} is not the demo's, or has been edited. Run it with 'lulcnet run config={path}', "
            "or choose another out=."
        )


def _show_accuracy(landscape: Landscape, out: Path, runner: Runner) -> None:
    def read(folder: str) -> np.typing.NDArray[np.uint8]:
        return open_maps((out / folder,), runner).read(GRID.whole)

    before, after = read("themes/basic/raw"), read("maps")
    seen = np.isin(before, list(load_legend(DEFAULT).by_code))
    for name, code in THEMES.items():
        before = np.where(read(f"themes/{name}/raw") == code, code, before)
    inform(f"Over all years, and leaving out the {1 - seen.mean():.1%} of pixels that cloud hid for a whole year:")
    for when, maps in (("before", before), ("after", after)):
        inform(f"Accuracy against the simulated truth {when} filtering: {np.mean((maps == landscape.truth)[seen]):.1%}")
    inform(
        f"The filters also filled the hidden pixels, and got {np.mean((after == landscape.truth)[~seen]):.1%} right."
    )
