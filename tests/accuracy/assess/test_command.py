import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from PIL import Image
from pytest import approx

from lulcnet.legends.legend import DEFAULT, load_legend
from tests.accuracy.helpers import figures, points, save
from tests.making import CRS, TRANSFORM, run, write_raster


def assess(tmp_path, name="accuracy.csv", **keys):
    return figures(run("assess", **keys, out=tmp_path / "out"), name)


def test_kappa_and_disagreement_of_a_simple_random_sample(tmp_path):
    counts = np.array([[40, 10, 5], [4, 25, 6], [1, 2, 7]])
    (tmp_path / "m.csv").write_text("map,a,b,c,Total\na,40,10,5,55\nb,4,25,6,35\nc,1,2,7,10\nTotal,45,37,18,100\n")
    found = assess(tmp_path, matrix=tmp_path / "m.csv")
    assert [found[name, ""].estimate for name in ("overall", "quantity", "allocation")] == approx([0.72, 0.10, 0.18])
    assert found["overall", ""].standard_error == approx((0.72 * 0.28 / 99) ** 0.5)
    # Fleiss, Cohen and Everitt (1969), with n − 1.
    p = counts / 100
    rows, cols = p.sum(axis=1), p.sum(axis=0)
    chance = rows @ cols
    kappa = (0.72 - chance) / (1 - chance)
    squares = (np.eye(3) - (cols[:, None] + rows) * (1 - kappa)) ** 2
    variance = ((p * squares).sum() - (kappa - chance * (1 - kappa)) ** 2) / (99 * (1 - chance) ** 2)
    assert [found["kappa", ""].estimate, found["kappa", ""].standard_error] == approx([kappa, variance**0.5])
    assert (found["area", "c"].estimate, found["area", "c"].unit) == (approx(0.18), "share")
    assert Image.open(tmp_path / "out/matrix.png").width > 300


def test_an_area_with_no_omissions_is_flagged(tmp_path):
    samples = save(tmp_path / "s.csv", map=[3, 3, 3, 5, 5, 5], reference=[3, 3, 3, 5, 5, 3])
    found = assess(tmp_path, samples=samples, areas=save(tmp_path / "a.csv", stratum=[3, 5], area=[99, 1]))
    assert "too narrow" in found["area", "5"].note and not found["area", "3"].note


def test_a_matrix_whose_rows_are_the_reference(tmp_path):
    (tmp_path / "m.csv").write_text("reference \\ map,3,21\n3,8,4\n21,2,6\n")
    found = assess(tmp_path, matrix=tmp_path / "m.csv")
    assert [found[side, "3"].estimate for side in ("user", "producer")] == approx([8 / 10, 8 / 12])


def test_thin_strata_and_missing_classes_are_named(tmp_path, capsys):
    samples = save(tmp_path / "s.csv", map=[3, 3, 3, 3, 21], reference=[3, 3, 3, 35, 3])
    found = assess(tmp_path, samples=samples, areas=save(tmp_path / "a.csv", stratum=[3, 21, 33], area=[60, 30, 10]))
    notices = capsys.readouterr().err
    assert "33 has no sample, so 10 % of the area" in notices and "21 has one sample" in notices
    assert "Oil Palm" in notices
    assert found["area", "3"].estimate == approx(75)
    assert found["area", "3"].standard_error == approx((60**2 * 0.25 / 4 + 30**2 * (1 - 75 / 90) ** 2) ** 0.5)
    assert np.isnan(found["user", "21"].standard_error) and "one sample gives no" in found["user", "21"].note
    assert np.isnan(found["user", "35"].estimate) and "no sample is mapped" in found["user", "35"].note
    assert np.isnan(found["producer", "33"].estimate) and "reference" in found["area", "33"].note
    assert "nan" not in (tmp_path / "out/accuracy.csv").read_text().lower()


