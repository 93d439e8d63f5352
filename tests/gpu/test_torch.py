"""Training and inference with torch on a GPU."""

import numpy as np
import pytest
import torch

from lulcnet.models.networks.torch_devices import full_float32
from tests.making import read_series, run
from tests.worlds import same_weights

pytestmark = pytest.mark.gpu


def accuracy(world, model, out, **keys):
    maps = read_series(run("infer", checkpoint=model, features=world.features, **keys, out=out))
    return (maps == world.truth)[:, world.inside].mean()


@pytest.mark.parametrize(("kind", "precision"), [("mlp", "32"), ("unet", "32"), ("unet", "auto"), ("unet", "16")])
def test_a_network_learns_on_the_gpu_and_maps_on_both_devices(world, gpu_name, kind, precision, tmp_path):
    precision = "32" if gpu_name == "cpu" else precision  # most CPUs only emulate the narrow types
    model = world.train(kind, tmp_path / "model", device=gpu_name, **{"trainer.precision": precision})
    assert accuracy(world, model, tmp_path / "gpu", device=gpu_name, precision=precision) > 0.9
    assert accuracy(world, model, tmp_path / "cpu", device="cpu", precision=32) > 0.9


def test_training_repeats_exactly_with_or_without_loader_processes(world, gpu_name, tmp_path):
    alone, helped = (
        world.train("unet", tmp_path / str(count), device=gpu_name, **{"trainer.num_workers": count})
        for count in (0, 1)
    )
    assert same_weights(alone, helped)
    assert not torch.are_deterministic_algorithms_enabled()


def test_precision_32_is_not_tf32(gpu_name):
    generator = torch.Generator().manual_seed(0)
    values, weights = (torch.randn(shape, generator=generator) for shape in ((8, 64, 64, 64), (64, 64, 3, 3)))
    exact = torch.conv2d(values.double(), weights.double())
    with full_float32():
        found = torch.conv2d(values.to(gpu_name), weights.to(gpu_name)).cpu()
    # These sums are about 24. TF32 keeps 10 bits of each factor, and would be off by about 0.01.
    np.testing.assert_allclose(found, exact, atol=1e-3)
