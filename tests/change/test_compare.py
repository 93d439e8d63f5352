"""The maps are simulated."""

import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine

from lulcnet import InputError, compare
from tests.making import TRANSFORM, patchy_cube, read_series, write_series
from tests.zonal.test_stats import write_zones

OLD, NEW = (patchy_cube(seed, (3, 30, 40), (3, 13, 35, 27)) for seed in (0, 1))


@pytest.fixture
def keys(tmp_path):
    maps = write_series(tmp_path / "new", np.concatenate([NEW, NEW[:1]]), nodata=0)
    return {"maps": maps, "reference": write_series(tmp_path / "old", OLD, nodata=0), "out": tmp_path / "out"}


def counted(mask):
    years = np.broadcast_to(np.arange(2000, 2003)[:, None, None], OLD.shape)
    cells, counts = np.unique(np.stack([years, OLD, NEW])[:, (OLD != NEW) & mask], axis=1, return_counts=True)
    return dict(zip(map(tuple, cells.T.tolist()), counts.tolist(), strict=True))


def pixels(table):
    return table.fillna(0).set_index(["year", "class_reference", "class"]).pixels.to_dict()


def test_the_maps_and_tables_of_differences(keys, caplog):
    out = compare(**keys, tile=16)
    expected = np.where(OLD == NEW, np.where(OLD == 0, 65535, 0), 100 * OLD.astype(int) + NEW)
    np.testing.assert_array_equal(read_series(out), expected)
    table = pd.read_csv(out / "differences.csv")
    assert list(table)[:5] == ["year", "class_reference", "class", "pixels", "area_ha"]
    assert pixels(table) == counted(True)
    (forest,) = pd.read_csv(out / "areas.csv").query("year == 2001 and `class` == 3").itertuples()
    old, new = OLD[1] == 3, NEW[1] == 3
    assert (forest.pixels_reference, forest.pixels) == (old.sum(), new.sum())
    sizes = [0.09 * (int(new.sum()) - int(old.sum())), 0.09 * (old & new).sum()]
    assert [forest.difference_ha, forest.same_ha] == pytest.approx(sizes, rel=1e-3)
    assert "1 only in maps= (2003)" in caplog.text


def test_by_zone(keys, tmp_path):
    zones = write_zones(tmp_path / "z.gpkg", [shapely.box(0, 0, 15, 30), shapely.box(15, 0, 40, 30)], ["=west", "east"])
    table = pd.read_csv(compare(**keys, zones=zones, zone_field="desa") / "differences.csv")
    assert pixels(table[table.zone == "'=west"]) == counted(np.arange(40) < 15)
    assert table.pixels.sum() == (OLD != NEW).sum()


def test_a_reference_with_another_grid_and_other_codes(tmp_path):
    maps = write_series(tmp_path / "new", np.uint8([[[3, 3, 35, 3]] * 2]), nodata=0)
    coarse = {"transform": TRANSFORM @ Affine.scale(2), "nodata": 0}
    reference = write_series(tmp_path / "old", np.uint16([[[2001, 2010]]]), **coarse)
    out = compare(maps=maps, reference=reference, remap={2001: 3, 2010: 35}, out=tmp_path / "remapped")
    assert read_series(out)[0].tolist() == [[0, 0, 0, 3503]] * 2
    out = compare(maps=maps, reference=reference, out=tmp_path / "raw")
    rows = pd.read_csv(out / "codes.csv").set_index("code").loc[read_series(out)[0, 0]]
    assert rows[["class_reference", "class"]].values.tolist() == [[2001, 3], [2001, 3], [2010, 35], [2010, 3]]


def test_series_that_share_no_year_or_no_place_are_refused(keys, tmp_path):
    with pytest.raises(InputError, match="share a year"):
        compare(**keys | {"reference": write_series(tmp_path / "early", OLD, first_year=1990, nodata=0)})
    far = write_series(tmp_path / "far", OLD, nodata=0, transform=TRANSFORM @ Affine.translation(500, 0))
    with pytest.raises(InputError, match="does not overlap"):
        compare(**keys | {"reference": far})


def test_one_place_in_two_spellings_of_its_longitude_is_the_same(tmp_path, caplog):
    maps, reference = (
        write_series(tmp_path / name, OLD[:1], nodata=0, crs="EPSG:4326", transform=Affine(0.01, 0, west, 0, -0.01, 0))
        for name, west in (("new", 179.8), ("old", -180.2))
    )
    assert pd.read_csv(compare(maps=maps, reference=reference, out=tmp_path / "out") / "differences.csv").empty
    assert "another" not in caplog.text
