"""Crossed zones, and the account of what zones leave out or count twice. The maps are simulated."""

import json
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.making import TRANSFORM, run, write_raster, write_series
from tests.zonal.test_stats import CUBE, read, write_zones

ANY, OUTSIDE = "(any)", "(outside)"
BOXES = st.lists(
    st.tuples(st.integers(0, 50), st.integers(0, 35), st.integers(4, 40), st.integers(4, 40)), min_size=1, max_size=3
)


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("maps"), CUBE[:2], nodata=0)


def layer(path, boxes):
    """Write boxes of (left, top, width, height) in pixels, and return the mask of each name."""
    masks = {f"{path.stem}{index}": np.zeros(CUBE.shape[1:], bool) for index in range(len(boxes))}
    for mask, (left, top, width, height) in zip(masks.values(), boxes, strict=True):
        mask[top : top + height, left : left + width] = True
    write_zones(path, [shapely.box(x, y, x + width, y + height) for x, y, width, height in boxes], list(masks))
    inside = np.any(list(masks.values()), axis=0)
    return masks | {ANY: inside, OUTSIDE: ~inside}


def said(capsys):
    return " ".join(capsys.readouterr().err.split())


@settings(max_examples=6)
@given(BOXES, BOXES)
def test_crossed_zones_equal_their_masks_and_add_up_to_the_total(maps, districts, concessions):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first, second = layer(folder / "d.gpkg", districts), layer(folder / "c.gpkg", concessions)
        keys = {"zones": f"[{folder / 'd.gpkg'},{folder / 'c.gpkg'}]", "zone_field": "[desa,desa]", "periods": "none"}
        table = read(run("stats", maps=maps, **keys, workbook=False, tile=40, out=folder / "out")).query("year == 2001")
    if sum(mask.sum() for mask in first.values()) == first[ANY].size + first[ANY].sum():  # the districts do not overlap
        del first[ANY]
    expected = {(a, b): ((CUBE[1] > 0) & first[a] & second[b]).sum() for a in first for b in second}
    assert table.groupby(["zone", "zone_2"]).pixels.sum().to_dict() == {k: n for k, n in expected.items() if n}
    once = table[table.zone_2.isin([ANY, OUTSIDE]) & table.zone.isin([ANY, OUTSIDE] if ANY in first else list(first))]
    assert once.pixels.sum() == (CUBE[1] > 0).sum()
    assert once.area_ha.sum() == pytest.approx(0.09 * (CUBE[1] > 0).sum(), rel=1e-3)


def test_a_raster_crossed_with_polygons_in_deforestation(tmp_path):
    cube = np.full((4, 50, 70), 3, np.uint8)
    cube[2:, :10] = 35
    plan = write_raster(tmp_path / "plan.tif", np.int32([[11, 12]]), transform=TRANSFORM @ Affine.scale(35, 50))
    (tmp_path / "names.csv").write_text("code,name\n11,11.10\n12,11.1\n")
    layer(tmp_path / "c.gpkg", [(30, 0, 10, 20), (33, 5, 10, 20)])
    keys = {"zones": f"[{plan},{tmp_path / 'c.gpkg'}]", "zone_field": "desa", "zone_names": tmp_path / "names.csv"}
    out = run("deforestation", maps=write_series(tmp_path / "maps", cube, nodata=0), **keys, out=tmp_path / "out")
    west = read(out, "loss_by_zone").query("zone == '11.10'").set_index("zone_2").pixels
    assert west.to_dict() == {"c0": 50, "c1": 10, ANY: 50, OUTSIDE: 300}
    sheet = pd.read_excel(out / "deforestation.xlsx", sheet_name="Rates by zone", dtype={"Zone": str})
    assert set(sheet.Zone) == {"11.10", "11.1"} and "Zone 2" in sheet
    page = run("report", maps=tmp_path / "maps", deforestation=out, out=tmp_path / "report") / "report.html"
    assert 'id="loss-by-zone-2"' in page.read_text("utf-8")


def test_zones_that_overlap_or_leave_land_out_are_noticed(maps, tmp_path, capsys):
    masks = layer(tmp_path / "z.gpkg", [(0, 0, 30, 30), (20, 20, 20, 20)])
    out = run("stats", maps=maps, zones=tmp_path / "z.gpkg", zone_field="desa", tile=32, out=tmp_path / "out")
    notices, mapped = said(capsys), CUBE[1] > 0
    assert f"overlap on {(mapped & masks['z0'] & masks['z1']).sum()} pixels" in notices
    assert f"{(mapped & masks[OUTSIDE]).sum():,} pixels" in notices and "outside every zone" in notices
    account = json.loads((out / "lulcnet.json").read_text())["accounting"]["pixels of the maps, by zone"]
    assert (account["total"], account["used"]) == (CUBE[:2].size, ((CUBE[:2] > 0) & masks[ANY]).sum())
    layer(tmp_path / "all.gpkg", [(0, 0, 30, 50), (30, 0, 40, 50)])
    run("stats", maps=maps, zones=tmp_path / "all.gpkg", zone_field="desa", out=tmp_path / "all")
    notices = said(capsys)
    assert "overlap" not in notices and "outside" not in notices