@pytest.mark.parametrize("long", [False, True])
def test_consensus(tmp_path, long):
    table = pd.DataFrame(
        [
            [1, 3, 3, 3, 21, None],
            [2, 3, 21, "Other Agriculture", None, None],
            [3, 21, 3, 13, 21, None],
            [4, 21, 3, 3, 3, 21],
            [5, 3, 3, None, None, None],
            [6, 3, 27, 27, 3, None],
        ],
        columns=["id", "map", "interpreter_1", "interpreter_2", "interpreter_3", "supervisor"],
    )
    table = table.melt(["id", "map"], var_name="interpreter", value_name="reference") if long else table
    found = assess(tmp_path, samples=save(tmp_path / "s.csv", **table))
    assert (found["overall", ""].estimate, found["overall", ""].samples) == (approx(2 / 3), 3)
    unresolved = pd.read_csv(tmp_path / "out/unresolved.csv")
    assert unresolved.id.tolist() == [3, 5, 6]
    assert unresolved.unused.tolist()[:2] == ["no agreement", "one label only"]
    assert unresolved.labels[0] == "3; 13; 21"


def test_years_regions_and_levels(tmp_path):
    columns = {
        "stratum": list("aaaabbbb"),
        "region": ["N", "N", "S", "S", "N", "S", "S", "S"],
        "map_2000": [3] * 8,
        "reference_2000": [3] * 7 + [21],
        "map_2005": [3, 3, 3, 3, 35, 35, 35, 35],
        "reference_2005": [3, 5, 3, 21, 35, 21, 3, 35],
    }
    areas = save(tmp_path / "a.csv", stratum=["a", "b"], area=[80, 20])
    out = run("assess", samples=save(tmp_path / "s.csv", **columns), areas=areas, out=tmp_path / "out")
    assert figures(out, year=2000)["overall", ""].estimate == approx(0.95)
    assert figures(out, year=2005)["overall", ""].estimate == approx(0.5)
    north = figures(out, year=2005, region="N")
    assert north["overall", ""].estimate == approx((20 + 5) / (40 + 5))
    # A region's area is uncertain too: all four samples of the stratum enter, as 0, 1, 0, 0.
    assert [north["area", "5"].estimate, north["area", "5"].standard_error] == approx([20, 80 * (0.25 / 4) ** 0.5])
    level_1 = figures(out, "accuracy_level1.csv", year=2005)
    assert level_1["overall", ""].estimate == approx(0.75)
    assert (level_1["area", "1"].class_name, level_1["area", "1"].estimate) == ("Forest", approx(65))
    assert (out / "matrices/2000.png").exists()


def test_points_take_their_classes_and_areas_from_the_maps(stripes, tmp_path):
    cols = [1, 2, 55, 56, 70, 71, 95, 96, 99, 500]
    reference = ["forest formation", "3", "35", "3", "21", "21", "33", "21", "3", "3"]
    samples = points(tmp_path / "p.geojson", [5] * 10, cols, "EPSG:4326", reference=reference, year=2001)
    found = assess(tmp_path, samples=samples, maps=stripes[0])
    assert found["overall", ""].estimate == approx((50 + 5 + 30 + 4) / 98, 1e-4)
    assert (found["area", "3"].estimate, found["area", "3"].unit) == (approx(55 * 60 * 0.09, 1e-3), "ha")
    assert pd.read_csv(tmp_path / "out/unresolved.csv").id.tolist() == [9, 10]


def test_regions_from_polygons(stripes, tmp_path):
    left, top = TRANSFORM @ (0, 0)
    halves = [shapely.box(left, top - 900 * (n + 1), left + 3000, top - 900 * n) for n in (0, 1)]
    gpd.GeoDataFrame({"name": ["=north", "south"]}, geometry=halves, crs=CRS).to_file(tmp_path / "r.gpkg")
    truth = stripes[1][0].copy()
    truth[30:, :10] = 21
    keys = {"maps": stripes[0], "years": 2000, "regions": tmp_path / "r.gpkg"}
    out = run("assess", **keys, reference=write_raster(tmp_path / "t.tif", truth), out=tmp_path / "maps_out")
    assert [figures(out, region=name)["overall", ""].estimate for name in ("'=north", "south")] == approx(
        [1, 88 / 98], 1e-4
    )
    samples = points(tmp_path / "p.gpkg", [1, 2, 40, 41], [1] * 4, reference=[3, 3, 3, 21])
    out = run("assess", **keys, samples=samples, out=tmp_path / "points_out")
    assert figures(out, region="south")["overall", ""].estimate == approx(0.5)


