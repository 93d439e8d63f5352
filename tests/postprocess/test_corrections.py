"""The steps ``correct`` and ``remap``."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import lulcnet
from lulcnet.legends.legend import Legend
from lulcnet.postprocess.edits import read_edits
from lulcnet.postprocess.filter import FilterSettings
from lulcnet.settings.keys import input_paths
from lulcnet.settings.parsing import ConfigValue, parse
from tests.making import CRS, TRANSFORM, patchy_cube, read_series, write_series

FOREST = np.full((6, 24, 24), 3, np.uint8)


def box(left, top, width, height):
    return shapely.box(*TRANSFORM @ (left, top + height), *TRANSFORM @ (left + width, top))


def write_polygons(path, shapes, crs=CRS, **columns):
    gpd.GeoDataFrame(columns, geometry=shapes, crs=CRS).to_crs(crs).to_file(path)
    return path


def filtered(folder, cube, chain, **keys):
    maps = write_series(folder / "raw", cube, nodata=0)
    return read_series(lulcnet.filter(maps=maps, chain=chain, device="cpu", **keys, out=folder / "out"))


@pytest.mark.parametrize(("tile", "crs"), [(8, CRS), (1024, "EPSG:4326")])
def test_a_tiny_edit_of_one_year_survives_the_filters_and_shows_in_the_ledger(tmp_path, tile, crs):
    edits = write_polygons(tmp_path / "edits.gpkg", [box(7, 7, 2, 1)], crs, to=["Oil Palm"], years=[2002])
    expected = FOREST.copy()
    expected[2, 7, 7:9] = 35
    out = filtered(tmp_path, FOREST, [{"correct": {"edits": edits}}, "theme"], tile=tile)
    np.testing.assert_array_equal(out, expected)
    assert pd.read_csv(tmp_path / "out/changes.csv").to_numpy().tolist() == [["correct", 2002, 3, 35, 2, 1]]
    assert pd.read_csv(tmp_path / "out/edits.csv").loc[0, "to":].tolist() == [35, 2, 2, "used"]


def test_tiles_leave_no_trace_and_the_ledger_adds_up(tmp_path):
    cube = patchy_cube(3, (8, 40, 40))
    shapes = [shapely.Point(TRANSFORM @ (15, 15)).buffer(300), box(10, 18, 25, 3)]
    edits = write_polygons(tmp_path / "edits.gpkg", shapes, to=[35, 21], **{"from": ["3, 13", None]})
    chain = ["gap_fill", {"correct": {"edits": edits}}, "theme"]
    whole, tiled = (filtered(tmp_path / str(tile), cube, chain, tile=tile) for tile in (64, 12))
    np.testing.assert_array_equal(tiled, whole)
    assert (whole[:, 18:21, 10:35] == 21).all()
    for table in ("changes.csv", "edits.csv", "drift.csv"):
        assert (tmp_path / "12/out" / table).read_text() == (tmp_path / "64/out" / table).read_text()
    ledger = pd.read_csv(tmp_path / "12/out/changes.csv")
    for code in (3, 21, 35):
        gained, lost = (ledger.pixels[ledger[end] == code].sum() for end in ("class_to", "class_from"))
        assert gained - lost == (whole == code).sum() - (cube == code).sum()


def test_an_edit_fills_gaps_but_does_not_extend_the_area_or_change_kept_years(tmp_path):
    cube = np.array([[[3, 0, 0, 33]], [[3, 3, 0, 33]], [[3, 0, 0, 33]]], np.uint8)
    edits = write_polygons(tmp_path / "edits.gpkg", [box(0, 0, 4, 1)], to=[21])
    out = filtered(tmp_path, cube, {"correct": {"edits": edits, "exclude": "water"}}, keep_years=2000)
    assert out[:, 0].tolist() == [[3, 0, 0, 33], [21, 21, 0, 33], [21, 21, 0, 33]]


def test_edits_that_cannot_be_used_are_named_and_the_rest_are_applied(tmp_path, caplog):
    rows = {
        "good": (box(0, 0, 2, 2), "35", None, None, "used"),
        "typo": (box(2, 0, 2, 2), "53", None, None, "no class 53"),
        "blank": (box(4, 0, 2, 2), None, None, None, "is empty"),
        "early": (box(6, 0, 2, 2), "35", None, "1990", "none of its years"),
        "garbled": (box(8, 0, 2, 2), "35", None, "last year", "is not years"),
        "absent": (box(10, 0, 2, 2), "35", "21", None, "from class"),
        "far": (box(900, 0, 2, 2), "35", None, None, "no pixel with data"),
        "point": (box(0, 5, 2, 2).centroid, "35", None, None, "not a polygon"),
    }
    shapes, to, sources, years, outcomes = map(list, zip(*rows.values(), strict=True))
    edits = write_polygons(tmp_path / "edits.gpkg", shapes, name=list(rows), to=to, years=years, **{"from": sources})
    assert (filtered(tmp_path, FOREST, {"correct": {"edits": edits}}) != 3).sum() == 4 * len(FOREST)
    table = pd.read_csv(tmp_path / "out/edits.csv")
    assert all(words in outcome for words, outcome in zip(outcomes, table.outcome, strict=True))
    assert "7 of 8 edits" in caplog.text and "row 2 (typo)" in caplog.text
    assert json.loads((tmp_path / "out/lulcnet.json").read_text())["accounting"][f"edits in {edits}"]["used"] == 1


def test_the_spellings_of_years_and_classes(tmp_path):
    years = ["2001-2003", "2001 – 2003", "2001; 2002; 2003", "2001 s/d 2003", "2001-", "-2003", "NULL"]
    sources = ["3;5", "3 5", "forest formation, 5", "[3, 5]", "River, Lake, Ocean", "vegetation", None]
    path = write_polygons(tmp_path / "e.shp", [box(0, 0, 1, 1)] * 7, TO=[35.0] * 7, Tahun=years, FROM=sources)
    edits, _ = read_edits(path, Legend.load("mapbiomas_indonesia"))
    found = [edit.years and [year for year in edit.years if 2000 <= year <= 2004] for edit in edits]
    assert found == [[2001, 2002, 2003]] * 4 + [[2001, 2002, 2003, 2004], [2000, 2001, 2002, 2003], None]
    assert [edit.sources for edit in edits] == [(3, 5)] * 4 + [(33,), (3, 5, 76), None]


def test_edited_polygons_redo_the_maps(tmp_path):
    maps = write_series(tmp_path / "raw", FOREST, nodata=0)
    for code in (35, 9):
        edits = write_polygons(tmp_path / "edits.geojson", [box(0, 0, 3, 3)], to=[code])
        out = lulcnet.filter(maps=maps, chain={"correct": {"edits": edits}}, out=tmp_path / "out")
        assert read_series(out)[0, 0, 0] == code


def test_a_steps_file_is_relative_to_the_config_and_counts_as_an_input(tmp_path):
    keys = {"maps": "raw", "chain": ["theme", {"correct": {"edits": "edits.gpkg"}}], "out": "out"}
    settings = parse(FilterSettings, [ConfigValue(keys, tmp_path / "project.yaml")])
    assert ("chain", tmp_path / "edits.gpkg") in list(input_paths(settings))


@pytest.mark.parametrize("tile", [8, 1024])
def test_remap_within_a_region_and_some_years(tmp_path, tile):
    cube = patchy_cube(0, (4, 20, 20))
    regions = write_polygons(tmp_path / "r.gpkg", [box(0, 0, 11, 20), box(11, 0, 9, 20)], code=["11.10", "11.1"])
    step = {"from": [13, 21], "to": 3, "years": "2001-2002", "region": regions, "where": {"code": "11.10"}}
    expected = cube.copy()
    expected[1:3, :, :11][np.isin(cube[1:3, :, :11], (13, 21))] = 3
    np.testing.assert_array_equal(filtered(tmp_path, cube, {"remap": step}, tile=tile), expected)


@pytest.mark.parametrize(
    ("table", "expected"), [({3: 35, 35: 3}, [35, 3, 5]), ("basic", [3, 21, 3]), ({5: 2004}, [3, 35, 2004])]
)
def test_remap_by_a_table_replaces_all_classes_at_once(tmp_path, table, expected):
    assert filtered(tmp_path, np.uint8([[[3, 35, 5]]]), {"remap": {"table": table}}).ravel().tolist() == expected


def test_bad_steps_get_one_message(tmp_path):
    regions = write_polygons(tmp_path / "r.gpkg", [box(0, 0, 5, 5)], name=["Riau"])
    for step, words in [
        ({"remap": {"from": 13}}, "either from and to"),
        ({"remap": {"table": {13: None}}}, "no new class"),
        ({"remap": {"from": 13, "to": 3, "region": regions, "where": {"name": "Riao"}}}, "Did you mean Riau"),
        ({"correct": {"edits": regions}}, "no column to"),
        ("correct", "correct.edits= is missing"),
    ]:
        with pytest.raises(lulcnet.InputError, match=words):
            filtered(tmp_path, FOREST[:1], step)
