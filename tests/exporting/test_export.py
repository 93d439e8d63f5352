"""ONNX Runtime, given only the exported file, makes the map that ``infer`` writes."""

import json

import numpy as np
import pytest

import lulcnet
from lulcnet.execution.tiles import Tile
from lulcnet.models.chip_layout import ChipLayout
from tests.making import read_raster, read_series, run, write_raster
from tests.release.test_version_1 import unpack
from tests.worlds import BANDS, about, landscape

onnxruntime = pytest.importorskip("onnxruntime")


def session_of(data):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"])


def hard_image(shape=(50, 77)):
    """Noisy enough that many pixels lie between classes, with a hole, a missing band and a wild value."""
    random = np.random.default_rng(3)
    values = np.float32(landscape(7, shape, side=9)[1] + random.normal(0, 400, (3, *shape)).round())
    values[:, 20:26, 30:41], values[1, 5:9], values[0, 40, 3] = np.nan, np.nan, 3e6
    return values


def check_same_map(model, values, folder, names=BANDS, tolerance=1e-4, **keys):
    """Returns the file's metadata."""
    path = run("export", checkpoint=model, **keys, out=folder / "exported") / "model.onnx"
    session = session_of(path)
    metadata = {name: json.loads(text) for name, text in session.get_modelmeta().custom_metadata_map.items()}
    in_order = values[[names.index(name) for name in metadata["bands"]]]
    found, flipped = session.run(["probabilities"], {"values": np.stack([in_order, in_order[:, ::-1]])})[0]
    features = write_raster(folder / f"features/{keys.get('year', 2000)}.tif", values, names=names)
    trust = {"trust_code": keys.get("trust_code", False)}
    maps = run("infer", checkpoint=model, features=features, precision=32, **trust, out=folder / "maps")
    written = read_raster(next(maps.glob("*.tif")))[0]
    np.testing.assert_array_equal(
        np.where(np.isnan(found[0]), 0, np.take(metadata["classes"], found.argmax(0))), written
    )
    assert len(np.unique(written)) > 3 and not np.array_equal(found, flipped, equal_nan=True)
    expected = lulcnet.load_model(model, device="cpu", precision=32, **trust).predict_proba(
        in_order, year=keys.get("year")
    )
    np.testing.assert_allclose(found, expected, atol=tolerance)
    assert str(folder.parent.parent).encode() not in path.read_bytes() and b"site-packages" not in path.read_bytes()
    return metadata


@pytest.mark.parametrize("kind", ["forest", "likelihood", "svm", "mlp", pytest.param("unet", marks=pytest.mark.slow)])
def test_each_kind_gives_the_same_map(trained, kind, tmp_path):
    metadata = check_same_map(trained(kind), hard_image(), tmp_path)
    assert (metadata["format"], metadata["bands"], metadata["classes"]) == (1, list(BANDS), [3, 5, 35, 76])
    assert metadata["class_names"][2] == "Oil Palm" and metadata["legend"] == about(trained(kind))["legend"]


def test_a_blend_with_context_smoothing_priors_and_calibration(world, tmp_path):
    truth, values = landscape(4, (96, 96), side=6)
    values = (values + np.random.default_rng(0).normal(0, 500, values.shape)).astype(np.int16)
    points = np.where((np.indices(truth.shape) % 2 == 0).all(axis=0), truth, 0)
    model = world.train(
        "forest",
        tmp_path / "model",
        features=write_raster(tmp_path / "noisy.tif", values, names=BANDS),
        labels=write_raster(tmp_path / "labels.tif", points, nodata=0),
        **{"model.context": "[3,9]", "ensemble": 2, "priors": "{3: 0.6, 5: 0.2, 35: 0.1, 76: 0.1}", "validation": 0.5},
        blend="[{kind: likelihood, smooth: 0.8}]",
    )
    found = about(model)
    assert len(found["ensemble"]) == 2 and found["calibration"] and found["members"][0]["priors"]
    check_same_map(model, hard_image(), tmp_path)


def test_a_tempcnn_with_its_bands_in_its_own_order(world, tmp_path):
    names = ("a_02", "height", "a_01", "a_03", "b_01", "b_02", "b_03")

    def stacked(values):
        return np.concatenate([values[:1], values[2:] / 2, values[1:], values[::-1]])

    features = write_raster(tmp_path / "series.tif", stacked(np.float32(landscape(0, (72, 90))[1])), names=names)
    keys = {"model": "tempcnn", "model.filters": "[4,6]", "features": features, "labels": world.labels / "2000.tif"}
    model = world.train("mlp", tmp_path / "model", **keys, validation=0, years=2000)
    assert check_same_map(model, stacked(hard_image()), tmp_path, names)["bands"][:2] == ["a_01", "a_02"]


