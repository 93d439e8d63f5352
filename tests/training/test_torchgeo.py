"""A torchgeo dataset feeds ``train``, and its pretrained weights start an encoder.

The real weights cannot be downloaded here. The tests use a local file of random weights in the same shape.
"""

import numpy as np
import pytest
import timm
import torch
from torchgeo.datasets import RasterDataset

import lulcnet
from lulcnet.datasets import FeatureDataset, LabelDataset
from tests.making import read_series, run, write_raster
from tests.worlds import about, weights

ETM = "ResNet18_Weights.LANDSAT_ETM_SR_MOCO"


class Masks(RasterDataset):
    is_image = False


def test_torchgeo_s_own_raster_datasets_train_a_model_that_maps_the_files(world, tmp_path):
    values, truth = world.values[0, :, 5:-5, 5:-5], world.truth[0, 5:-5, 5:-5]
    image, mask = write_raster(tmp_path / "a/image.tif", values), write_raster(tmp_path / "b/mask.tif", truth)
    dataset = RasterDataset(image) & Masks(mask)
    model = lulcnet.train(dataset=dataset, model="likelihood", logger="csv", out=tmp_path / "model")
    assert (read_series(run("infer", checkpoint=model, features=image, out=tmp_path / "maps"))[0] == truth).all()


def test_lulcnet_s_datasets_keep_their_band_names_and_their_gaps(world, tmp_path):
    dataset = FeatureDataset(world.features) & LabelDataset(world.labels)
    found = about(lulcnet.train(dataset=dataset, bands=["nir", "red"], logger="csv", model="likelihood", out=tmp_path))
    assert found["bands"] == ["nir", "red"] and found["metrics"]["validation"]["overall_accuracy"] > 0.99


def test_a_dataset_of_chips_trains_a_unet(world, tmp_path):
    keys = {"dataset._target_": "tests.own_parts.Chips", "nodata": 255, "trainer.max_epochs": 1}
    found = about(world.train("unet", tmp_path, features=None, labels=None, **keys, trust_code=True))
    assert found["members"][0]["classes"] == [3, 5, 35, 76]
    # Whole chips are held out, and the first row of each has no label.
    assert found["metrics"]["validation"]["samples"] % (31 * 32) == 0
    assert found["metrics"]["validation"]["overall_accuracy"] > 0.8


def test_a_data_module_brings_its_own_validation_part(tmp_path):
    keys = {"model": "likelihood", "nodata": 255, "logger": "csv", "trust_code": True}
    found = about(lulcnet.train(datamodule={"_target_": "tests.own_parts.ChipModule"}, **keys, out=tmp_path))
    assert found["metrics"]["validation"]["samples"] == 3 * 31 * 32


@pytest.fixture(scope="module")
def etm_file(tmp_path_factory):
    state = timm.create_model("resnet18", in_chans=6).state_dict()
    path = tmp_path_factory.mktemp("weights") / "copy.pth"
    torch.save({name: tensor for name, tensor in state.items() if not name.startswith("fc.")}, path)
    return path


def start_only(world, **keys):
    still = {"model.learning_rate": 0, "model.depth": 2, "trainer.max_steps": 1, "years": 2000}
    return world.keys("unet", **still, **keys)


def test_named_weights_get_their_bands_and_their_scaling(world, etm_file, capsys, tmp_path):
    keys = start_only(world, **{"model.weights": ETM, "model.weights_file": etm_file, "bands": "[swir1,red,nir]"})
    found, theirs = weights(run("train", **keys, out=tmp_path)), torch.load(etm_file)
    # ETM+ has red, near infrared and the first short-wave infrared as its bands 3, 4 and 5.
    np.testing.assert_array_equal(found["0/network.encoder.model.conv1.weight"], theirs["conv1.weight"][:, [4, 2, 3]])
    np.testing.assert_array_equal(
        found["0/network.encoder.model.layer1.1.conv2.weight"], theirs["layer1.1.conv2.weight"]
    )
    # SSL4EO-L maps reflectance from 0 to 0.3 onto 0 to 1, and these features hold reflectance × 10,000.
    np.testing.assert_allclose([found["0/mean"], found["0/spread"]], [[0] * 3, [3000] * 3], rtol=1e-6)
    assert "lack blue, green, swir2" in capsys.readouterr().err


def test_a_file_alone_must_fit_the_bands(world, etm_file, refused, tmp_path):
    keys = start_only(world, **{"model.weights": etm_file})
    assert "takes 6 bands, not 3" in refused("train", **keys, out=tmp_path / "model")
    (tmp_path / "text.pth").write_text("not weights")
    keys["model.weights"] = tmp_path / "text.pth"
    assert "no plain weights" in refused("train", **keys, out=tmp_path / "model")
