"""What the columns of labels mean, and what became of each row."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lulcnet.sampling.sample_table import load_samples
from tests.making import TRANSFORM, run, write_raster


@pytest.fixture
def features(tmp_path):
    image = np.indices((10, 10), np.int16)
    image[:, 9] = -1
    for year in (2001, 2010, 2019):
        write_raster(tmp_path / "features" / f"{year}.tif", image, nodata=-1, names=["a", "b"])
    return tmp_path / "features"


def at(row, col=0):
    return "{},{}".format(*TRANSFORM @ (col + 0.5, row + 0.5))


def drawn(features, *lines, out="out", **keys):
    (labels := features.parent / "labels.csv").write_text("\n".join(lines))
    folder = run("sample", features=features, labels=labels, out=features.parent / out, **keys)
    return load_samples(folder, None, None, None, None)


@pytest.mark.parametrize(
    ("columns", "first", "second", "expected"),
    [
        ("start_date,end_date", "2001-01-01,2001-12-31", "2019-01-01,2020-01-01", [(2001, 3), (2019, 35)]),
        ("Start Date,End Date", "36892,37256", "1 Jan 2019,31 Dec 2019", [(2001, 3), (2019, 35)]),
        ("from,to", "2009-09-01,2010-09-01", "2010-09-01,2011-09-01", [(2010, 35)]),
        ("start_year,end_year", "2001,2010", "2011,", [(2001, 3), (2010, 3), (2019, 35)]),
    ],
)
def test_a_label_holds_for_its_period(features, columns, first, second, expected):
    samples = drawn(features, f"x,y,class,{columns}", f"{at(0)},3,{first}", f"{at(1)},35,{second}")
    assert list(zip(samples.years, samples.codes, strict=True)) == expected


def test_columns_that_seem_to_limit_a_label_are_named(features, capsys):
    samples = drawn(features, "x,y,class,survey_date,split", f"{at(0)},3,2001-02-03,train", f"{at(1)},35,,test")
    notices = capsys.readouterr().err
    assert len(samples.table) == 6 and "column survey_date of" in notices and "column split of" in notices


def test_every_row_is_accounted_for(features, capsys):
    rows = [f"{at(row)},3,2001" for row in range(4)] + [f"{at(50 + row)},3,2001" for row in range(6)]
    rows += [f"{at(row, 1)},3,0" for row in range(5)] + [",,3,2001"] * 3 + [f"{at(5)},,2001", f"{at(9)},3,2001"]
    samples = drawn(features, "x,y,class,year", *rows, per_class=3)
    accounts = json.loads((features.parent / "out" / "lulcnet.json").read_text())["accounting"]
    assert accounts["rows of labels.csv"] == {
        "total": 20,
        "used": 4,
        "left_out": {
            "with no geometry or an empty coordinate": 3,
            "with no class": 1,
            "outside the imagery": 6,
            "of a year that the features lack": 5,
            "with no observed pixel of their own": 1,
        },
    }
    assert accounts["labelled pixels of labels.csv"]["left_out"] == {"with no observation": 1, "not drawn": 1}
    assert "16 of 20 rows of labels.csv are left out" in capsys.readouterr().err
    assert samples.population == ((None, 2001, 3, 4),) and not samples.covers_ground


def test_a_mask_whose_nodata_is_one_of_its_classes(features, tmp_path, capsys):
    mask = write_raster(tmp_path / "mask.tif", (np.arange(100) < 20).astype(np.uint8).reshape(10, 10), nodata=0)
    run("sample", features=features, labels=mask, years=2001, out=tmp_path / "out")
    assert (
        "80 pixels have no label. If its nodata value is its other class, give nodata=none" in capsys.readouterr().err
    )
    run("sample", features=features, labels=mask, years=2001, nodata="none", per_class=5, out=tmp_path / "out")
    samples = load_samples(tmp_path / "out", None, None, None, None)
    assert samples.population == ((None, 2001, 0, 70), (None, 2001, 1, 20)) and samples.covers_ground


def test_classes_and_regions_that_look_like_numbers_stay_apart(features):
    samples = drawn(features, "x,y,class", f"{at(0)},2.1", f"{at(1)},2.10")
    assert [entry.name for entry in samples.legend.classes] == ["2.1", "2.10"]
    (features.parent / "table.csv").write_text("red,class,region\n1,3,11.10\n2,3,11.1\n")
    table = load_samples(features.parent / "table.csv", None, None, None, None).table
    assert table["region"].tolist() == ["11.10", "11.1"]


def test_the_order_of_the_rows_does_not_matter(features):
    rows = [f"{at(row % 5, row % 2)},{(3, 35, 3)[row % 3]},{(2001, '')[row % 4 > 0]}" for row in range(14)]
    expected = drawn(features, "x,y,class,year", *rows, per_class=2).table

    @settings(max_examples=5)
    @given(st.permutations(rows))
    def check(shuffled):
        pd.testing.assert_frame_equal(drawn(features, "x,y,class,year", *shuffled, per_class=2).table, expected)

    check()


@pytest.mark.parametrize(
    ("name", "cell"), [("thn", "2001"), ("Jahr", "2001"), ("obsDt", "2001-03-04"), ("t", "4/3/2001")]
)
def test_a_column_of_years_or_dates_is_named_whatever_its_name(features, capsys, name, cell):
    drawn(features, f"x,y,class,{name}", f"{at(1)},3,{cell}")
    assert f"The column {name} of" in capsys.readouterr().err


def test_a_class_column_that_is_named_for_a_year_gets_a_notice(features, capsys):
    drawn(features, "x,y,lc_2001,lc_2019", f"{at(1)},3,35", label_field="lc_2001")
    assert "seems to be of 2001, but its rows hold for every year" in capsys.readouterr().err


def test_years_pick_the_rows_of_a_table_by_their_periods(tmp_path):
    (tmp_path / "a.csv").write_text("class,a,start_year,end_year\n3,0.5,2001,2003\n35,1.5,2018,2019")
    assert load_samples(tmp_path / "a.csv", None, None, None, None, only_years=[2019]).codes.tolist() == [35]


def test_raster_labels_account_for_their_years_and_their_extent(features, capsys):
    beside = TRANSFORM @ TRANSFORM.translation(0, 8)
    for year in (2001, 2002):
        write_raster(features.parent / "labels" / f"{year}.tif", np.full((10, 10), 3, np.uint8), transform=beside)
    run("sample", features=features, labels=features.parent / "labels", out=features.parent / "out")
    notices = capsys.readouterr().err
    assert "1 of 2 years of" in notices and "80 of 100 pixels of each map of" in notices


def test_years_in_other_units_and_empty_bands_are_named(features, capsys):
    assert len(drawn(features, "x,y,class", f"{at(1, 2)},3", out="alike").table) == 3
    assert "different units" not in capsys.readouterr().err
    write_raster(features / "2010.tif", np.indices((10, 10), np.float32) / 10_000, names=["a", "b"])
    drawn(features, "x,y,class", f"{at(1, 2)},3")
    assert "different units: a reaches 1 in 2001, but 0.0001 in 2010" in capsys.readouterr().err
    write_raster(features / "2010.tif", np.float32([np.ones((10, 10)), np.full((10, 10), np.nan)]), names=["a", "b"])
    drawn(features, "x,y,class", f"{at(1, 2)},3", years=2010)
    assert "The band b of features= has no value" in capsys.readouterr().err


def test_class_codes_that_begin_like_years_are_no_years(features, capsys):
    drawn(features, "x,y,class,klhk", *[f"{at(1)},3,2001"] * 300, f"{at(2)},33,5001")
    assert "The column klhk" not in capsys.readouterr().err
