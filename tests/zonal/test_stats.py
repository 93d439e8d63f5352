import csv

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from affine import Affine
from shapely.affinity import affine_transform

from lulcnet.execution.runner import Runner
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import Settings
from lulcnet.zonal.counting import count_areas
from tests.making import CRS, TRANSFORM, patchy_cube, run, write_raster, write_series

CUBE = patchy_cube(0, (6, 50, 70), (3, 5, 21, 35, 27))


@pytest.fixture
def maps(tmp_path):
    return write_series(tmp_path / "maps", CUBE, nodata=0)


def write_zones(path, shapes, names, crs=CRS):
    """From shapes in pixels."""
    placed = [affine_transform(shape, TRANSFORM.to_shapely()) for shape in shapes]
    gpd.GeoDataFrame({"desa": names}, geometry=placed, crs=CRS).to_crs(crs).to_file(path)
    return path


def read(out, name="coverage"):
    return pd.read_csv(out / f"{name}.csv", dtype={"zone": str})


def pixels(out):
    return read(out).set_index(["zone", "year", "class"]).pixels.to_dict()


def counted(masks):
    return {
        (name, year, code): count
        for name, mask in masks.items()
        for year, plane in enumerate(CUBE, 2000)
        for code, count in zip(*np.unique(plane[mask], return_counts=True), strict=True)
        if code
    }


def assert_margins(out, level=""):
    coverage = read(out, f"coverage{level}").set_index(["year", "zone", "class"])[["pixels", "area_ha"]].sort_index()
    periods = read(out, f"transitions{level}").groupby(["year_from", "year_to"])
    assert len(periods)
    for years, matrix in periods:
        for year, side in zip(years, ("class_from", "class_to"), strict=True):
            margin = matrix.groupby(["zone", side])[["pixels", "area_ha"]].sum()
            assert margin.pixels.to_dict() == coverage.loc[year].pixels.to_dict()
            np.testing.assert_allclose(margin.area_ha, coverage.loc[year].area_ha, rtol=0, atol=1e-4)


def test_the_whole_map_at_both_levels(maps, tmp_path):
    out = run("stats", maps=maps, out=tmp_path / "out")
    coverage, changes = read(out), read(out, "transitions")
    assert " ".join(coverage) == "zone year class class_name pixels area_ha level1 level1_name"
    assert " ".join(changes).startswith("zone year_from year_to class_from class_to pixels area_ha ")
    assert pixels(out) == counted({"all": np.s_[:]})
    np.testing.assert_allclose(coverage.area_ha, coverage.pixels * 0.09, rtol=1e-3)
    cell = changes.query("year_from == 2000 and year_to == 2005 and class_from == 3 and class_to == 35")
    assert cell.pixels.item() == ((CUBE[0] == 3) & (CUBE[5] == 35)).sum()
    forest = read(out, "coverage_level1").query("year == 2001 and class_name == 'Forest'")
    assert (forest["class"].item(), forest.pixels.item()) == (1, np.isin(CUBE[1], (3, 5)).sum())
    assert_margins(out)
    assert_margins(out, "_level1")


@pytest.mark.parametrize(("top", "expected"), [(0, 1_230_846), (-10, 1_210_819)])
def test_a_square_degree(tmp_path, top, expected):
    transform = Affine(0.01, 0, 110, 0, -0.01, top)
    path = write_raster(tmp_path / "map.tif", np.full((100, 100), 3, np.uint8), crs="EPSG:4326", transform=transform)
    assert round(read(run("stats", maps=path, out=tmp_path / "out")).area_ha.item()) == expected


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
def test_overlapping_invalid_and_repeated_polygons(maps, tmp_path, crs, capsys):
    ring = shapely.Point(30, 25).buffer(20.3) - shapely.Point(33, 22).buffer(6.1)
    bow = [(2.2, 2.1), (40.3, 30.2), (40.3, 2.1), (2.2, 30.2)]
    twins, huge = [shapely.box(50, 5, 62, 20), shapely.box(55, 10, 90, 31)], shapely.box(-50, -50, 500, 500)
    shapes = [ring, shapely.Polygon(bow), *twins, huge, shapely.box(900, 0, 910, 10), shapely.Point(3, 3)]
    zones = write_zones(tmp_path / "z.gpkg", shapes, ["ring", "bow", "twin", "twin", None, "far", "dot"], crs)
    halves = [shapely.Polygon([(21.25, 16.15), bow[a], bow[b]]) for a, b in ((1, 2), (0, 3))]
    whole = {"ring": ring, "bow": shapely.union_all(halves), "twin": shapely.union_all(twins), "unnamed (row 5)": huge}
    x, y = np.meshgrid(np.arange(70) + 0.5, np.arange(50) + 0.5)
    out = run("stats", maps=maps, zones=zones, zone_field="desa", out=tmp_path / "out")
    assert pixels(out) == counted({name: shapely.contains_xy(shape, x, y) for name, shape in whole.items()})
    notices = " ".join(capsys.readouterr().err.split())
    assert "share a name (twin)" in notices and "no rows: far, dot" in notices
    assert_margins(out)
    tiled = run("stats", maps=maps, zones=zones, zone_field="desa", tile=17, out=tmp_path / "tiled")
    for name in ("coverage.csv", "transitions.csv", "transitions_level1.csv"):
        assert (tiled / name).read_bytes() == (out / name).read_bytes()


