"""Tables as other programs write them."""

import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.accuracy.helpers import figures, points, save
from tests.making import run, write_raster

BY_REFERENCE, BY_MAP = "forest,90,10\nwater,40,60\n", "forest,90,40\nwater,10,60\n"


def assess(tmp_path, text, key="matrix", **keys):
    (tmp_path / "table.csv").write_text(text, "utf-8")
    return figures(run("assess", **{key: tmp_path / "table.csv"}, **keys, out=tmp_path / "out"))


def manifest(tmp_path):
    return json.loads((tmp_path / "out/lulcnet.json").read_text())


@pytest.mark.parametrize(
    ("text", "forest"),
    [
        *(
            (f"{corner},forest,water\n{BY_REFERENCE}", "forest")
            for corner in ("true/pred", "y_true", "Ground Truth", "Predicted →")
        ),
        *(
            (f"{corner},forest,water\n{BY_MAP}", "forest")
            for corner in ("pred\\true", "y_pred", "Reference (columns)", "class")
        ),
        (",pred_forest,pred_water\ntrue_forest,90,10\ntrue_water,40,60\n", "forest"),
        ("class,forest,water,Producer's accuracy\nforest,90,10,0.9\nwater,40,60,0.6\n", "forest"),
        ("#Reference labels (rows):1,2\n#Produced labels (columns):1,2\n90,10\n40,60\n", "1"),
        ("#Reference labels (rows):1;2\r\n#Produced labels (columns):1;2\r\n90;10\r\n40;60\r\n", "1"),
        (
            "OID,ClassValue,C_1,C_2,Total,U_Accuracy,Kappa\n0,C_1,90,40,130,0.692,0\n1,C_2,10,60,70,0.857,0\n"
            "2,Total,100,100,200,0,0\n3,P_Accuracy,0.9,0.6,0,0.75,0\n4,Kappa,0,0,0,0,0.5\n",
            "1",
        ),
    ],
)
def test_a_matrix_is_read_the_way_that_it_says(tmp_path, capsys, text, forest):
    found = assess(tmp_path, text)
    assert (found["user", forest].estimate, found["producer", forest].estimate) == approx((90 / 130, 0.9))
    assert "read as the" in "".join(capsys.readouterr())


def test_a_matrix_that_contradicts_itself_needs_the_key(tmp_path, refused):
    text = "reference,forest,water,User's accuracy\nforest,90,10,0.9\nwater,40,60,0.6\n"
    assert assess(tmp_path, text, matrix_rows="reference")["producer", "forest"].estimate == approx(0.9)
    assert "matrix_rows=" in refused("assess", matrix=tmp_path / "table.csv", out=tmp_path / "other")


def test_a_guess_and_a_missing_error_are_stored_as_caveats(tmp_path, capsys):
    assess(tmp_path, ",a,b\na,9,0\nb,0,9\n")
    caveats = " ".join(manifest(tmp_path)["caveats"])
    assert "does not say which side" in caveats and "Wilson" in caveats and "simple random" in caveats
    assert "± 0.0 " not in capsys.readouterr().out.partition("kappa")[0]


@pytest.mark.parametrize("columns", ["plotid,lon,lat,email", "plotid,email", "lon,lat"])
def test_two_rows_of_one_plot_are_one_sample(tmp_path, columns):
    plots = pd.DataFrame({"plotid": range(40), "lon": [101 + at / 100 for at in range(40)], "lat": 0.5})
    plots = plots.assign(map=[3, 21] * 20, reference=[3] * 10 + [3, 21] * 15)
    table = pd.concat([plots.assign(email=name) for name in ("a@example.org", "b@example.org")])
    found = assess(tmp_path, table[[*columns.split(","), "map", "reference"]].to_csv(index=False), "samples")
    assert (found["overall", ""].samples, found["overall", ""].estimate) == (40, approx(35 / 40))
    assert manifest(tmp_path)["accounting"]["rows of table.csv, as samples"]["used"] == 40


def test_rows_at_one_place_that_differ_on_the_map_are_refused(tmp_path, refused):
    path = points(tmp_path / "s.gpkg", [1, 1, 5], [2, 2, 5], map=[3, 21, 3], reference=[3, 3, 3])
    assert "rows 1, 2" in refused("assess", samples=path, out=tmp_path / "out")


def test_region_codes_stay_as_typed(tmp_path):
    assess(tmp_path, "map,reference,region\n3,3,11.10\n3,5,11.10\n3,3,11.1\n5,5,007\n", "samples")
    assert set(pd.read_csv(tmp_path / "out/accuracy.csv", dtype=str)["region"].dropna()) == {"11.10", "11.1", "007"}


@pytest.mark.parametrize(
    ("header", "keys"),
    [("map_code,map_area,map_edited_class", {}), ("kelas,ha,nama", {"area_fields": "{stratum: kelas, area: ha}"})],
)
def test_areas_come_from_sepal_or_any_named_columns(tmp_path, header, keys):
    (tmp_path / "areas.csv").write_text(f"{header}\n1,900,forest\n2,100,other\n")
    found = assess(
        tmp_path, "map_code,ref_code\n1,1\n1,1\n1,2\n2,2\n2,2\n", "samples", areas=tmp_path / "areas.csv", **keys
    )
    assert found["area", "2"].estimate == approx(400)


