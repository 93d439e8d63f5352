from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lulcnet.commands.call import resolve
from lulcnet.errors import InputError
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.parsing import ConfigValue, parse, read_config
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR, Memory, Sources, Years


@dataclass(frozen=True, kw_only=True)
class Keys(Settings):
    maps: Sources = key("Maps.", ())
    years: Years | None = key("Years.", None)
    merge: bool = key("Merge.", True)


def keys(**values):
    return parse(Keys, [ConfigValue({"out": "out"} | values)])


@pytest.mark.parametrize("text", ["2000_2005", "a,b", "peta [lama] (2)", "São José", "1e3", "${HOME}", "x=y", "[a]b"])
def test_paths_are_taken_as_typed(text):
    assert (keys(out=text).out, keys(maps=text).maps) == (Path(text), (Path(text),))


def test_lists_of_paths():
    assert keys(maps="[a b, 'c,d', e[1]]").maps == (Path("a b"), Path("c,d"), Path("e[1]"))


def test_paths_in_a_file_are_relative_to_it_and_later_keys_win(tmp_path):
    (tmp_path / "a.yaml").write_text("Maps: raw\nout: there\nmerge: No\ntile: 512.0\n")
    read = parse(Keys, [read_config(tmp_path / "a.yaml"), ConfigValue({"out": "here"})])
    assert (read.maps, read.out, read.merge, read.tile) == ((tmp_path / "raw",), Path("here"), False, 512)


def test_paths_are_absolute_for_a_cluster():
    read = keys(maps="raw", scheduler="tcp://127.0.0.1:1")
    assert (read.maps, read.out) == ((Path.cwd() / "raw",), Path.cwd() / "out")


@pytest.mark.parametrize(("text", "size"), [("2GB", 2 * 10**9), ("1.5 gib", 3 << 29), ("500M", 5 * 10**8)])
def test_memory(text, size):
    assert Memory.parse(text) == size


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"yeras": "2000"}, "no key yeras. Did you mean years"),
        ({"memory": "2"}, "with its unit"),
        ({"memory": "0GB"}, "with its unit"),
        ({"tile": "2.5"}, "whole number"),
        ({"workers": "0"}, "the least is 1"),
        ({"years": "2005-2000"}, "the earlier first"),
        ({"years": "1-999999999999"}, "from 1900 to 2199"),
        ({"out": ""}, "takes a path, not nothing"),
        ({"out": "a\0b"}, "takes a path"),
    ],
)
def test_refusals(values, cause):
    with pytest.raises(InputError, match=cause):
        keys(**values)


YEAR = st.integers(FIRST_YEAR, LAST_YEAR)


@given(st.lists(st.tuples(YEAR, YEAR).map(sorted), min_size=1), st.sampled_from(["-", " - ", "–"]), st.booleans())
def test_years_are_the_union_of_their_spans_and_print_as_they_parse(spans, dash, bracketed):
    text = ", ".join(f"{a}{dash}{b}" if a < b else str(a) for a, b in spans)
    years = keys(years=f"[{text}]" if bracketed else text).years
    assert list(years) == [year for year in range(1800, 2300) if any(a <= year <= b for a, b in spans)]
    assert Years.parse(str(years)) == years


@given(st.text("0129-,[] .'\"{}e٣²", max_size=14) | st.text() | st.floats() | st.lists(st.integers() | st.none()))
def test_any_value_gives_settings_or_an_input_error(value):
    for name in ("years", "memory", "tile", "nodata", "legend", "maps", "merge"):
        with suppress(InputError):
            years = keys(**{name: value}).years
            assert years is None or FIRST_YEAR <= years[0] <= years[-1] <= LAST_YEAR


@pytest.mark.parametrize(
    ("command", "name", "text", "expected"),
    [
        ("sample", "bands", "B2,B3", ("B2", "B3")),
        ("sample", "bands", "[Band 1, nir/red, b.8]", ("Band 1", "nir/red", "b.8")),
        ("sample", "bands", "a, b.yaml", (Path("a, b.yaml"),)),
        ("sample", "bands", "medians,more.yaml", ("medians", Path("more.yaml"))),
        ("filter", "chain", "gap_fill,spatial", ("gap_fill", "spatial")),
        ("filter", "maps", "north,south", (Path("north,south"),)),
    ],
)
def test_a_list_of_names_needs_no_brackets_and_a_path_may_have_commas(
    tmp_path, monkeypatch, command, name, text, expected
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a, b.yaml").touch()
    keys = {"out": "out"} | ({"maps": "maps"} if command == "filter" else {}) | {name: text}
    assert getattr(resolve(command, [ConfigValue(keys)]), name) == expected