def test_neighbours_share_no_pixel_and_lose_none(maps, tmp_path, monkeypatch):
    monkeypatch.setattr("lulcnet.zonal.tables.CHUNK_ROWS", 5000)
    # Every edge runs through pixel centres.
    corners = [(x + 0.5, y + 0.5) for x in range(-5, 70, 5) for y in range(-5, 50, 5)]
    shapes = [
        shapely.Polygon([(x, y), (x + 5, y + 5), third]) for x, y in corners for third in ((x + 5, y), (x, y + 5))
    ]
    zones = write_zones(tmp_path / "z.shp", shapes, np.arange(len(shapes)) + 1_401_010_001)
    out = run("stats", maps=maps, zones=zones, zone_field="desa", tile=32, periods="whole", out=tmp_path / "out")
    coverage = read(out)
    assert coverage.zone.str.fullmatch(r"1401010\d{3}").all()
    assert coverage.groupby("year").pixels.sum().tolist() == (CUBE > 0).sum(axis=(1, 2)).tolist()
    assert_margins(out, "_level1")


def test_a_zone_raster_on_another_grid(maps, tmp_path):
    coarse = np.array([[0, 9_401_010_001, -1], [7, 7, -5]], np.float64)
    path = write_raster(tmp_path / "z.tif", coarse, nodata=-1, transform=TRANSFORM @ Affine.scale(20))
    (tmp_path / "names.csv").write_text("ID;RPL\n7;Hutan, lindung\n")
    out = run("stats", maps=maps, zones=path, zone_names=tmp_path / "names.csv", tile=32, out=tmp_path / "out")
    places = {"0": np.s_[:20, :20], "9401010001": np.s_[:20, 20:40], "Hutan, lindung": np.s_[20:40, :40]}
    assert pixels(out) == counted(places | {"-5": np.s_[20:40, 40:60]})


