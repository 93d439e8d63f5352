"""The command ``burned``, and the chains for maps of burns."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy import ndimage

import lulcnet
from tests.fires.test_fire import degrees
from tests.making import TRANSFORM, read_raster, read_series, write_raster, write_series
from tests.postprocess.test_corrections import box, write_polygons

GAP = 255
HECTARES = 0.09


def run_burned(**keys):
    return lulcnet.burned(device="cpu", **keys)


def write_months(folder, months, first_year=2000, season=None):
    write_series(folder, np.asarray(months, np.int16), first_year, nodata=-32768, names=["month_at_min_nbr"])
    for path in folder.iterdir() if season else ():
        with rasterio.open(path, "r+") as dataset:
            dataset.update_tags(LULCNET_RECIPE=json.dumps({"months": season}))
    return folder


def blobs(seed, shape):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), (0, 1.5, 1.5)) > 0.03


def small_patches(mask, max_pixels):
    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    return mask & (np.bincount(labels.ravel())[labels] <= max_pixels)


@pytest.mark.parametrize("tile", [32, 1024])
def test_the_two_rules_equal_scipy_across_tile_borders(tmp_path, tile):
    burns = blobs(0, (2, 90, 100))
    maps = write_series(tmp_path / "raw", burns.astype(np.uint8))  # no nodata, so 0 is unburned
    for chain in ("burned", "burned_brazil"):
        found = read_series(lulcnet.filter(maps=maps, chain=chain, tile=tile, device="cpu", out=tmp_path / chain))
        for plane, result in zip(burns, found, strict=True):
            if chain == "burned":
                scars = plane & ~small_patches(plane, 16)
                expected = scars | small_patches(~scars, 64)
            else:
                opened = np.pad(ndimage.binary_opening(plane, np.ones((4, 4))), 8)
                expected = ndimage.binary_closing(opened, np.ones((8, 8)))[8:-8, 8:-8]
            assert (expected != plane).any()
            np.testing.assert_array_equal(result, expected)


def test_indonesias_limits_and_gaps(tmp_path):
    plane = np.zeros((30, 60), np.uint8)
    plane[1:5, 1:5] = plane[1:5, 10:14] = plane[5, 10] = plane[10:28, 2:50] = 1  # scars of 16 and 17 pixels
    plane[12:20, 4:12] = plane[12:20, 20:28] = plane[20, 20] = 0  # holes of 64 and 65
    plane[14:16, 40:42] = GAP
    expected = plane.copy()
    expected[1:5, 1:5], expected[12:20, 4:12] = 0, 1
    maps = write_series(tmp_path / "raw", [plane], nodata=GAP)
    out = lulcnet.filter(maps=maps, chain="burned", tile=16, out=tmp_path / "out")
    np.testing.assert_array_equal(read_series(out)[0], expected)


def test_burns_get_no_temporal_filter_and_are_not_laid_over_land_cover(tmp_path):
    raw = write_series(tmp_path / "raw", blobs(1, (3, 20, 20)).astype(np.uint8), nodata=GAP)
    burns = lulcnet.filter(maps=raw, legend="burned", chain="burned", out=tmp_path / "burns")
    with pytest.raises(lulcnet.InputError, match="a burn lasts one year"):
        lulcnet.filter(maps=burns, out=tmp_path / "out")
    cover = write_series(tmp_path / "cover", np.full((3, 20, 20), 3, np.uint8))
    with pytest.raises(lulcnet.InputError, match="no land cover"):
        lulcnet.integrate(maps=cover, themes=[burns], out=tmp_path / "out")


def test_burns_from_elsewhere_are_told_by_the_chain_or_by_their_classes(tmp_path, caplog):
    raw = write_series(tmp_path / "raw", blobs(1, (3, 20, 20)).astype(np.uint8))
    with pytest.raises(lulcnet.InputError, match="gap_fill would erase burns"):
        lulcnet.filter(maps=raw, chain=["gap_fill", "burned"], out=tmp_path / "out")
    legend = tmp_path / "legend.csv"
    legend.write_text("code,name\n0,tidak terbakar\n1,terbakar\n")
    lulcnet.filter(maps=raw, legend=legend, nodata="none", chain="window", out=tmp_path / "out")
    assert "look like maps of burns" in caplog.text


def test_every_product_of_a_few_pixels(tmp_path):
    """Burned twice; cloud, then burned; never burned; never observed; a lake; a field that becomes a mine."""
    burns = np.uint8([[[1, GAP, 0, GAP, 1, 1]], [[0, 1, GAP, GAP, 1, 1]], [[1, 0, 0, GAP, 0, 1]]])
    cover = np.uint8([[[3, 3, 3, 3, 33, 21]], [[21, 3, 3, 3, 33, 30]]])  # it ends a year before the burns
    out = run_burned(
        maps=write_series(tmp_path / "burns", burns, nodata=GAP),
        features=write_months(tmp_path / "features", np.broadcast_to(np.array([8, 9, 10])[:, None, None], (3, 1, 6))),
        land_cover=write_series(tmp_path / "cover", cover),
        out=tmp_path / "out",
    )
    expected = {
        "annual": [[1, GAP, 0, GAP, 0, 1], [0, 1, GAP, GAP, 0, 0], [1, 0, 0, GAP, 0, 0]],
        "month": [[8, GAP, 0, GAP, 0, 8], [0, 9, GAP, GAP, 0, 0], [10, 0, 0, GAP, 0, 0]],
        "cumulative": [[1, GAP, 0, GAP, 0, 1], [1, 1, 0, GAP, 0, 1], [1, 1, 0, GAP, 0, 1]],
    }
    assert {name: read_series(out / name)[:, 0].tolist() for name in expected} == expected
    assert read_raster(out / "frequency.tif").ravel().tolist() == [2, 1, 0, GAP, 0, 1]
    assert read_raster(out / "last.tif").ravel().tolist() == [2002, 2001, 0, 65_535, 0, 2000]
    table = pd.read_csv(out / "burned.csv").set_index(["year", "class"]).loc[:, "area_ha":] / HECTARES
    assert table.round().loc[2001].to_dict("split")["data"] == [
        [1, 1, 0, 0, 2],  # forest: burned, cumulative, unburned, masked, not observed
        [0, 1, 1, 0, 0],
        [0, 1, 0, 1, 0],
        [0, 0, 0, 1, 0],
    ]
    assert pd.read_csv(out / "months.csv")[["year", "month", "pixels"]].to_numpy().tolist() == [
        [2000, 8, 2],
        [2001, 9, 1],
        [2002, 10, 1],
    ]
    assert pd.read_csv(out / "frequency.csv")[["times", "pixels"]].to_numpy().tolist() == [[0, 2], [1, 2], [2, 1]]


def test_zones_add_up_and_tiles_leave_no_trace(tmp_path):
    burns = np.where(blobs(3, (3, 40, 40)) & blobs(4, (3, 40, 40)), GAP, blobs(2, (3, 40, 40))).astype(np.uint8)
    cover = np.random.default_rng(0).choice(np.uint16([2001, 2010, 5001]), (20, 20))
    keys = {
        "maps": write_series(tmp_path / "burns", burns, nodata=GAP),
        "land_cover": write_raster(tmp_path / "cover.tif", cover, transform=TRANSFORM @ TRANSFORM.scale(2)),
        "legend": "klhk",
        "zones": write_polygons(tmp_path / "z.gpkg", [box(0, 0, 15, 40), box(15, 0, 25, 40)], name=["west", "east"]),
    }
    whole, tiled = (run_burned(**keys, tile=tile, out=tmp_path / str(tile)) for tile in (64, 16))
    for name in ("burned.csv", "months.csv", "frequency.csv"):
        assert (tiled / name).read_text() == (whole / name).read_text()
    np.testing.assert_array_equal(read_series(tiled / "cumulative"), read_series(whole / "cumulative"))
    table, on_land = pd.read_csv(tiled / "burned.csv"), (burns == 1) & (np.kron(cover, np.ones((2, 2))) != 5001)
    assert table[table.zone == "west"].groupby("year").pixels.sum().tolist() == on_land[..., :15].sum((1, 2)).tolist()
    total = table.groupby("year")[["area_ha", "unburned_ha", "masked_ha", "not_observed_ha"]].sum().sum(axis=1)
    assert total.tolist() == pytest.approx([1600 * HECTARES] * 3, rel=1e-3)


def test_a_pixel_that_the_mosaic_never_saw_is_not_unburned(tmp_path):
    maps = write_series(tmp_path / "burns", np.uint8([[[1, 0, 0]]]))
    out = run_burned(maps=maps, features=write_months(tmp_path / "f", [[[7, 7, -32768]]]), out=tmp_path / "out")
    assert read_series(out / "annual").ravel().tolist() == [1, 0, GAP]


def write_hotspots(path, spots):
    lines = ["{1},{0},{2}".format(*degrees(0, col), day) for col, day in spots]
    path.write_text("\n".join(["latitude,longitude,acq_date", *lines]))
    return path


def test_hotspots_count_in_a_scar_of_the_same_month_or_the_next(tmp_path):
    burns = np.uint8([[[1, 0, 0, GAP]], [[0, 1, 0, 0]]])
    spots = [
        (0, "2000-09-30"),  # the same month
        (0, "2000-08-01"),  # the month before the scar was seen
        (1, "2000-12-20"),  # its scar is seen in January
        (0, "2000-10-01"),  # after the scar
        (0, "2000-07-31"),
        (2, "2000-09-01"),  # no scar
        (3, "2000-09-01"),  # cloud
        (0, "1999-09-01"),  # no map of that year
        (90, "2000-09-01"),
    ]
    detections = {"time": ["2001-01-05T03:10:00Z"]}
    (tmp_path / "fires").mkdir()
    gpd.GeoDataFrame(detections, geometry=gpd.points_from_xy(*zip(degrees(0, 1), strict=True)), crs=4326).to_file(
        tmp_path / "fires/fire.gpkg"
    )
    out = run_burned(
        maps=write_series(tmp_path / "burns", burns, nodata=GAP),
        features=write_months(tmp_path / "features", [[[9] * 4], [[1] * 4]]),
        hotspots=[write_hotspots(tmp_path / "firms.csv", spots), tmp_path / "fires"],
        out=tmp_path / "out",
    )
    table = pd.read_csv(out / "hotspots.csv").set_index(["source", "year"])
    assert table.loc["firms.csv", "all"].tolist() == [7, 3, 2, 1, 1, 0.5]
    assert table.loc["fires", "all"].tolist() == [1, 1, 0, 0, 0, 1]
    account = json.loads((out / "lulcnet.json").read_text())["accounting"]["dated hotspots of firms.csv"]
    assert (account["total"], account["used"]) == (9, 7)


def test_a_season_that_wraps_round_the_new_year(tmp_path):
    out = run_burned(
        maps=write_series(tmp_path / "burns", np.uint8([[[1, 0]]])),
        features=write_months(tmp_path / "features", [[[2, 2]]], season=[11, 12, 1, 2]),
        hotspots=write_hotspots(tmp_path / "firms.csv", [(0, "2001-01-15"), (0, "2000-02-15"), (0, "2000-11-15")]),
        out=tmp_path / "out",
    )
    assert pd.read_csv(out / "hotspots.csv").loc[0, "hotspots":"other_month"].tolist() == [2, 1, 1]


def test_bad_input_gets_one_message(tmp_path):
    burns = write_series(tmp_path / "burns", np.uint8([[[1, 0]]]))
    cover = write_series(tmp_path / "cover", np.uint8([[[3, 21]]]))
    far = write_series(tmp_path / "far", np.uint8([[[3]]]), transform=TRANSFORM @ TRANSFORM.translation(9000, 0))
    for keys, words in [
        ({"maps": cover}, "unclear which class"),
        ({"maps": write_raster(tmp_path / "scar.tif", np.uint8([[1, 0]]))}, "has no year"),
        ({"land_cover": far}, "do not overlap"),
        ({"features": cover}, "mosaic bands=burned"),
        ({"mask": 33}, "Give land_cover="),
    ]:
        with pytest.raises(lulcnet.InputError, match=words):
            run_burned(**{"maps": burns, **keys}, out=tmp_path / "out")
