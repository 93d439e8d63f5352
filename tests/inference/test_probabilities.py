"""Stored probabilities, the average of several models, and one pass for several folders."""

import json

import numpy as np
import pytest
import rasterio

from lulcnet.inference.settings import InferSettings
from lulcnet.inference.together import infer_together
from lulcnet.series.imagery import StoredImage
from lulcnet.settings.parsing import ConfigValue, parse
from tests.making import read_raster, read_series, run, write_raster
from tests.worlds import BANDS, NODATA

CLASSES = np.array([3, 5, 35, 76])


def test_a_band_of_per_cent_for_each_class_beside_the_same_map(world, trained, kind, tmp_path):
    keys = {"checkpoint": trained(kind), "features": world.features, "years": 2000}
    out = run("infer", **keys, probabilities=True, confidence=True, tile=48, out=tmp_path / "with")
    (mapped,) = read_series(out)
    np.testing.assert_array_equal(mapped, read_series(run("infer", **keys, out=tmp_path / "without"))[0])
    with rasterio.open(out / "probabilities/2000.tif") as dataset:
        assert dataset.descriptions == ("3", "5", "35", "76") and dataset.dtypes[0] == "uint8"
        percent = dataset.read()
        assert (percent[:, ~world.inside] == dataset.nodata).all()
    inside = percent[:, world.inside].astype(int)
    assert abs(inside.sum(axis=0) - 100).max() <= 2
    np.testing.assert_array_equal(inside.max(axis=0), read_series(out / "confidence")[0][world.inside])
    of_winner = np.take_along_axis(inside, np.searchsorted(CLASSES, mapped[world.inside])[None], axis=0)
    np.testing.assert_array_equal(of_winner[0], inside.max(axis=0))


def test_several_checkpoints_are_averaged_by_class_code(world, trained, tmp_path):
    lacking_5 = world.train("likelihood", tmp_path / "model", years=2001, bands="[nir,red]")
    keys = {"features": world.features, "years": 2000, "probabilities": True}
    outs = [
        run("infer", checkpoint=checkpoint, **keys, out=tmp_path / str(number))
        for number, checkpoint in enumerate((trained("forest"), lacking_5, f"[{trained('forest')},{lacking_5}]"))
    ]
    first, second, both = (read_series(out / "probabilities")[:, world.inside].astype(int) for out in outs)
    np.testing.assert_allclose(both, (first + np.insert(second, 1, 0, axis=0)) / 2, atol=1)
    is_clear = np.sort(both, axis=0)[-2] < both.max(axis=0)
    mapped = read_series(outs[2])[0][world.inside]
    np.testing.assert_array_equal(mapped[is_clear], CLASSES[both.argmax(axis=0)][is_clear])


def test_models_of_different_targets_are_not_averaged(world, trained, refused, tmp_path):
    theme = world.train("likelihood", tmp_path / "model", target=35)
    keys = {"checkpoint": f"[{trained('forest')},{theme}]", "features": world.features}
    assert "different targets" in refused("infer", **keys, out=tmp_path / "maps")


@pytest.fixture
def with_a_gap(world, tmp_path):
    """In some pixels only the band nir is observed, which one of the models does not use."""
    values = world.values[0].copy()
    values[::2, 20:30, 40:60] = NODATA
    return write_raster(tmp_path / "features/2000.tif", values, nodata=NODATA, names=BANDS).parent


def test_one_pass_writes_the_folders_of_infer(world, trained, with_a_gap, monkeypatch, capsys, tmp_path):
    models = [trained("forest"), world.train("likelihood", tmp_path / "model", target=35, bands="[swir1,red]")]
    commands = [
        {"checkpoint": model, "features": with_a_gap, "tile": 48, "probabilities": not number}
        for number, model in enumerate(models)
    ]
    tiles_read, read = [], StoredImage.read

    def counting_read(image, window, *arguments):
        tiles_read.extend([window] if len(arguments) > 1 else [])  # the check of the units names no device
        return read(image, window, *arguments)

    monkeypatch.setattr(StoredImage, "read", counting_read)
    outs = [tmp_path / "first", tmp_path / "second"]
    infer_together([parse(InferSettings, [ConfigValue(keys | {"out": out})]) for keys, out in zip(commands, outs)])  # noqa: B905
    assert len(tiles_read) == 4
    for keys, out in zip(commands, outs, strict=True):
        alone = run("infer", **keys, out=tmp_path / f"alone_{out.name}")
        for path in alone.rglob("*.tif"):
            np.testing.assert_array_equal(read_raster(out / path.relative_to(alone)), read_raster(path))
        accounts = json.loads((out / "lulcnet.json").read_text())["accounting"]
        assert accounts["pixels of the features"]["used"] == world.inside.sum() - 200 * (out == outs[1])
        capsys.readouterr()
        run("infer", **keys, out=out)
        assert "up to date" in capsys.readouterr().out
