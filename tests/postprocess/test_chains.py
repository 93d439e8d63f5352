from contextlib import suppress

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from lulcnet import InputError
from lulcnet.postprocess.chains import load_chain
from lulcnet.postprocess.steps import STEPS

GapFill, Spatial, Window = STEPS["gap_fill"], STEPS["spatial"], STEPS["window"]


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "chain.yaml").write_text(text, "utf-8")
        return load_chain((tmp_path / "chain.yaml",))

    return from_text


def test_the_documented_form(load):
    steps = load("- gap_fill\n- window: {years: 3, classes: [3, 13.0, '21']}\n- spatial:\n    min_pixels: 5\n")
    assert steps == [GapFill(), Window(years=3, classes=(3, 13, 21)), Spatial(min_pixels=5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gap_fill: true", "not a list of steps"),
        ("- gapfill", "Did you mean gap_fill"),
        ("- spatial: {min_pixel: 5}", "Did you mean min_pixels"),
        ("- spatial:\n  min_pixels: 5", "indent its keys"),
        ("- window: {years: 6}", "3 or 4 or 5"),
        ("- spatial: {min_pixels: 0}", "too low"),
        ("- window: {classes: [3, forest]}", "a whole number or vegetation"),
        ("- !!python/object/apply:os.getcwd []", "tag"),
    ],
)
def test_mistakes_name_the_file_and_the_remedy(load, text, message):
    with pytest.raises(InputError, match=rf"chain\.yaml.*{message}"):
        load(text)


@given(st.lists(st.tuples(st.integers(3, 5), st.lists(st.integers(0, 65_535), min_size=1)), min_size=1), st.booleans())
def test_what_yaml_writes_is_read_back(load, windows, flow):
    text = yaml.dump(
        [{"window": {"years": years, "classes": codes}} for years, codes in windows], default_flow_style=flow
    )
    assert load(text) == [Window(years=years, classes=tuple(codes)) for years, codes in windows]


words = st.sampled_from([*STEPS, "years", "classes", "min_pixels", "exclude", "skip_years", "from", "class", "over"])
scalars = words | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2))


@settings(max_examples=25)
@given(
    st.text() | values.map(yaml.dump) | st.lists(st.dictionaries(words, st.dictionaries(words, values))).map(yaml.dump)
)
def test_any_text_gives_steps_or_a_message(load, text):
    with suppress(InputError):
        assert all(type(step) in STEPS.values() for step in load(text))