def test_names_stay_text(maps, tmp_path):
    names = ["=1+1", "<script>", 'a "b",\nc & d\x07', "@SUM(A1)"]
    zones = write_zones(tmp_path / "z.gpkg", [shapely.box(0, 0, 30, 30)] * 4, names)
    (tmp_path / "legend.yaml").write_text("[{code: 3, name: '=2+2', parent: '=3+3'}, {code: 5, name: '<script>'}]")
    out = run("stats", maps=maps, zones=zones, zone_field="desa", legend=tmp_path / "legend.yaml", out=tmp_path / "out")
    for path in out.glob("*.csv"):
        with path.open(newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert {"'=1+1", "<script>", names[2], "'@SUM(A1)", "'=3+3"} <= cells
        assert not any(cell.startswith(("=", "@")) for cell in cells)
    cells = [cell for sheet in openpyxl.load_workbook(out / "statistics.xlsx") for row in sheet for cell in row]
    assert {"=1+1", "=2+2", "=3+3", "<script>"} <= {cell.value for cell in cells if cell.data_type == "s"}
    assert not any(cell.data_type == "f" for cell in cells)


def test_the_workbook_equals_the_csv_and_keeps_to_the_row_limit(maps, tmp_path, monkeypatch):
    monkeypatch.setattr("lulcnet.zonal.workbook.MAX_ROWS", 30)
    zones = write_zones(tmp_path / "z.gpkg", [shapely.box(0, 0, 30, 30), shapely.box(30, 0, 33, 3)], ["a", "b"])
    out = run("stats", maps=maps, zones=zones, zone_field="desa", out=tmp_path / "out")
    sheets = pd.read_excel(out / "statistics.xlsx", sheet_name=None)
    assert list(sheets)[:4] == ["Coverage", "Coverage level 1", "Transitions", "Transitions (2)"]
    assert max(map(len, sheets.values())) == 29
    expected = read(out).query("year == 2003").set_index(["zone", "class"]).area_ha
    assert sheets["Coverage"].set_index(["Zone", "Class"])["2003 (ha)"].dropna().to_dict() == expected.to_dict()
    changes = pd.concat([sheets["Transitions"], sheets["Transitions (2)"]]).set_index(["Zone", "From name", "To name"])
    expected = read(out, "transitions").query("year_from == 2000 and year_to == 2005")
    expected = expected.set_index(["zone", "class_from_name", "class_to_name"]).area_ha
    assert changes["2000-2005 (ha)"].dropna().to_dict() == expected.to_dict()
    sheet = openpyxl.load_workbook(out / "statistics.xlsx")["Coverage"]
    assert (sheet.freeze_panes, sheet["E2"].number_format, sheet["A1"].font.b) == ("E2", "#,##0.00", True)


def test_a_second_run_redoes_only_what_is_outdated(maps, tmp_path):
    zones = write_zones(tmp_path / "z.gpkg", [shapely.box(0, 0, 30, 30)], ["a"])
    keys = {"maps": maps, "zones": zones, "zone_field": "desa", "out": tmp_path / "out"}
    written = (run("stats", **keys) / "statistics.xlsx").stat().st_mtime_ns
    (keys["out"] / "coverage.csv").unlink()
    assert (run("stats", **keys) / "statistics.xlsx").stat().st_mtime_ns == written
    assert pixels(keys["out"]) == counted({"a": np.s_[:30, :30]})
    write_zones(zones, [shapely.box(0, 0, 10, 10)], ["b"])
    assert pixels(run("stats", **keys, periods="none", workbook=False)) == counted({"b": np.s_[:10, :10]})
    assert read(keys["out"], "transitions").empty and not (keys["out"] / "statistics.xlsx").exists()


def test_maps_with_no_crs_have_pixels_but_no_area(tmp_path):
    maps = write_series(tmp_path / "maps", CUBE, nodata=0, crs=None, transform=None)
    out = run("stats", maps=maps, out=tmp_path / "out")
    assert pixels(out) == counted({"all": np.s_[:]}) and read(out).area_ha.isna().all()
    assert pd.read_excel(out / "statistics.xlsx")["2000 (pixels)"].sum() == (CUBE[0] > 0).sum()


def test_bad_zones(maps, tmp_path, refused):
    keys = {"maps": maps, "out": tmp_path / "out"}
    far = write_zones(tmp_path / "far.gpkg", [shapely.box(900, 0, 910, 10)], ["a"])
    message = refused("stats", zones=far, **keys)
    assert "(327015, 59715)" in message and "70 × 50 pixels" in message
    assert "Did you mean desa?" in refused("stats", zones=far, zone_field="dessa", **keys)
    points = write_zones(tmp_path / "points.gpkg", [shapely.Point(1, 1)], ["a"])
    assert "no polygons" in refused("stats", zones=points, **keys)
    heights = write_raster(tmp_path / "heights.tif", np.full((9, 9), 1.5, np.float32))
    assert "holds 1.5" in refused("stats", zones=heights, **keys)
    assert "zone_names=" in refused("stats", zones=heights, zone_field="name", **keys)


def test_count_areas(maps, tmp_path):
    runner = Runner(Settings(out=tmp_path, tile=32))
    coverage, changes = count_areas(open_maps((maps,), runner), runner, [(2001, 2004)])
    assert {("all", row.year, row.code): row.pixels for row in coverage} == counted({"all": np.s_[:]})
    (lost,) = (row for row in changes if row[:4] == (2001, 2004, 3, None))
    assert lost.pixels == ((CUBE[1] == 3) & (CUBE[4] == 0)).sum()


def test_amapa(amapa, tmp_path):
    out = run("stats", maps=amapa, legend="mapbiomas_brazil", out=tmp_path)
    found = pixels(out)
    assert [found["all", year, code] for code in (9, 3) for year in (1985, 2022)] == [
        7805,
        806_294,
        3_032_032,
        2_917_842,
    ]
    assert (
        read(out, "transitions").query("year_to == year_from + 1 and class_from != class_to").pixels.sum() == 3_009_271
    )
    assert_margins(out)


def test_bungo(bungo, bungo_legend, tmp_path):
    keys = {"maps": bungo / "bungo_landcover_*.tif", "legend": bungo_legend}
    coverage = read(run("stats", **keys, out=tmp_path / "all"))
    assert coverage.groupby("year").pixels.sum().tolist() == [438_829, 450_549, 459_796, 459_937]
    assert coverage[coverage["class"] == 1].pixels.tolist() == [187_871, 136_105, 118_826, 76_226]
    assert coverage[coverage["class"] == 17].pixels.tolist() == [41_857, 70_744, 79_479, 107_307]
    zones = {"zones": bungo / "bungo_zone.tif", "zone_names": bungo / "zone_table_bungo.csv"}
    out = run("stats", **keys, **zones, out=tmp_path / "zones")
    assert "Kerinci Sebelat National Park" in set(read(out).zone)
    assert_margins(out)
    assert_margins(out, "_level1")


def test_west_kalimantan(data, tmp_path):
    maps = data / "cubes" / "klhk-west-kalimantan-2011-2015"
    coverage = read(run("stats", maps=maps, years="[2011,2015]", out=tmp_path))
    assert coverage.groupby("year").pixels.sum().tolist() == [14_754_845] * 2
    by_class = coverage.groupby("class").pixels.agg(list)
    assert [by_class[code] for code in (0, 2006, 2010)] == [[81_934, 5], [20_190, 56_786], [795_368, 1_320_558]]


def test_itanhanga(data, tmp_path):
    out = run("stats", maps=data / "cubes" / "modis-itanhanga-2001-2016", years="2001-2016", out=tmp_path)
    assert set(read(out).groupby("year").pixels.sum()) == {54_698}
    assert [pixels(out)["all", year, 4] for year in (2001, 2016)] == [46_647, 26_257]
    assert read(out, "transitions").query("year_to == year_from + 1 and class_from != class_to").pixels.sum() == 256_058
