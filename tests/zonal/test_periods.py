import pytest

from lulcnet.errors import InputError
from lulcnet.zonal.periods import DEFAULT_PERIODS, Periods


def test_the_usual_periods():
    found = DEFAULT_PERIODS.among(range(1990, 2025))
    assert len(found) == 34 + 6 + 3 + 1
    assert {(2023, 2024), (2015, 2020), (2010, 2020), (1990, 2024)} <= set(found)
    uneven = [(1990, 2000), (1990, 2010), (2000, 2005), (2000, 2010), (2005, 2010)]
    assert DEFAULT_PERIODS.among([1990, 2000, 2005, 2010]) == uneven
    assert DEFAULT_PERIODS.among([None]) == DEFAULT_PERIODS.among([2000]) == []


@pytest.mark.parametrize(
    "value",
    ["2000-2010", "2000_2010", 20002010, "[2000,2010]", [[2000, 2010]], "[[2000,2010]]", [(2000, 2010)], "Whole", 10],
)
def test_spellings_of_one_period(value):
    assert Periods.parse(value).among(range(2000, 2011)) == [(2000, 2010)]


@pytest.mark.parametrize("value", ["2010-2000", "2000", "0", "yearly", "[2010,2000]", None, True])
def test_what_is_no_period(value):
    with pytest.raises(ValueError, match="periods such as"):
        Periods.parse(value)


def test_a_period_needs_both_its_maps():
    with pytest.raises(InputError, match=r"1999-2001.*2000-2002"):
        Periods.parse("1999-2001").among([2000, 2001, 2002])
