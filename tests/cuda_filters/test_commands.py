"""Whole commands on a GPU. The kernels' own tests cover each CPU build."""

import numpy as np
import pytest

from tests.devices import on_accelerators
from tests.making import patchy_cube, read_series, run, write_raster, write_scene, write_series
from tests.postprocess.real_series import write_probabilities

pytestmark = on_accelerators
SHAPE = 45, 52
FRAMED = 55, 62  # with the halo of the entropy


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Simulated scenes and maps, and what the CPU makes of them."""
    folder, random = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    truth = patchy_cube(0, (1, *SHAPE), noise=0, gaps=0)[0]
    for day in range(1, 6):
        numbers = random.normal(9000 + 150 * truth.astype(int) * np.arange(6)[:, None, None] % 7000, 900)
        write_scene(folder / "scenes", numbers, random.choice([21824, 22280], SHAPE), date=f"20200{day}01")
    write_series(folder / "raw", patchy_cube(1, (9, *SHAPE), (3, 9, 13, 21, 33)), nodata=0)
    write_raster(folder / "height.tif", random.uniform(0, 30, SHAPE).astype(np.float32))
    labels = write_raster(folder / "labels.tif", truth)
    features = run("mosaic", scenes=folder / "scenes", device="cpu", out=folder / "mosaic")
    run("train", features=features, labels=labels, per_class=40, **{"model.trees": 9}, out=folder / "model")
    for command in ("infer", "filter"):
        run(command, **keys_of(command, folder), device="cpu", out=folder / command)
    write_series(folder / "one_year", patchy_cube(2, (1, *SHAPE)), first_year=2020, nodata=0)
    return folder


def keys_of(command, folder):
    return {
        "mosaic": {"scenes": folder / "scenes"},
        "infer": {"checkpoint": folder / "model", "scenes": folder / "scenes", "confidence": True},
        "filter": {"maps": folder / "raw", "chain": "[theme,collection41]", "canopy_height": folder / "height.tif"},
    }[command]


@pytest.mark.parametrize("command", ["mosaic", "infer", "filter"])
def test_the_pixels_do_not_depend_on_the_device(device, inputs, tmp_path, command):
    out = run(command, **keys_of(command, inputs), device=device.name, tile=40, out=tmp_path)
    np.testing.assert_array_equal(read_series(out), read_series(inputs / command))
    for table in out.glob("*.csv"):
        assert table.read_text() == (inputs / command / table.name).read_text()


def other_chain(folder, chain):
    """The keys of ``filter`` for simulated maps that suit a chain, and those maps."""
    cube = patchy_cube(3, (4, *SHAPE), (3, 21) if chain == "balanced" else (1, 255))
    raw = write_series(folder / "raw", cube, nodata=0)
    if chain == "balanced":
        write_probabilities(raw, np.where(np.stack([cube == 3, cube != 3], axis=1), 0.85, 0.15), (3, 21))
    return {"maps": raw, "chain": chain}, cube


@pytest.mark.parametrize("chain", ["balanced", "burned", "burned_brazil"])
def test_the_other_chains_do_not_depend_on_the_device(device, tmp_path, chain):
    keys, cube = other_chain(tmp_path, chain)
    expected = read_series(run("filter", **keys, device="cpu", out=tmp_path / "cpu"))
    found = read_series(run("filter", **keys, device=device.name, tile=40, out=tmp_path / "out"))
    np.testing.assert_array_equal(found, expected)
    assert (expected != cube).any()


@pytest.mark.parametrize(
    ("command", "there", "back"),
    [
        ("mosaic", [(5, 6, *FRAMED), (5, *FRAMED)], [(27, *SHAPE)]),
        ("infer", [(5, 6, *FRAMED), (5, *FRAMED), SHAPE], [SHAPE, SHAPE]),  # with the mask of observed pixels
        ("filter", [(9, *SHAPE), SHAPE, SHAPE], [(9, *SHAPE)]),  # with the canopy's heights and the pixels' areas
    ],
)
def test_a_tile_crosses_to_the_device_once(inputs, transfers, tmp_path, command, there, back):
    run(command, **keys_of(command, inputs), device="cuda", out=tmp_path)
    assert [shape for shape in transfers.up if shape[-2:] in (SHAPE, FRAMED)] == there
    assert [shape for shape in transfers.down if shape[-2:] in (SHAPE, FRAMED)] == back


def test_the_segment_filter_keeps_its_maps_on_the_device(inputs, transfers, tmp_path):
    keys = {"maps": inputs / "one_year", "features": inputs / "mosaic", "chain": "[spatial,segment_majority,spatial]"}
    expected = read_series(run("filter", **keys, device="cpu", out=tmp_path / "cpu"))
    np.testing.assert_array_equal(read_series(run("filter", **keys, device="cuda", out=tmp_path / "gpu")), expected)
    # The imagery goes over as a spectrum for each pixel, and its modes come back to be linked into segments.
    for moved in (transfers.up, transfers.down):
        assert [shape for shape in moved if shape[-2:] == SHAPE] == [(1, *SHAPE)]
        assert [shape for shape in moved if shape[:2] == SHAPE] == [(*SHAPE, 8)]


@pytest.mark.parametrize("chain", ["balanced", "burned", "burned_brazil"])
def test_the_other_chains_keep_their_maps_on_the_device(transfers, tmp_path, chain):
    keys, cube = other_chain(tmp_path, chain)
    run("filter", **keys, device="cuda", out=tmp_path / "out")
    framed = SHAPE[0] + 2, SHAPE[1] + 2
    probabilities = [SHAPE] * 2 * len(cube) if chain == "balanced" else []
    assert [shape for shape in transfers.up if shape[-2:] in (SHAPE, framed)] == [cube.shape, *probabilities, SHAPE]
    assert [shape for shape in transfers.down if shape[-2:] in (SHAPE, framed)] == [cube.shape]


def test_tiles_follow_free_memory_and_are_split_if_they_do_not_fit(shim, transfers, tmp_path):
    raw = write_series(tmp_path / "raw", patchy_cube(1, (3, 300, 290)), nodata=0, tiled=True)
    keys = {"maps": raw, "chain": "[gap_fill,spatial]", "workers": 1}
    expected = read_series(run("filter", **keys, device="cpu", out=tmp_path / "cpu"))
    shim.capacity = shim.used[0] + 1_000_000
    for name, reported in (("planned", None), ("surprised", 8 << 30)):
        transfers.up, shim.reported = [], reported
        np.testing.assert_array_equal(read_series(run("filter", **keys, device="cuda", out=tmp_path / name)), expected)
        cubes = [shape for shape in transfers.up if len(shape) == 3 and shape[1] > 3]
        assert len(cubes) > 1 and ((3, 300, 290) in cubes) == (name == "surprised")
