import json

import numpy as np
import pandas as pd
import pytest

from lulcnet.errors import InputError
from lulcnet.messages import collected_notices
from lulcnet.sampling.sample_table import load_samples


def loaded(tmp_path, text, *names):
    (tmp_path / "table.csv").write_text(text)
    return load_samples(tmp_path / "table.csv", None, None, None, None, lambda columns: names)


def test_an_earth_engine_export_is_grouped_by_polygon_and_has_only_its_bands(tmp_path):
    text = "system:index,B4,B5,class,random,note,.geo\n"
    text += "1_a_0,0.1,,3,0.5,x,\n1_a_1,0.2,0.4,3.0,0.5,y,\n2_0,0.3,0.5,35,0.7,z,"
    samples = loaded(tmp_path, text)
    assert [band.name for band in samples.bands] == ["B4", "B5"]
    assert (samples.codes.tolist(), samples.groups.tolist()) == ([3, 3, 35], [0, 0, 1])
    np.testing.assert_array_equal(samples.values, np.float32([[0.1, np.nan], [0.2, 0.4], [0.3, 0.5]]))


def test_rows_with_no_class_or_no_value_are_left_out(tmp_path):
    samples = loaded(tmp_path, "red,nir,class,year\n1,2,3,2000\n1,2,,2000\n,,3,2000\n-3.4e38,4,5,\n", "nir", "red")
    np.testing.assert_array_equal(samples.values, [[2, 1], [4, np.nan]])
    assert samples.years.tolist() == [2000, 0]


@pytest.mark.parametrize(
    ("text", "names", "words"),
    [
        ("red,class\n1,3\n2,3\ncloud,5\n", (), "cloud"),
        ("red,class\n1,3\n", ("reed",), "Did you mean red"),
        ("red,class\n1,3\n", ("class",), "cannot be a band"),
        ("lon,lat,class\n101,1,3\n", (), "use labels="),
    ],
)
def test_bad_tables(tmp_path, text, names, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, text, *names)


def earth_engine_table(indices, places):
    table = pd.DataFrame({"system:index": indices, "B4": 0.1, "class": np.repeat([3, 21, 35], 100)})
    shapes = [
        {"type": "Point", "coordinates": place} if place else {"type": "MultiPoint", "coordinates": []}
        for place in places
    ]
    return table.assign(**{".geo": list(map(json.dumps, shapes))}).to_csv(index=False)


MERGED = [f"{prefix}_{number}" for prefix in ("1_1", "1_2", "2") for number in range(100)]


@pytest.mark.parametrize("indices", [MERGED, range(300)], ids=["merged", "plain"])
def test_earth_engine_points_are_grouped_by_place(tmp_path, indices):
    """Thirty clusters of ten pixels each."""
    centres = np.random.default_rng(0).uniform((101, -2), (102, -1), (30, 2))
    places = np.repeat(centres, 10, axis=0) + np.tile(np.indices((2, 5)).reshape(2, -1).T * 0.0003, (30, 1))
    samples = loaded(tmp_path, earth_engine_table(indices, places.tolist()))
    groups = samples.groups.reshape(30, 10)
    assert (groups == groups[:, :1]).all() and len(np.unique(groups)) > 20
    assert samples.crs == "EPSG:4326" and np.allclose(samples.table[["x", "y"]], places)

    with collected_notices() as notices:
        samples = loaded(tmp_path, earth_engine_table(indices, [None] * 300))
    assert len(np.unique(samples.groups)) == 300 and "validation may flatter" in notices[-1]


@pytest.mark.parametrize(
    "name",
    [
        "landsat-amazon-land-use-series-2010",
        "landsat-rondonia-series-2022",
        "landsat8-amazon-clearing-series",
        "modis-mato-grosso-series",
        "sentinel2-rondonia-series",
    ],
)
def test_real_tables_of_series(data, name):
    path = data / "series" / name / "series.csv.gz"
    samples, expected = load_samples(path, None, None, None, None), pd.read_csv(path)
    np.testing.assert_array_equal(samples.values, expected.filter(regex=r"_\d\d$"))
    assert samples.table.groupby(["x", "y"])["group"].nunique().max() == 1 and len(np.unique(samples.groups)) >= 5
