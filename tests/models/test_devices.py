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


@pytest.mark.parametrize("device", SHIMS, indirect=True)
def test_stored_numbers_go_over_once_and_classes_come_back_once(
    world, trained, kind, accelerator, transfers, monkeypatch, tmp_path
):
    model, upload, download = trained(kind), torch_devices.upload, torch_devices.download
    monkeypatch.setattr(
        torch_devices, "upload", lambda array, to: transfers.up.append(array.shape) or upload(array, to)
    )
    monkeypatch.setattr(
        torch_devices, "download", lambda tensor: transfers.down.append(tensor.shape) or download(tensor)
    )
    for out in ("warm", "counted"):  # the first run also checks the kernels
        transfers.up, transfers.down = [], []
        run("infer", checkpoint=model, features=world.features, years=2000, device=accelerator, out=tmp_path / out)
    assert [shape for shape in transfers.up if shape[-2:] == SHAPE] == [(3, *SHAPE)]
    assert [tuple(shape) for shape in transfers.down if np.prod(shape) > 1000] == [SHAPE]
    assert len(transfers.up) < 12  # the weights, and nothing for each batch or chip