@settings(max_examples=8)
@given(st.permutations(range(8)))
def test_the_order_of_the_rows_does_not_matter_and_areas_add_up(tmp_path_factory, order):
    folder = tmp_path_factory.mktemp("order")
    table = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3, 4, 4], "interpreter": list("abababab"), "map": [3] * 4 + [5] * 4})
    table = table.assign(reference=[3, 3, 5, 5, 5, 5, 5, 3]).iloc[list(order)]
    areas = save(folder / "areas.csv", stratum=[3, 5], area=[80, 20])
    found = assess(folder, table.to_csv(index=False), "samples", areas=areas)
    assert (found["area", "3"].estimate, found["area", "5"].estimate) == approx((40, 60))


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("samples", "map,reference\n2.1,2.10\n2.1,2.1\n2.10,2.10\n2.10,2.1\n"),
        ("matrix", "map,2.1,2.10\n2.1,1,1\n2.10,1,1\n"),
    ],
)
def test_classes_with_dots_are_names(tmp_path, key, text):
    (tmp_path / "areas.csv").write_text("class,area\n2.1,90\n2.10,10\n")
    found = assess(tmp_path, text, key, areas=tmp_path / "areas.csv")
    assert found["overall", ""]["estimate"] == approx(0.5) and found["area", "2.10"]["estimate"] == approx(50)


def test_areas_may_be_qgiss_report_of_unique_values(tmp_path):
    (tmp_path / "areas.csv").write_text("value,count,m2\n3.00000000,90,81000\n35.00000000,10,9000\n")
    found = assess(tmp_path, "map,reference\n3,3\n3,3\n35,3\n35,35\n", "samples", areas=tmp_path / "areas.csv")
    assert (found["area", "3"]["estimate"], found["area", "3"]["unit"]) == (approx(85_500), "m2")


def test_ids_that_excel_has_stripped_of_zeros_still_match(tmp_path):
    files = [
        save(tmp_path / f"{name}.csv", id=ids, map=[3, 3, 35], reference=[3, 35, 35])
        for name, ids in (("ani", ["001", "002", "003"]), ("budi", [1, 2, 3]))
    ]
    assert (
        figures(run("assess", samples=f"[{files[0]},{files[1]}]", out=tmp_path / "out"))["overall", ""]["samples"] == 3
    )


@pytest.mark.parametrize(
    ("column", "said"),
    [("weight", "count alike"), ("start_date", "column year"), ("plotid", "several rows with one ID")],
)
def test_a_column_that_changes_the_meaning_gets_a_notice(tmp_path, column, said):
    assess(tmp_path, f"{column},map,reference\n2001,3,3\n2001,3,35\n2006,35,35\n2006,35,35\n", "samples")
    assert any(said in caveat for caveat in manifest(tmp_path)["caveats"])


def test_a_sample_beyond_180_degrees_lies_in_its_region(tmp_path):
    halves = shapely.MultiPolygon([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)])
    gpd.GeoDataFrame({"name": ["Fiji"]}, geometry=[halves], crs=4326).to_file(tmp_path / "regions.gpkg")
    where = shapely.points([179.5, 179.6, 180.05, 180.1], 0.5)
    gpd.GeoDataFrame({"map": [3] * 4, "reference": [3, 3, 3, 35]}, geometry=where, crs=4326).to_file(
        tmp_path / "s.gpkg"
    )
    out = run("assess", samples=tmp_path / "s.gpkg", regions=tmp_path / "regions.gpkg", out=tmp_path / "out")
    assert figures(out, region="Fiji")["overall", ""]["samples"] == 4


@pytest.mark.parametrize("key", ["remap", "map_remap"])
def test_a_mistyped_class_in_a_remap_gets_a_notice(tmp_path, key):
    assess(tmp_path, "map,reference\n3,3\n3,35\n35,35\n35,35\n", "samples", **{key: "{53: 3}"})
    assert any("class 53" in caveat for caveat in manifest(tmp_path)["caveats"])


@pytest.mark.parametrize("command", ["design", "assess"])
def test_the_zeros_of_an_untagged_map_are_not_left_out_in_silence(tmp_path, capsys, command):
    maps = write_raster(tmp_path / "2020.tif", np.repeat(np.uint8([0, 1]), [80, 20]).reshape(10, 10))
    run(command, maps=maps, **({"reference": maps} if command == "assess" else {"size": 5}), out=tmp_path / "out")
    assert re.search(r"80 of 100 pixels.*nodata=none", capsys.readouterr().err)


def test_a_matrix_without_its_rows_classes_is_refused(tmp_path, refused):
    (tmp_path / "matrix.csv").write_text("forest,water,crop\n1290,10,3\n40,60,0\n5,1,2044\n")
    assert "seems to hold counts" in refused("assess", matrix=tmp_path / "matrix.csv", out=tmp_path / "out")


@pytest.mark.parametrize(("strata", "total"), [(["all"], ""), (["PA", "AM"], "Total,200\n")])
def test_a_stratum_is_not_taken_for_a_total(tmp_path, strata, total):
    (tmp_path / "areas.csv").write_text("stratum,area\n" + "".join(f"{name},100\n" for name in strata) + total)
    rows = "".join(f"{name},3,3\n{name},3,35\n" for name in strata)
    found = assess(tmp_path, f"stratum,map,reference\n{rows}", "samples", areas=tmp_path / "areas.csv")
    assert found["area", "3"]["estimate"] == approx(50 * len(strata))
