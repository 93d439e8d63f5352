import numpy as np
import pytest
from affine import Affine

from lulcnet.io.raster_files import read_header
from lulcnet.sampling.chip_folders import are_chips
from tests.making import TRANSFORM, read_raster, run, write_raster
from tests.worlds import rows


@pytest.mark.parametrize(
    ("names", "side_by_side", "expected"),
    [
        (["2000", "2001"], False, False),
        (["2000", "2001", "dem"], False, False),
        (["riau_2020_a", "riau_2020_b"], True, False),
        (["riau_2020_a", "riau_2020_b"], False, True),
        (["a", "b"], True, True),
        (["0001", "0002", "2003"], False, True),
        (["alone"], False, False),
    ],
)
def test_chips_are_told_from_years_and_tiles(tmp_path, names, side_by_side, expected):
    places = [TRANSFORM @ Affine.translation(4 * index * side_by_side, 0) for index in range(len(names))]
    values = np.ones((2, 4, 4), np.int16)
    paths = [write_raster(tmp_path / f"{n}.tif", values, transform=at) for n, at in zip(names, places, strict=True)]
    assert are_chips([read_header(path) for path in paths], None) == expected


@pytest.mark.parametrize(
    ("mask", "words"),
    [(np.ones((3, 4, 4)), "a mask has one"), (np.ones((4, 5)), "not the size"), (np.full((4, 4), -1), "nodata=")],
)
def test_bad_masks(refused, tmp_path, mask, words):
    for name in "ab":
        write_raster(tmp_path / f"images/{name}.tif", np.ones((2, 4, 4), np.int16), crs=None)
        write_raster(tmp_path / f"masks/{name}.tif", mask.astype(np.int16), crs=None)
    message = refused("train", features=tmp_path / "images", labels=tmp_path / "masks", out=tmp_path / "model")
    assert words in message and "a.tif" in message


def test_real_chips_whose_masks_are_each_on_a_grid_of_their_own(data, tmp_path):
    folder = data / "labelled/landsat8-bali-rice-2013"
    keys = {"features": folder / "images", "labels": folder / "masks", "nodata": "none", "per_class": 200}
    model = run("train", model="likelihood", **keys, logger="csv", out=tmp_path / "model")
    assert len(rows(model / "metrics.csv")) == 2


def test_black_imagery_can_be_missing_while_0_is_a_class(tmp_path):
    random, halves = np.random.default_rng(0), np.repeat(np.uint8([[0, 1]]), 8, axis=1).repeat(16, axis=0)
    for name in "ab":
        image = (50 + 100 * halves + random.integers(0, 9, (3, 16, 16))).astype(np.uint8)
        image[:, :4] = 0
        write_raster(tmp_path / "images" / f"{name}.tif", image)
        write_raster(tmp_path / "masks" / f"{name}.tif", halves)
    keys = {"features": tmp_path / "images", "features_nodata": 0}
    labels = {"labels": tmp_path / "masks", "test": tmp_path / "masks"}
    model = run("train", **keys, **labels, validation=0, logger="csv", out=tmp_path / "model")
    assert [int(row["samples"]) for row in rows(model / "metrics.csv")] == [2 * 12 * 8] * 2
    (mapped,) = read_raster(run("infer", **keys, checkpoint=model, out=tmp_path / "raw") / "a.tif")
    assert (mapped[:4] == 255).all() and (mapped[4:] == halves[4:]).all()
