import numpy as np
import pytest

from lulcnet.errors import InputError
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
