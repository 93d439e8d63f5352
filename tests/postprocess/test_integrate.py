import json

import numpy as np
import pytest
import rasterio
from affine import Affine

from lulcnet.series.maps import LEGEND_TAG
from tests.making import TRANSFORM, patchy_cube, read_series, run, write_raster, write_series

SHAPE = 3, 30, 40
BASIC = patchy_cube(0, SHAPE, (3, 13, 21, 33, 27))


@pytest.fixture
def basic(tmp_path):
    return write_series(tmp_path / "basic", BASIC, nodata=0)


def write_theme(folder, cube, theme=None, **options):
    write_series(folder, cube, nodata=0, **options)
    classes = [{"code": theme, "name": "Sago"}, {"code": 255, "name": "other"}]
    for path in folder.iterdir() if theme else ():
        with rasterio.open(path, "r+") as dataset:
            dataset.update_tags(**{LEGEND_TAG: json.dumps({"classes": classes, "theme": theme})})
    return folder


@pytest.mark.parametrize(("keys", "order"), [({}, (35, 9, 5)), ({"prevalence": "[35,5,9]", "tile": 16}, (9, 5, 35))])
def test_the_highest_class_wins(basic, tmp_path, keys, order):
    cubes = {code: patchy_cube(code, SHAPE, (code, 255, 21)) for code in (9, 35, 5)}
    themes = [write_theme(tmp_path / str(code), cube, code if code != 5 else None) for code, cube in cubes.items()]
    out = run("integrate", maps=basic, themes=f"[{','.join(map(str, themes))}]", out=tmp_path / "out", **keys)
    expected = BASIC.copy()
    for code in order:
        expected[cubes[code] == code] = code
    np.testing.assert_array_equal(read_series(out), expected)
    with rasterio.open(out / "2000.tif") as dataset:
        assert dataset.tags()["CLASS_35"] == "Oil Palm" and "CLASS_255" not in dataset.tags()


def test_a_theme_gives_only_its_own_class_even_if_the_legend_lacks_it(basic, tmp_path):
    cube = patchy_cube(1, SHAPE, (300, 255, 30))
    theme = write_theme(tmp_path / "sago", cube, 300)
    out = run("integrate", maps=basic, themes=theme, legend="mapbiomas_indonesia", out=tmp_path / "out")
    with rasterio.open(out / "2000.tif") as dataset:
        assert dataset.tags()["CLASS_300"] == "Sago"
        np.testing.assert_array_equal(
            dataset.read(1, masked=True).filled(0), np.where(cube == 300, 300, BASIC.astype(int))[0]
        )


def test_a_code_that_means_something_else_in_a_theme_gets_a_notice(basic, tmp_path, capsys):
    sago = write_theme(tmp_path / "sago", np.full(SHAPE, 35, np.uint8), theme=35)
    run("integrate", maps=basic, themes=sago, out=tmp_path / "out")
    assert "35 is Sago, not Oil Palm" in capsys.readouterr().err


def test_prevalence_can_protect_a_basic_class(basic, tmp_path):
    theme = write_theme(tmp_path / "palm", np.full(SHAPE, 35, np.uint8), 35)
    out = run("integrate", maps=basic, themes=theme, prevalence="[33,35]", out=tmp_path / "out")
    np.testing.assert_array_equal(read_series(out), np.where(BASIC == 33, 33, 35))


@pytest.mark.parametrize("scale", [1, 2])
def test_a_theme_with_more_years_on_another_grid(basic, tmp_path, scale):
    cube = patchy_cube(1, (5, 8, 9), (35, 255))
    transform = TRANSFORM @ Affine.translation(4, 6) @ Affine.scale(scale)
    theme = write_theme(tmp_path / "palm", cube, 35, first_year=1999, transform=transform)
    expected = BASIC.copy()
    expected[:, 6 : 6 + 8 * scale, 4 : 4 + 9 * scale][cube[1:4].repeat(scale, 1).repeat(scale, 2) == 35] = 35
    np.testing.assert_array_equal(
        read_series(run("integrate", maps=basic, themes=theme, out=tmp_path / "out")), expected
    )


def test_a_theme_with_no_year_applies_to_all(basic, tmp_path):
    mines = patchy_cube(1, SHAPE, (30, 255))[0]
    theme = write_raster(tmp_path / "mines.tif", mines)
    out = run("integrate", maps=basic, themes=theme, years="2001-2002", out=tmp_path / "out")
    np.testing.assert_array_equal(read_series(out), np.where(mines == 30, 30, BASIC[1:]))


def test_regions_are_joined(tmp_path):
    west = np.where(np.arange(40) < 25, BASIC, 0).astype(np.uint8)
    east = np.where((np.arange(40) >= 20) & (BASIC > 0), 24, 255).astype(np.uint8)
    regions = write_series(tmp_path / "west", west, nodata=0), write_series(tmp_path / "east", east, nodata=255)
    out = run("integrate", maps="[{},{}]".format(*regions), out=tmp_path / "out")
    np.testing.assert_array_equal(read_series(out), np.where((west == 0) & (east == 24), 24, west))


def test_what_cannot_be_aligned_is_refused(basic, tmp_path, refused):
    def message(name, cube, **options):
        theme = write_theme(tmp_path / name, cube, **options)
        return refused("integrate", maps=basic, themes=theme, out=tmp_path / "out")

    palm = np.full((3, 8, 9), 35, np.uint8)
    for cause, text in {
        "differ in years": message("short", palm[:2]),
        "do not overlap": message("far", palm, crs="EPSG:32650"),
        "without a CRS": message("unplaced", palm, crs=None),
    }.items():
        assert cause in text and "9 × 8 pixels" in text and "2000-2002; 40 × 30 pixels" in text
    assert "holds 1, and prevalence= has none" in message("mask", palm // 35)
    assert not (tmp_path / "out").exists()