@pytest.mark.parametrize("command", ["stats", "polygons", "report"])
@pytest.mark.parametrize("nodata", [None, 0])
def test_a_zero_that_may_be_a_class_is_noticed(tmp_path, capsys, nodata, command):
    path = write_raster(tmp_path / "mask.tif", (np.arange(100).reshape(10, 10) < 20).astype(np.uint8), nodata=nodata)
    run(command, maps=path, out=tmp_path / "out")
    notices = said(capsys)
    assert "80 " in notices and "nodata=none" in notices


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("arcgis.csv", "OID,Value,Count,Class_name\n0,1,50,Hulu\n1,2,50,\n"),
        ("plain.csv", "zona,kabupaten,luas\n1,Hulu,7\n9,Hilir,8\n"),
        ("style.clr", "1 31 141 73 255 Hulu\n"),
    ],
)
def test_tables_and_styles_name_zones_and_a_zone_without_a_name_is_noticed(maps, tmp_path, capsys, file, text):
    plan = write_raster(tmp_path / "plan.tif", np.uint8([[1, 2]]), transform=TRANSFORM @ Affine.scale(35, 50))
    (tmp_path / file).write_text(text)
    out = run("stats", maps=maps, zones=plan, zone_names=tmp_path / file, workbook=False, out=tmp_path / "out")
    assert set(read(out).zone) == {"Hulu", "2"} and "no name for 1 zone (2)" in said(capsys)


@pytest.mark.parametrize("text", ["code,name\n", "code,name\n1, \n", "Value,Count\n1,50\n"])
def test_a_table_that_names_no_zone_is_refused(maps, tmp_path, refused, text):
    (tmp_path / "names.csv").write_text(text)
    keys = {"zones": maps / "2000.tif", "zone_names": tmp_path / "names.csv", "out": tmp_path / "out"}
    assert "names.csv" in refused("stats", maps=maps, **keys)


def test_a_year_in_the_zones_is_named_as_unused(maps, tmp_path, capsys):
    path = write_zones(tmp_path / "z.gpkg", [shapely.box(0, 0, 70, 50)], ["PT A"])
    gpd.read_file(path).assign(year=2001).to_file(path)
    run("stats", maps=maps, zones=path, zone_field="desa", workbook=False, out=tmp_path / "out")
    assert "every row holds for every year" in said(capsys)


def test_bad_pairs_of_zones(maps, tmp_path, refused):
    keys = {"maps": maps, "out": tmp_path / "out"}
    near = write_zones(tmp_path / "near.gpkg", [shapely.box(0, 0, 9, 9)], [ANY])
    far = write_zones(tmp_path / "far.gpkg", [shapely.box(900, 0, 910, 10)], ["a"])
    assert "at most two" in refused("stats", zones=f"[{near},{near},{near}]", **keys)
    assert "has 3 values" in refused("stats", zones=f"[{near},{far}]", zone_field="[a,b,c]", **keys)
    assert "named (any)" in refused("stats", zones=f"[{near},{far}]", zone_field="desa", **keys)
    assert f"zones={far} " in refused("stats", zones=f"[{near},{far}]", **keys)


def test_indonesian_tables(maps, tmp_path):
    out = run("stats", maps=maps, language="id", out=tmp_path)
    assert read(out).query("`class` == 35")[["class_name", "level1_name"]].values[0].tolist() == ["Sawit", "Pertanian"]
    assert list(pd.read_excel(out / "statistics.xlsx", sheet_name="Tutupan"))[:3] == ["Wilayah", "Tingkat 1", "Kelas"]
    assert "Oil Palm" in set(read(run("stats", maps=maps, out=tmp_path)).class_name)


def test_a_zone_that_is_split_at_the_antimeridian(tmp_path):
    place = {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 179.9, 0, -0.01, -16)}
    path = write_raster(tmp_path / "map.tif", np.full((10, 20), 3, np.uint8), nodata=0, **place)
    halves = shapely.MultiPolygon([shapely.box(179, -17, 180, -15), shapely.box(-180, -17, -179, -15)])
    gpd.GeoDataFrame({"name": ["Taveuni"]}, geometry=[halves], crs=4326).to_file(tmp_path / "z.gpkg")
    out = run("stats", maps=path, zones=tmp_path / "z.gpkg", workbook=False, out=tmp_path / "out")
    assert read(out).pixels.tolist() == [200]


def test_zones_from_netcdf_or_named_by_their_fid(maps, tmp_path):
    halves = write_raster(tmp_path / "z.tif", np.int32([[1, 2]]), transform=TRANSFORM @ Affine.scale(35, 50))
    with rasterio.open(halves) as source, rasterio.open(maps / "2000.tif") as grid:
        write_raster(tmp_path / "fine.tif", source.read(out_shape=grid.shape))
    rasterio.shutil.copy(tmp_path / "fine.tif", tmp_path / "z.nc", driver="netCDF")
    layer(tmp_path / "z.gpkg", [(0, 0, 35, 50), (35, 0, 35, 50)])
    expected = {"1": (CUBE[:2, :, :35] > 0).sum(), "2": (CUBE[:2, :, 35:] > 0).sum()}
    for keys in ({"zones": tmp_path / "z.nc"}, {"zones": tmp_path / "z.gpkg", "zone_field": "fid"}):
        out = run("stats", maps=maps, **keys, workbook=False, out=tmp_path / "out")
        assert read(out).groupby("zone").pixels.sum().to_dict() == expected
