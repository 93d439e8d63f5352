"""Damaged and hand-edited model folders are refused in one line."""

import json
import shutil

import numpy as np
import pytest
import safetensors.numpy

from lulcnet.models import folder as model_folder
from tests.worlds import about, weights


@pytest.fixture
def refusal(world, trained, refused, tmp_path):
    def edited(kind, description=None, arrays=None):
        model = shutil.copytree(trained(kind), tmp_path / "model", dirs_exist_ok=True)
        keys, own = about(model), weights(model)
        for edit, values in ((description, keys), (arrays, own)):
            if edit:
                edit(values)
        (model / "model.json").write_text(json.dumps(keys))
        safetensors.numpy.save_file(own, model / "weights.safetensors")
        message = refused("infer", checkpoint=model, features=world.features, out=tmp_path / "maps")
        assert str(model) in message and not (tmp_path / "maps").exists()
        return message

    return edited


def test_every_array_is_checked_for_its_shape_and_values(refusal, trained, kind):
    names = [name for name in sorted(weights(trained(kind))) if name not in ("0/c", "0/importance")]
    for name in names[:: 1 + len(names) // 10]:
        assert "damaged" in refusal(kind, arrays=lambda own, name=name: own.pop(name))
        assert "damaged" in refusal(kind, arrays=lambda own, name=name: own.update({name: own[name][None]}))
        assert "damaged" in refusal(
            kind, arrays=lambda own, name=name: own.update({name: np.array(own[name] * np.nan)})
        )


@pytest.mark.parametrize(
    ("name", "index", "value", "words"),
    [
        ("children", (0, 0), 10**9, "out of range"),
        ("children", (0, 0), -5, "out of range"),
        ("children", (1, 0), 0, "cycle"),
        ("children", 0, 2, "several"),
        ("roots", 0, 10**6, "out of range"),
        ("band", 0, 3, "no valid band"),
    ],
)
def test_a_forest_with_wrong_links(refusal, name, index, value, words):
    assert words in refusal("forest", arrays=lambda own: own[f"0/{name}"].__setitem__(index, value))


@pytest.mark.parametrize(
    ("kind", "path", "value"),
    [
        ("forest", ["kind"], "os.system"),
        ("forest", ["kind"], "svm"),
        ("forest", ["format"], 3),
        ("forest", ["bands"], ["red", "red", "nir"]),
        ("forest", ["bands"], [f"b{index}" for index in range(5000)]),
        ("forest", ["scaling", "scale"], ["x", 1, 1]),
        ("forest", ["recipe"], 3),
        ("forest", ["legend"], 3),
        ("forest", ["regions"], []),
        ("forest", ["members"], []),
        ("forest", ["members", 0, "classes"], [3, 5]),
        ("forest", ["members", 0, "classes"], [76, 35, 5, 3]),
        ("forest", ["members", 0, "classes"], [3, 5, 35, 70_000]),
        ("forest", ["members", 0, "region"], "nowhere"),
        ("forest", ["members", 0, "year"], "2000"),
        ("likelihood", ["members", 0, "classes"], [3, 5, 35]),
        ("svm", ["members", 0, "classes"], [3, 5, 35]),
        ("mlp", ["parameters", "hidden"], [10**9]),
        ("unet", ["parameters", "chip"], 2**20),
        ("unet", ["parameters", "encoder"], "tu-local-dir:/tmp"),
        ("unet", ["parameters", "encoder"], "tu-test_resnet"),
        ("unet", ["parameters", "depth"], 2),
        ("unet", ["parameters", "architecture"], "os.system"),
        ("unet", ["parameters", "checkpoint_path"], "weights.pth"),
    ],
)
def test_an_edited_description(refusal, kind, path, value):
    def edit(keys):
        for name in path[:-1]:
            keys = keys[name]
        keys[path[-1]] = value

    refusal(kind, description=edit)


@pytest.mark.parametrize("name", ["model.json", "weights.safetensors"])
def test_a_file_that_is_cut_short_or_too_large(world, trained, refused, monkeypatch, name, tmp_path):
    model, keys = shutil.copytree(trained("forest"), tmp_path / "model"), {"features": world.features}
    (model / name).write_bytes((model / name).read_bytes()[:-20])
    assert "damaged" in refused("infer", checkpoint=model, **keys, out=tmp_path / "maps")
    monkeypatch.setitem(model_folder.MAX_BYTES, name, 100)
    assert "over the limit" in refused("infer", checkpoint=model, **keys, out=tmp_path / "maps")
