import datetime
from pathlib import Path

import pandas as pd
import pytest

from lulcnet.errors import InputError
from lulcnet.io.dates import to_dates

PATH = Path("dates.csv")
SPELLINGS = [
    *("2019-08-25", "2019/8/25", "2019-08-25T04:35:00Z", "20190825", "25/08/2019", "8/25/19", "25.08.2019 04:35"),
    *("25 Aug 2019", "25-Aug-19", "25 Agustus 2019", "Aug 25, 2019", "Sunday, August 25, 2019", "25 de agosto de 2019"),
    *(43702, 43702.75, "43702", 20190825, 1566691200000, pd.Timestamp("2019-08-25 04:35"), datetime.date(2019, 8, 25)),
]


@pytest.mark.parametrize("cell", SPELLINGS, ids=str)
def test_one_day_in_many_spellings(cell):
    assert to_dates(pd.Series([cell, None]), PATH).tolist() == [datetime.date(2019, 8, 25), None]


def test_the_column_settles_the_order_of_day_and_month():
    assert str(to_dates(pd.Series(["01/02/2019", "13/02/2019"]), PATH)[0]) == "2019-02-01"
    assert str(to_dates(pd.Series(["01/02/2019", "01/13/2019"]), PATH)[0]) == "2019-01-02"


@pytest.mark.parametrize("cells", [["01/02/2019"], ["13/01/2019", "01/13/2019"], ["2019-02-30"], ["soon"], [2019]])
def test_unclear_dates_are_refused(cells):
    with pytest.raises(InputError, match="column when, which is not one clear date"):
        to_dates(pd.Series(cells, name="when"), PATH)
