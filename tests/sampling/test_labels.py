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
