import numpy as np
import pandas as pd
import pytest
from affine import Affine

from lulcnet.analysis.deforestation import count_deforestation
from lulcnet.execution.runner import Runner
from lulcnet.execution.survey import open_maps
from lulcnet.settings.keys import Settings
from tests.making import TRANSFORM, patchy_cube, read_raster, read_series, run, write_raster, write_series

FOLDERS = ("annual", "cumulative", "secondary", "secondary_age")


def cube_of(*pixels):
    codes = {"V": 3, "P": 76, "A": 35, "S": 13, "W": 33, "C": 27, "-": 0}
    return np.array([[codes[letter] for letter in pixel] for pixel in pixels], np.uint8).T[:, None]


def digits(folder):
    return ["".join("." if value == 255 else str(value) for value in pixel) for pixel in read_series(folder)[:, 0].T]


def test_the_four_products(tmp_path):
    maps = write_series(tmp_path / "maps", cube_of("VVAAVVVAA", "CP-SAAAWW", "-C-------"), nodata=0)
    out = run("deforestation", maps=maps, out=tmp_path / "out")
    assert digits(out / "annual") == ["224153361", "222411177", "000000000"]
    assert digits(out / "cumulative") == ["001111111", "000111111", "........."]
    assert digits(out / "secondary") == ["000011100", "000000000", "........."]
    assert digits(out / "secondary_age") == ["000012300", "000000000", "........."]
    losses = pd.read_csv(out / "deforestation.csv").query("`class` == 4")
    assert losses.year.tolist() == [2002, 2003]
    assert losses.area_ha.tolist() == pytest.approx([0.09, 0.09], rel=1e-3)


@pytest.mark.parametrize(("history", "expected"), [("maps", "22222222"), ("state", "22224111")])
def test_a_clearing_that_follows_a_flicker(tmp_path, history, expected):
    maps = write_series(tmp_path / "maps", cube_of("VVAVAAAA"), nodata=0)
    assert digits(run("deforestation", maps=maps, history=history, out=tmp_path / "out") / "annual") == [expected]


def test_with_uneven_years_every_change_counts(tmp_path):
    for year, plane in zip((1990, 2000, 2001, 2005, 2010), cube_of("VAVVA"), strict=True):
        write_raster(tmp_path / "maps" / f"{year}.tif", plane, nodata=0)
    out = run("deforestation", maps=tmp_path / "maps", out=tmp_path / "out")
    assert digits(out / "annual") + digits(out / "secondary_age") == ["24536", "00150"]


def test_tiles_leave_no_trace(tmp_path):
    maps = write_series(tmp_path / "maps", patchy_cube(0, (6, 30, 40), noise=0.5), nodata=0)
    whole, tiled = (run("deforestation", maps=maps, tile=tile, out=tmp_path / str(tile)) for tile in (64, 24))
    for folder in FOLDERS:
        np.testing.assert_array_equal(read_series(whole / folder), read_series(tiled / folder))
    assert (whole / "deforestation.csv").read_bytes() == (tiled / "deforestation.csv").read_bytes()
    runner = Runner(Settings(out=tmp_path, tile=16))
    rows = count_deforestation(open_maps((maps,), runner), runner)
    assert sum(row.pixels for row in rows if row.code == 4) == (read_series(whole / "annual") == 4).sum() > 0


def test_a_legend_must_have_groups(tmp_path, refused):
    maps = write_series(tmp_path / "maps", patchy_cube(0, (5, 9, 9), (1, 2, 3)))
    assert "group: vegetation" in refused("deforestation", maps=maps, out=tmp_path / "out")


def test_bungo(bungo, bungo_legend, tmp_path):
    out = run("deforestation", maps=bungo / "*landcover*", legend=bungo_legend, out=tmp_path / "out")
    first, second = (read_raster(bungo / f"bungo_landcover_{year}r.tif") for year in (1990, 2000))
    expected = np.isin(first, (1, 2, 3)) & (second >= 10) & (second <= 25)
    np.testing.assert_array_equal(read_raster(out / "annual" / "2000.tif") == 4, expected)


def test_islands_far_apart(tmp_path):
    for name, column in (("west", 0), ("east", 40)):
        transform = TRANSFORM @ Affine.translation(column, 0)
        for year, plane in enumerate(cube_of("VVAA"), 2000):
            write_raster(tmp_path / "maps" / f"{name}_{year}.tif", plane, nodata=0, transform=transform)
    out = run("deforestation", maps=tmp_path / "maps", tile=8, out=tmp_path / "out")
    assert digits(out / "annual") == ["2241", *["0000"] * 39, "2241"]
    assert digits(out / "cumulative") == ["0011", *["...."] * 39, "0011"]