def test_a_year_s_member_is_chosen_and_the_class_that_it_lacks_gets_nothing(world, refused, tmp_path):
    model = world.train("forest", tmp_path / "model", per_year=True, per_class=30, **{"model.max_depth": 2})
    assert "Give year=" in refused("export", checkpoint=model, out=tmp_path / "none")
    assert "leave region= out" in refused("export", checkpoint=model, year=2001, region="x", out=tmp_path / "none")
    assert check_same_map(model, hard_image(), tmp_path, year=2001)["classes"] == [3, 5, 35, 76]


def train_own(world, network, out):
    keys = {"model": None, "model.depth": None, "network._target_": f"tests.own_parts.{network}", "years": 2000}
    return world.train("unet", out, **keys, **{"trainer.max_epochs": 1}, trust_code=True)


@pytest.mark.slow
@pytest.mark.parametrize(("network", "shape"), [("TinyNet", (45, 700)), ("PoolingNet", (50, 77))])
def test_a_user_s_network_is_cut_into_the_chips_of_infer(world, network, shape, refused, tmp_path):
    model = train_own(world, network, tmp_path / "model")
    assert "trust_code=true" in refused("export", checkpoint=model, out=tmp_path / "none")
    check_same_map(model, hard_image(shape), tmp_path, trust_code=True)


@pytest.mark.slow
def test_a_network_that_branches_on_its_values_is_refused(world, refused, tmp_path):
    model = train_own(world, "BranchingNet", tmp_path / "model")
    message = refused("export", checkpoint=model, trust_code=True, out=tmp_path / "out")
    assert "ONNX cannot hold" in message and "lulcnet infer" in message and not (tmp_path / "out").exists()


def test_a_kind_without_a_translation_and_a_wrong_translation_are_refused(trained, refused, monkeypatch, tmp_path):
    from lulcnet.models.kinds.likelihood import LikelihoodClassifier

    model, right = trained("likelihood"), LikelihoodClassifier.onnx_logits
    monkeypatch.setattr(LikelihoodClassifier, "onnx_logits", lambda *arguments: right(*arguments).op("Neg"))
    assert "other probabilities" in refused("export", checkpoint=model, out=tmp_path / "out")
    monkeypatch.delattr(LikelihoodClassifier, "onnx_logits")
    assert "has no ONNX form" in refused("export", checkpoint=model, out=tmp_path / "out")


def test_a_second_export_is_up_to_date_until_the_model_changes(trained, capsys, tmp_path):
    first = (run("export", checkpoint=trained("likelihood"), out=tmp_path) / "model.onnx").read_bytes()
    run("export", checkpoint=trained("likelihood"), out=tmp_path)
    assert "is up to date" in capsys.readouterr().out
    assert (run("export", checkpoint=trained("forest"), out=tmp_path) / "model.onnx").read_bytes() != first


@pytest.mark.parametrize("layout", [ChipLayout(64, 8, False), ChipLayout(96, 16, True, 128), ChipLayout(32, 0, False)])
def test_the_graph_lays_its_chips_as_infer_does_at_any_size(layout):
    from affine import Affine

    from lulcnet.geo.grid import Grid, window_slices
    from lulcnet.models.onnx_graph import OnnxGraph, OnnxValue
    from lulcnet.models.onnx_steps import by_chip

    graph = OnnxGraph()
    given = OnnxValue(graph, "values")
    result = by_chip(given, layout, lambda chips: chips - chips.op("ReduceMean", [2, 3]))
    session = session_of(graph.finish(given, 1, result, "out", 1).SerializeToString())
    for rows, cols in [(1, 1), (31, 64), (65, 128), (129, 97), (200, 33)]:
        values, grid = (
            np.random.default_rng(rows).random((rows, cols), np.float32),
            Grid(None, Affine.identity(), cols, rows),
        )
        padded, expected = np.pad(values, (0, 256)), np.empty_like(values)
        for chip, middle in layout.chips(Tile(grid, grid.whole)):
            cut = padded[chip.toslices()]
            expected[middle.toslices()] = (cut - cut.mean())[window_slices(middle, chip)]
        np.testing.assert_allclose(session.run(None, {"values": values[None, None]})[0][0, 0], expected, atol=1e-4)


def test_models_of_the_first_release_give_the_maps_that_they_gave(tmp_path):
    stored = unpack(tmp_path)
    features = lulcnet.open_features(stored / "features").isel(year=0)
    for kind in ("forest", "svm", "likelihood", "mlp"):
        model = about(stored / "models" / kind)
        session = session_of(run("export", checkpoint=stored / "models" / kind, out=tmp_path / kind) / "model.onnx")
        found = session.run(None, {"values": features.sel(band=model["bands"]).values[None]})[0][0]
        written = read_series(stored / "raw" / kind)[0]
        assert (np.take(model["members"][0]["classes"], found.argmax(axis=0)) == written)[written > 0].all(), kind