def test_a_reference_map_on_another_grid_through_a_crosswalk(stripes, tmp_path, refused):
    codes = np.tile(np.repeat(np.uint16([2002, 2010, 20092, 2500, 5001]), [20, 10, 10, 5, 5]), (30, 1))
    keys = {"maps": stripes[0], "years": 2001}
    keys["reference"] = write_raster(tmp_path / "klhk.tif", codes, transform=TRANSFORM @ Affine.scale(2))
    table = save(tmp_path / "x.csv", **{"from": [2002, 2010, 20092, 5001, 2500], "to": [3, 35, 21, 33, None]})
    for remap in ({}, {"remap": "klhk", "tile": 16}, {"remap": table}):
        found = assess(tmp_path, **keys, **remap)
        assert found["overall", ""].estimate == approx(78 / 88, 1e-4)
        assert (found["overall", ""].samples, found["overall", ""].standard_error) == (88 * 60, 0)
        assert found["producer", "35"].estimate == approx(0.5, 1e-4)
    keys["reference"] = write_raster(tmp_path / "other.tif", np.tile(np.uint8([101, 102]), (5, 50)))
    assert "crosswalk" in refused("assess", **keys, out=tmp_path / "out")


def test_remap_basic_folds_both_sides_but_not_the_strata(tmp_path):
    samples = save(tmp_path / "s.csv", map=[3, 3, 5, 5], reference=[76, 35, 3, 3])
    found = assess(
        tmp_path, samples=samples, areas=save(tmp_path / "a.csv", stratum=[3, 5], area=[90, 10]), remap="basic"
    )
    assert [found["area", code].estimate for code in ("3", "21")] == approx([55, 45])


@pytest.mark.parametrize(("name", "size"), [("klhk", 23), ("masegfil", 11)])
def test_each_shipped_crosswalk_is_whole(name, size):
    legend = load_legend(name)
    assert len(legend.classes) == size
    assert set(legend.remaps[DEFAULT]) == set(legend.by_code)
    assert set(legend.remaps[DEFAULT].values()) <= set(load_legend(DEFAULT).by_code)


def test_klhk_has_the_ministrys_codes(data):
    table = pd.read_csv(data / "cubes/klhk-west-kalimantan-2011-2015/lc_lookup_klhk.csv")
    assert set(load_legend("klhk").by_code) == set(table.Value)


def test_the_class_0_is_found_by_any_spelling_of_its_name(tmp_path):
    legend = save(tmp_path / "legend.csv", code=[0, 1], name=["Open land", "Forest"])
    samples = save(tmp_path / "s.csv", map=[0, 0, 1, 1], reference=["open_land", "Open Land", "forest", "open-land"])
    found = figures(run("assess", samples=samples, legend=legend, out=tmp_path / "out"))
    assert found["overall", ""]["estimate"] == approx(3 / 4) and found["producer", "0"]["estimate"] == approx(2 / 3)


def test_bad_input(stripes, tmp_path, refused):
    def message(areas=None, keys=None, **columns):
        more = {"areas": save(tmp_path / "a.csv", **areas)} if areas else {}
        return refused(
            "assess", samples=save(tmp_path / "s.csv", **columns), **more, **keys or {}, out=tmp_path / "out"
        )

    good = {"map": [3, 21], "reference": [3, 21]}
    assert "nothing to assess" in refused("assess", maps=stripes[0], out=tmp_path / "out")
    assert "reference_field=" in message(map=[3, 21], answer=[3, 3])
    assert "no area for the stratum 21" in message({"stratum": [3], "area": [1]}, **good)
    assert "has no areas" in message({"stratum": [], "area": []}, **good)
    assert "3 twice" in message({"stratum": [3, 3, 21], "area": [1, 1, 1]}, **good)
    assert "-1 in the column area" in message({"stratum": [3, 21], "area": [1, -1]}, **good)
    assert "Did you mean Mangrove" in message(map=[3, 5], reference=[3, "Mangrov"])
    assert "year" in message(**good, year=[2000, None])
    assert "Check the place" in message(keys={"maps": stripes[0]}, **good, lon=[10, 11], lat=[10, 11])
    assert "areas=" in message(keys={"maps": stripes[0], "years": 2000}, **good, stratum=["hill", "plain"])
    (tmp_path / "m.csv").write_text("map,a,b\na,0.5,0.1\nb,0.1,0.3\n")
    assert "not shares" in refused("assess", matrix=tmp_path / "m.csv", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
