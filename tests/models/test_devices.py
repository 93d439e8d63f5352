"""Every kind of model on a GPU or on the shim: the CPU's maps, with one transfer each way."""

import numpy as np
import pytest

from lulcnet.models.networks import torch_devices
from tests.devices import ACCELERATORS, SHIMS
from tests.making import read_series, run
from tests.shim.torch_on_host import keep_torch_on_host

SHAPE = 72, 90


@pytest.fixture
def accelerator(device, request, monkeypatch):
    if request.node.callspec.params["device"].startswith("shim"):
        keep_torch_on_host(monkeypatch)
    return device.name


@pytest.mark.parametrize("device", ACCELERATORS, indirect=True)
def test_the_map_is_the_cpus(world, trained, kind, accelerator, tmp_path):
    keys = {"checkpoint": trained(kind), "features": world.features, "precision": 32, "confidence": True}
    expected = run("infer", **keys, device="cpu", out=tmp_path / "cpu")
    found = run("infer", **keys, device=accelerator, tile=50, out=tmp_path / "gpu")
    # Matrix products round otherwise on a GPU, which may turn a tie. A forest only compares whole numbers.
    assert (read_series(found) != read_series(expected)).mean() <= (0 if kind == "forest" else 1e-3)
    if kind != "unet":
        confidences = [read_series(folder / "confidence").astype(int) for folder in (found, expected)]
        np.testing.assert_allclose(*confidences, atol=1)


@pytest.fixture
def counted(world, accelerator, transfers, monkeypatch, tmp_path):
    """Runs infer on one tile, and gives its folder and the shapes of what went to the device and came back."""
    upload, download = torch_devices.upload, torch_devices.download

    def counted_upload(array, to):
        transfers.up += [array.shape] * isinstance(array, np.ndarray)  # CuPy's arrays are shared, not copied
        return upload(array, to)

    monkeypatch.setattr(torch_devices, "upload", counted_upload)
    monkeypatch.setattr(
        torch_devices, "download", lambda tensor: transfers.down.append(tensor.shape) or download(tensor)
    )

    def infer(**keys):
        for out in ("warm", "counted"):  # the first run also checks the kernels
            transfers.up, transfers.down = [], []
            run("infer", **keys, features=world.features, years=2000, device=accelerator, out=tmp_path / out)
        return tmp_path / "counted", transfers.up, [tuple(shape) for shape in transfers.down if np.prod(shape) > 1000]

    return infer


@pytest.mark.parametrize("device", SHIMS, indirect=True)
def test_stored_numbers_go_over_once_and_classes_come_back_once(trained, kind, counted):
    _, up, down = counted(checkpoint=trained(kind))
    assert [shape for shape in up if shape[-2:] == SHAPE] == [(3, *SHAPE)]
    assert down in ([SHAPE], [(62, 80)])  # the whole tile, or the box of its observed pixels
    assert len(up) < 12  # the weights, and nothing for each batch or chip


@pytest.mark.parametrize("device", SHIMS, indirect=True)
def test_so_they_do_with_priors_context_smoothing_and_a_blend(world, counted, tmp_path):
    keys = {"blend": "[{kind: forest, trees: 5, context: [3, 9], smooth: 1.5}, likelihood]", "per_class": 300}
    keys |= {"priors": "{3: 5, 5: 1, 35: 1, 76: 1}", "trainer.max_epochs": 1, "trainer.limit_train_batches": 2}
    model = world.train("unet", tmp_path / "model", **keys, validation=0)
    keys = {"checkpoint": model, "probabilities": True, "precision": 32}
    found, up, down = counted(**keys)
    assert [shape for shape in up if len(shape) == 3] == [(3, *SHAPE)] and down == [SHAPE, (4, *SHAPE)]
    expected = run("infer", **keys, features=world.features, years=2000, device="cpu", out=tmp_path / "cpu")
    percents = [read_series(folder / "probabilities").astype(int) for folder in (found, expected)]
    np.testing.assert_allclose(*percents, atol=1)


@pytest.mark.parametrize("device", SHIMS, indirect=True)
def test_so_they_do_for_the_average_of_models_with_different_bands(world, trained, counted, tmp_path):
    other = world.train("likelihood", tmp_path / "model", bands="[red,nir]")
    _, up, down = counted(checkpoint=f"[{trained('forest')},{other}]")
    assert [shape for shape in up if len(shape) == 3 and shape[1:] == SHAPE] == [(3, *SHAPE)]
    assert down == [SHAPE]
