import json
import string
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lulcnet.sensors.landsat import mtl
from lulcnet.sensors.landsat.mtl import parse_mtl

NAMES = st.text(string.ascii_uppercase + string.digits + "_", max_size=6).map("K{}".format)
VALUES = st.text(string.ascii_letters + string.digits + " .:+-=/", max_size=12).map(str.strip)
GROUPS = st.dictionaries(NAMES, st.dictionaries(NAMES, VALUES, min_size=1, max_size=4), min_size=1, max_size=4)


def as_text(groups, end="\n"):
    lines = ["GROUP = FILE"]
    for group, values in groups.items():
        lines += [f"  GROUP = {group}", *(f'    {k} = "{v}"' for k, v in values.items()), f"  END_GROUP = {group}"]
    return end.join([*lines, "END_GROUP = FILE", "END", ""])


def as_xml(groups):
    inner = (f"<{g}>{''.join(f'<{k}>{v}</{k}>' for k, v in item.items())}</{g}>" for g, item in groups.items())
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<FILE>{"".join(inner)}</FILE>'


FORMS = st.sampled_from([as_text, lambda own: as_text(own, "\r\n"), as_xml, lambda own: json.dumps({"FILE": own})])


def flat(groups):
    return {(group, key): value for group, values in groups.items() for key, value in values.items()}


@given(GROUPS, FORMS, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.integers(0, 3))
def test_every_form_gives_every_value_by_group(groups, form, encoding, padding):
    assert parse_mtl((form(groups) + "\0" * padding).encode(encoding)).values == flat(groups)


@given(GROUPS, FORMS, st.floats(0, 1))
def test_a_cut_file_is_refused_or_loses_nothing(groups, form, share):
    data = form(groups).encode()
    with suppress(ValueError):
        assert parse_mtl(data[: int(share * len(data))]).values == flat(groups)


@given(GROUPS, FORMS, st.integers(0, 300), st.binary(min_size=1, max_size=8))
def test_damage_raises_nothing_but_value_error(groups, form, place, junk):
    data = form(groups).encode()
    with suppress(ValueError):
        assert all(isinstance(value, str) for value in parse_mtl(data[:place] + junk + data[place:]).values.values())


@pytest.mark.parametrize(
    "data",
    [b"", b"<html>Error</html>", b'<!DOCTYPE a [<!ENTITY b "c">]><a><b>&b;</b></a>', b'{"a":' * 50_000, b"a" * 2**21],
    ids=range(5),
)
def test_other_files_are_refused(data):
    with pytest.raises(ValueError, match=r"^it "):
        parse_mtl(data)


@pytest.mark.parametrize("value", ["nan", "inf", "2,75", ""])
def test_a_number_must_be_one(value):
    with pytest.raises(ValueError, match="its K is"):
        parse_mtl(as_text({"G": {"K": value}}).encode()).number(["G"], "K")


@pytest.mark.parametrize("form", ["txt", "json", "xml"])
def test_level_2_keeps_both_sets_of_gains(data, form):
    (path,) = data.glob(f"scenes/product-layouts/c2-l2/LC08_L2SP_008059*/*_MTL.{form}")
    metadata = parse_mtl(path.read_bytes())
    found = [metadata.number(groups, "REFLECTANCE_MULT_BAND_4") for groups in (mtl.SURFACE_REFLECTANCE, mtl.RESCALING)]
    assert found == [2.75e-05, 2e-05]
