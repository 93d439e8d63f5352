import pickle

import numpy as np
import pytest
import rasterio
import torch

from lulcnet.models.kinds.unet import Unet
from lulcnet.models.networks.batch_norm import fold_batch_norms
from lulcnet.models.networks.weights import state_of
from lulcnet.models.predictor import open_predictor
from tests.making import TRANSFORM, read_series, run, write_raster
from tests.worlds import BANDS, landscape, weights


def standardised(values, model):
    own = weights(model)
    return torch.from_numpy((values - own["0/mean"][:, None, None]) / own["0/spread"][:, None, None]).float()[None]


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((700, 700), {"tile": 128}),
        ((700, 700), {"tile": 256}),
        ((600, 600), {"chip": 512}),
        ((56, 67), {"chip": 128}),
        ((33, 201), {"chip": 32, "margin": 2, "tile": 50}),
    ],
)
def test_a_fixed_convolution_gives_its_one_pass_map(trained, monkeypatch, shape, keys, tmp_path):
    model = trained("unet")
    torch.manual_seed(0)
    convolution = torch.nn.Conv2d(3, 4, 5, padding=2)
    monkeypatch.setattr(
        "lulcnet.models.networks.chip_classifier.ChipClassifier._network", lambda self, device: convolution
    )
    values = landscape(5, shape, side=7)[1]
    features = write_raster(tmp_path / "image.tif", values, names=BANDS)
    out = run("infer", checkpoint=model, features=features, precision=32, **keys, out=tmp_path / "maps")
    with torch.no_grad():
        best, index = convolution(standardised(values, model))[0].topk(2, dim=0)
    clear = (best[0] - best[1] > 1e-5).numpy()  # a tie may round either way
    found = read_series(out)[0]
    assert clear.mean() > 0.999 and found.all()
    np.testing.assert_array_equal(found[clear], np.array([3, 5, 35, 76])[index[0]][clear])
    with rasterio.open(out / "map.tif") as dataset:
        assert (dataset.shape, dataset.transform) == (shape, TRANSFORM)


def test_a_real_network_gives_its_one_pass_map_at_any_tile_and_precision(trained, capsys, tmp_path):
    model, values = trained("unet"), landscape(6, (160, 192))[1]
    keys = {"checkpoint": model, "features": write_raster(tmp_path / "image.tif", values, names=BANDS), "chip": 96}
    keys |= {"margin": 16}
    network = Unet(depth=1).build_network(3, 4)
    network.load_state_dict(state_of(open_predictor(model).model.members[0]))
    with torch.no_grad():
        expected = np.array([3, 5, 35, 76])[network.eval()(standardised(values, model))[0].argmax(dim=0)]
    exact = read_series(run("infer", **keys, precision=32, tile=70, out=tmp_path / "maps"))
    assert (exact != expected).mean() < 1e-4
    # Into the same folder: the precision is part of the fingerprint.
    capsys.readouterr()
    reduced = read_series(run("infer", **keys, precision="bf16", tile=70, out=tmp_path / "maps"))
    assert "up to date" not in capsys.readouterr().out and (reduced != exact).mean() < 0.01
    np.testing.assert_array_equal(reduced, read_series(run("infer", **keys, precision="bf16", out=tmp_path / "whole")))


def test_folding_removes_the_norms_unless_that_changes_the_result():
    class Forked(torch.nn.Sequential):
        def forward(self, values):
            return self[1](raw := self[0](values)) + raw

    for kind, left in ((torch.nn.Sequential, 0), (Forked, 1)):
        network = kind(torch.nn.Conv2d(2, 3, 3), torch.nn.BatchNorm2d(3)).eval()
        network[1].running_mean += 2
        folded, values = fold_batch_norms(network, (1, 2, 8, 8)), torch.ones(1, 2, 5, 5)
        assert sum(isinstance(layer, torch.nn.BatchNorm2d) for layer in folded.modules()) == left
        torch.testing.assert_close(folded(values), network(values))


def test_a_predictor_goes_to_other_processes(trained):
    predictor = open_predictor(trained("unet"))
    assert pickle.loads(pickle.dumps(predictor)).model.identity == predictor.model.identity


@pytest.mark.parametrize("keys", [{"architecture": "fpn", "encoder": "tu-test_resnet"}, {"architecture": "linknet"}])
def test_other_architectures_train_and_map(world, keys, tmp_path):
    keys = {f"model.{name}": value for name, value in keys.items()} | {"model.depth": None, "debug": "default"}
    short = {"trainer.max_epochs": None, "trainer.limit_train_batches": None}
    model = world.train("unet", tmp_path / "model", **keys, **short, years=2000)
    maps = read_series(run("infer", checkpoint=model, features=world.features, years=2000, out=tmp_path / "maps"))
    assert set(np.unique(maps[0][world.inside])) <= {3, 5, 35, 76}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model.encoder": "tu-hf-hub:someone/model"}, "takes a name"),
        ({"model.encoder": "resnet81"}, "Did you mean resnet"),
        ({"model.checkpoint_path": "x.pth"}, "no key model.checkpoint_path"),
        ({"model.chip": 100}, "multiple of 32"),
        ({"model.architecture": "dpt"}, "cannot be built"),
        ({"trainer": "gpu", "device": None}, "torch sees 0"),
    ],
)
def test_what_cannot_be_trained_is_refused(world, refused, keys, words, tmp_path):
    if "trainer" in keys and torch.cuda.is_available():
        pytest.skip("needs a machine with no GPU")
    assert words in refused("train", **world.keys("unet", **keys), out=tmp_path / "model")


def test_a_pretrained_encoder_is_adapted_to_the_bands():
    try:
        three, six = (Unet(depth=2, pretrained=True).build_network(bands, 2, from_scratch=True) for bands in (3, 6))
    except OSError:
        pytest.skip("needs the Hugging Face hub")
    first = [next(network.encoder.parameters()) for network in (three, six)]
    torch.testing.assert_close(first[1], torch.cat([first[0], first[0]], dim=1) / 2)
