import datetime

import numpy as np
import pytest

from lulcnet.sensors.keys import Box, MapSheet, Metres, Months, PathRow
from lulcnet.sensors.landsat.names import parse_name
from lulcnet.sensors.landsat.quality import CLEAR, classify_quality

ALL = ("cloud", "dilated_cloud", "cirrus", "shadow", "snow")


@pytest.mark.parametrize(
    ("name", "box"),
    [
        ("SF-23-Z-B", (-43.5, -23, -42, -22)),  # Rio de Janeiro
        ("sb-48-x-d", (106.5, -6, 108, -5)),
        ("NA-47-V-A", (96, 3, 97.5, 4)),
        ("1209", (106.5, -7, 108, -6)),  # Jakarta
        (816, (100.5, 0, 102, 1)),  # Pekanbaru
    ],
)
def test_map_sheets(name, box):
    assert MapSheet.parse(name).box == box


def test_a_season_belongs_to_the_year_of_its_start():
    months = Months.parse("11-2")
    assert months == (11, 12, 1, 2) == Months.parse(list(months))
    assert [months.year_of(datetime.date(2020, month, 1)) for month in (1, 2, 11, 12)] == [2019, 2019, 2020, 2020]
    assert months.span(2019) == (datetime.date(2019, 11, 1), datetime.date(2020, 2, 29))
    assert Months.parse("4-12").span(2019) == (datetime.date(2019, 4, 1), datetime.date(2019, 12, 31))


def test_spellings():
    assert [PathRow.parse(text) for text in ("126/60", "046027", "46")] == ["126/060", "046/027", "046"]
    assert [Metres.parse(text) for text in ("2km", "2 KM", 2000, "2000m")] == [2000] * 4


@pytest.mark.parametrize(
    ("kind", "value"),
    [(Months, "0-3"), (Months, "13"), (Box, "[1,2,3]"), (Box, "1,2,3,nan"), (MapSheet, "SA-61-V-A"), (Metres, "-1")],
)
def test_wrong_values(kind, value):
    with pytest.raises(ValueError, match=r"such as|a box"):
        kind.parse(value)


def test_names():
    old, new = parse_name("le70460272000060edc00_sr_band1.tif"), parse_name("LC09_L2SP_010065_20220129_20220131_02_T1")
    assert (old.satellite, old.path, old.row, old.date, old.tier) == (7, 46, 27, datetime.date(2000, 2, 29), None)
    assert (new.satellite, new.path, new.row, new.date, new.tier) == (9, 10, 65, datetime.date(2022, 1, 29), "T1")
    with pytest.raises(ValueError, match="real date"):
        parse_name("LE70460272001366EDC00")


@pytest.mark.parametrize(
    ("layout", "kept", "dropped"),
    [
        ("qa_pixel", [21824, 21952, 5440], [1, 21762, 22280, 23888, 54596, 5896, 7440]),
        ("bqa", [672, 2720, 2752], [1, 752, 928, 2800, 2976, 3744, 6816]),
        ("early_bqa", [20480, 20512], [1, 23552, 28672, 53248, 61440]),
        ("pixel_qa", [66, 68, 322, 324], [1, 72, 80, 224, 480, 834]),
        ("cfmask", [0, 1], [2, 3, 4, 255]),
    ],
)
def test_quality_values(layout, kept, dropped):
    assert (classify_quality(np.array(kept), layout, ALL) == CLEAR).all() and CLEAR not in classify_quality(
        np.array(dropped), layout, ALL
    )
