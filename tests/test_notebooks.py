"""The notebooks run from a fresh start, and what they show is true."""

import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import rasterio
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.worlds import about

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
PIXEL_HECTARES = 0.09


@dataclass(frozen=True)
class Executed:
    results: Path
    printed: str
    figures: int


@pytest.fixture
def execute(demo, tmp_path):
    def run(name):
        shutil.copy(NOTEBOOKS / "pictures.py", tmp_path)
        notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
        own_demo = shutil.copytree(demo.folder, tmp_path / "demo")  # the first cell brings it up to date
        environment = os.environ | {"LULCNET_DEMO": str(own_demo), "IPYTHONDIR": str(tmp_path / "ipython")}
        environment["OMP_NUM_THREADS"] = "1"  # on a busy machine, torch's threads wait for each other
        environment.pop("MPLBACKEND", None)
        with tempfile.TemporaryDirectory() as sockets:  # tmp_path can be too long for a socket's name
            # With no folders of kernels to search, the kernel is this Python.
            specs = KernelSpecManager(kernel_dirs=[])
            kernel = AsyncKernelManager(kernel_spec_manager=specs, transport="ipc", ip=f"{sockets}/kernel")
            client = NotebookClient(notebook, kernel, timeout=900, startup_timeout=300)
            client.execute(cwd=tmp_path, env=environment, cleanup_kc=True)
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")  # to look at after a failure
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return Executed(
            results=tmp_path / "results" / name.partition("_")[2],
            printed="".join(output.get("text", "") for output in outputs),
            figures=sum("image/png" in output.get("data", {}) for output in outputs),
        )

    return run


@pytest.fixture
def truth(demo):
    return demo.folder / "simulated" / "truth"


def read(folder, years):
    layers = []
    for year in years:
        with rasterio.open(folder / f"{year}.tif") as file:
            layers.append(file.read(1))
    return np.stack(layers)


def test_the_notebooks_hold_no_outputs_and_say_that_the_data_are_simulated():
    paths = sorted(NOTEBOOKS.glob("*.ipynb"))
    assert [path.stem for path in paths] == ["1_scenes_to_maps", "2_training_a_unet", "3_filters_and_accuracy"]
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        nbformat.validate(notebook)
        assert "simulated" in notebook.cells[0].source
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_scenes_to_maps(execute, truth):
    done, years = execute("1_scenes_to_maps"), range(2019, 2025)
    raw, maps, true = read(done.results / "raw", years), read(done.results / "maps", years), read(truth, years)
    seen = raw != 0
    assert not seen.all() and maps.all()
    assert (maps == true)[seen].mean() > (raw == true)[seen].mean() > 0.75
    areas = pd.read_csv(done.results / "statistics" / "coverage.csv").query("year == 2024")
    assert areas["area_ha"].sum() == pytest.approx(true[-1].size * PIXEL_HECTARES, rel=0.005)
    assert done.figures == 3


@pytest.mark.slow
def test_training_a_unet(execute, truth):
    done = execute("2_training_a_unet")
    history = pd.read_csv(done.results / "model" / "history.csv")
    assert history["train_loss"].iloc[-1] < 0.7 * history["train_loss"].iloc[0]
    mapped, true = read(done.results / "raw", [2024]), read(truth, [2024])
    agreement = (mapped == true)[mapped != 0].mean()
    assert agreement > 0.75
    assert f"{agreement:.1%} of the observed pixels agree" in done.printed
    own_map, own = read(done.results / "own_raw", [2024]), about(done.results / "own_model")
    assert own["parameters"]["network"]["_target_"] == "my_parts.DilatedNet"
    assert (own_map == true)[mapped != 0].mean() > 0.75 and (own_map != mapped).any()
    scores = pd.read_csv(done.results / "compared" / "scores.csv")["overall_accuracy"]
    assert scores.tolist() == pytest.approx([agreement, (own_map == true)[mapped != 0].mean()], abs=1e-3)
    assert done.figures == 5


@pytest.mark.slow
def test_filters_and_accuracy(execute, truth, demo):
    done, years = execute("3_filters_and_accuracy"), range(2013, 2025)
    assert "The same as the files: True" in done.printed
    raw, maps = read(demo.folder / "themes/basic/raw", years), read(done.results / "maps", years)
    changes = pd.read_csv(done.results / "maps" / "changes.csv")
    assert changes.query("step == 'gap_fill'")["pixels"].sum() == (raw == 0).sum() > 0

    true = read(truth, years)
    true = np.where(true == 5, 3, np.where(np.isin(true, [9, 35]), 21, true))
    assert (maps == true)[raw != 0].mean() > (raw == true)[raw != 0].mean()
    accuracy = pd.read_csv(done.results / "accuracy" / "accuracy.csv")
    overall = accuracy.query("measure == 'overall'").iloc[0]
    forest = accuracy.query("measure == 'area' and `class` == 3").iloc[0]
    # Three standard errors, since one 95 % interval in twenty misses.
    for row, value in ((overall, (maps[-1] == true[-1]).mean()), (forest, (true[-1] == 3).sum() * PIXEL_HECTARES)):
        assert abs(row["estimate"] - value) < 3 * row["standard_error"] < 0.1 * value
    assert done.figures == 3
