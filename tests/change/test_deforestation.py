import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.transform import rowcol, xy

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
    for name in ("deforestation.csv", "loss.csv", "rates.csv"):
        assert (whole / name).read_bytes() == (tiled / name).read_bytes()
    assert pd.read_csv(tiled / "loss.csv").pixels.sum() == np.isin(read_series(whole / "annual"), (4, 6)).sum() > 0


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


def test_zones_may_overlap_and_leave_the_totals_alone(tmp_path):
    maps = write_series(tmp_path / "maps", cube_of("VVAA", "VVAA", "VVVA", "VVAA"), nodata=0)
    boxes = [shapely.box(*TRANSFORM @ (left, 1), *TRANSFORM @ (right, 0)) for left, right in ((0, 2), (1, 3))]
    with rasterio.open(maps / "2000.tif") as raster:
        gpd.GeoDataFrame({"name": ["West", "Middle"]}, geometry=boxes, crs=raster.crs).to_file(tmp_path / "z.gpkg")
    out = run("deforestation", maps=maps, out=tmp_path / "out")
    totals, written = (out / "deforestation.csv").read_bytes(), (out / "annual" / "2002.tif").stat().st_mtime_ns
    run("deforestation", maps=maps, zones=tmp_path / "z.gpkg", out=out)
    losses = pd.read_csv(out / "zones.csv").query("`class` == 4").set_index(["zone", "year"]).pixels
    assert losses.to_dict() == {("West", 2002): 2, ("Middle", 2002): 1, ("Middle", 2003): 1}
    assert (out / "deforestation.csv").read_bytes() == totals
    assert (out / "annual" / "2002.tif").stat().st_mtime_ns == written
    assert not (run("deforestation", maps=maps, out=out) / "zones.csv").exists()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ["2222", "2241", "2277", "2241"]),
        ({"vegetation": [3]}, ["2241", "2241", "2277", "1111"]),
        ({"vegetation": [3], "anthropic": [35]}, ["2277", "2241", "2277", "7711"]),
        ({"anthropic": [33]}, ["2222", "2277", "2241", "2277"]),
    ],
)
def test_keys_regroup_the_legend(tmp_path, keys, expected):
    maps = write_series(tmp_path / "maps", cube_of("VVPP", "VVAA", "VVWW", "PPAA"), nodata=0)
    assert digits(run("deforestation", maps=maps, out=tmp_path / "out", **keys) / "annual") == expected


def test_bad_groups_and_zones(tmp_path, refused):
    keys = {"maps": write_series(tmp_path / "maps", cube_of("VVAA"), nodata=0), "out": tmp_path / "out"}
    assert "vegetation= has 4, which is no class" in refused("deforestation", vegetation=[3, 4], **keys)
    assert "both have 3" in refused("deforestation", vegetation=[3], anthropic=[3, 35], **keys)
    far = write_raster(tmp_path / "far.tif", np.ones((2, 2), np.uint8), transform=TRANSFORM @ Affine.translation(50, 0))
    assert "holds no pixel" in refused("deforestation", zones=far, **keys)


def test_bungo_by_zone_with_its_own_tables(bungo, tmp_path):
    zones = {"zones": bungo / "bungo_zone.tif", "zone_names": bungo / "zone_table_bungo.csv"}
    legend = bungo / "landuse_table_bungo.csv"
    out = run("deforestation", maps=bungo, legend=legend, vegetation=[1, 2, 3], out=tmp_path / "out", **zones)
    first, second = (read_raster(bungo / f"bungo_landcover_{year}r.tif") for year in (1990, 2000))
    lost = np.nonzero(np.isin(first, (1, 2, 3)) & (second >= 10) & (second <= 42))[-2:]
    with rasterio.open(bungo / "bungo_landcover_1990r.tif") as maps, rasterio.open(zones["zones"]) as plan:
        under = plan.read(1)[rowcol(plan.transform, *xy(maps.transform, *lost))]
    found = pd.read_csv(out / "zones.csv").query("`class` == 4 and year == 2000").set_index("zone").pixels
    assert [found["Protected Forest"], found["Production Forest"]] == [(under == 1).sum(), (under == 2).sum()]


def test_by_default_no_cleared_land_is_called_vegetation(tmp_path, capsys):
    maps = write_series(tmp_path / "maps", cube_of("VAAAAAAA", "VVAVAAAA"), nodata=0)
    out = run("deforestation", maps=maps, out=tmp_path / "out")
    assert digits(out / "annual") == ["24111111", "22224111"]
    assert pd.read_csv(out / "loss.csv")[["year", "provisional"]].values.tolist() == [[2001, True], [2004, False]]
    said = " ".join(capsys.readouterr().err.split())
    assert "loss of 2001, 0.1 ha, is provisional" in said and "mapbiomas_indonesia (Collection 4.1) is taken" in said


def test_what_replaced_the_forest_and_how_fast(tmp_path):
    pixels = cube_of("VSA", "VSA", "PPA", "V-S", "VWW", "VVV", "VVV", "VVV", "VVV", "VA-")
    for year, plane in zip((1990, 2000, 2005), pixels, strict=True):
        write_raster(tmp_path / "maps" / f"{year}.tif", plane, nodata=0)
    out = run("deforestation", maps=tmp_path / "maps", language="id", out=tmp_path / "out")
    loss = pd.read_csv(out / "loss.csv")
    assert loss[["year", "class_from", "class_to", "class_latest", "pixels"]].values.tolist() == [
        [2000, 3, 13, 35, 2],
        [2000, 3, 35, 35, 1],
        [2005, 3, 13, 13, 1],
        [2005, 76, 35, 35, 1],
    ]
    assert loss.class_latest_name[0] == "Sawit"
    rates = pd.read_csv(out / "rates.csv")
    assert rates.loss_ha_per_year.tolist() == pytest.approx([3 * 0.09 / 10, 2 * 0.09 / 5], rel=1e-3)
    assert rates.loss_percent_per_year.tolist() == pytest.approx(
        [100 * (1 - 0.7**0.1), 100 * (1 - (4 / 6) ** 0.2)], 1e-4
    )
    assert rates.to_other_ha.tolist() == pytest.approx([0.09, 0], rel=1e-3)
    sheets = pd.read_excel(out / "deforestation.xlsx", sheet_name=None)
    assert list(sheets) == ["Laju", "Pengganti", "Kelas", "Legenda", "Keterangan"]
    assert sheets["Laju"]["Kehilangan (ha per tahun)"].tolist() == rates.loss_ha_per_year.tolist()
    assert sheets["Pengganti"]["1990-2000 (ha)"].sum() == pytest.approx(rates.loss_ha[0], abs=1e-5)


def test_the_legends_secondary_forest_is_secondary_from_the_start(tmp_path, refused):
    for year, codes in ((2011, [2001, 2002, 2001, 2002]), (2015, [2010, 2010, 2002, 2002])):
        write_raster(tmp_path / "maps" / f"{year}.tif", np.array([codes], np.uint16), nodata=0)
    keys = {"maps": tmp_path / "maps", "legend": "klhk", "out": tmp_path / "out"}
    assert digits(run("deforestation", **keys) / "annual") == ["24", "36", "23", "33"]
    assert digits(run("deforestation", **keys, secondary="[]") / "annual") == ["24", "24", "22", "22"]
    assert "2010, which is not vegetation" in refused("deforestation", **keys, secondary=2010)
