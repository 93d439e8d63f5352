"""What torch does on a GPU, as far as the host can show it."""

import sys

import numpy as np
import pytest
import torch

from lulcnet.datasets.data_module import FreshProcesses
from lulcnet.execution.devices import CUPY
from lulcnet.models.networks import chip_classifier
from lulcnet.models.networks.torch_devices import TorchGpus, full_float32
from tests.making import read_series, run
from tests.shim.torch_on_host import keep_torch_on_host
from tests.worlds import about, same_weights


@pytest.fixture
def gpu_without_cupy(monkeypatch):
    keep_torch_on_host(monkeypatch)
    monkeypatch.setattr(TorchGpus, "find", lambda self: (1, ""))
    monkeypatch.setattr(TorchGpus, "open", lambda self, index: "host")
    monkeypatch.setattr(TorchGpus, "free_bytes", lambda self, index: 8 << 30)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert CUPY.find()[0] == 0


def limit_batches(monkeypatch, most):
    sizes, logits_of = [], chip_classifier.logits_of

    def limited(network, values):
        sizes.append(len(values))
        if len(values) > most:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return logits_of(network, values)

    monkeypatch.setattr(chip_classifier, "logits_of", limited)
    return sizes


def test_a_unet_needs_no_cupy_and_halves_a_batch_that_does_not_fit(
    world, trained, gpu_without_cupy, monkeypatch, tmp_path
):
    keys = {"checkpoint": trained("unet"), "features": world.features, "years": 2000, "precision": 32, "chip": 64}
    expected = read_series(run("infer", **keys, device="cpu", out=tmp_path / "cpu"))
    sizes = limit_batches(monkeypatch, 4)
    found = read_series(run("infer", **keys, device="cuda", out=tmp_path / "gpu"))
    assert sizes[:4] == [32, 16, 8, 4] and set(sizes[4:]) <= {4}
    assert (found != expected).mean() < 1e-3


def test_a_chip_that_never_fits_gets_one_message(world, trained, gpu_without_cupy, monkeypatch, refused, tmp_path):
    model = trained("unet")
    limit_batches(monkeypatch, 0)
    assert "memory" in refused("infer", checkpoint=model, features=world.features, device="cuda", out=tmp_path)


def test_running_out_of_memory_in_training_names_the_batch_size(world, monkeypatch, refused, tmp_path):
    def fail(*arguments):
        raise torch.OutOfMemoryError("CUDA out of memory.")

    monkeypatch.setattr("lulcnet.training.task.SegmentationTask.training_step", fail)
    assert "model.batch_size" in refused("train", **world.keys("unet"), out=tmp_path)


def test_tf32_is_off_until_the_last_user_leaves():
    assert torch.backends.cudnn.allow_tf32
    with full_float32():
        with full_float32():
            assert not torch.backends.cudnn.allow_tf32
        assert not torch.backends.cudnn.allow_tf32
    assert torch.backends.cudnn.allow_tf32


@pytest.mark.parametrize("is_deterministic", [True, False])
def test_training_leaves_torchs_flags_as_they_were(world, is_deterministic, tmp_path):
    def flags():
        return torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.benchmark

    torch.use_deterministic_algorithms(not is_deterministic)
    try:
        before = flags()
        world.train("mlp", tmp_path, **{"trainer.deterministic": is_deterministic})
        assert flags() == before
    finally:
        torch.use_deterministic_algorithms(False)


def test_loader_processes_can_start_without_forking():
    loader = torch.utils.data.DataLoader(np.arange(4), 2, num_workers=1, multiprocessing_context=FreshProcesses())
    assert FreshProcesses().get_start_method() == "spawn"
    assert [batch.tolist() for batch in loader] == [[0, 1], [2, 3]]


def test_the_first_releases_names_of_keys_are_aliases(world, tmp_path):
    old = world.train("unet", tmp_path / "old", **{"model.turns": False, "trainer.loaders": 0})
    new = world.train("unet", tmp_path / "new", **{"model.augment": False, "trainer.num_workers": 0})
    assert same_weights(old, new) and about(new)["parameters"]["turns"] is False
