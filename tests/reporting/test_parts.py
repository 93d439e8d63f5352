from itertools import pairwise
from string import Formatter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lulcnet.reporting.charts import LABEL_ROOM, MAX_NODES, Swatch, flow_diagram, ticks
from lulcnet.reporting.translation import Translator, phrases

CLASS = st.integers(0, MAX_NODES - 1)


def test_every_phrase_has_both_languages_with_the_same_fields():
    for name, texts in phrases().items():
        english, indonesian = ({field for _, field, _, _ in Formatter().parse(text) if field} for text in texts)
        assert english == indonesian, name


def test_numbers():
    assert Translator("en").area(1_234_567.8) == "1,234,568\N{NO-BREAK SPACE}ha"
    assert Translator("id").number(-1234.56, 1) == "−1.234,6"
    assert Translator("en").size(0.09, signed=True) == "+0.09"
    assert Translator("en").size(-1e-12, signed=True) == "0"
    assert Translator("en").share(1, 10_000) == "<0.1%"


def test_ticks_are_round_and_reach_the_largest_value():
    assert ticks(460_000) == [0, 100_000, 200_000, 300_000, 400_000, 500_000]
    assert ticks(100.00000000001) == [0, 20, 40, 60, 80, 100]
    assert ticks(0)[-1] > 0


@given(st.dictionaries(st.tuples(CLASS, CLASS), st.floats(0.01, 1e8), min_size=1, max_size=81))
def test_a_flow_diagram_is_to_scale_and_its_labels_do_not_overlap(flows):
    diagram = flow_diagram(flows, {code: Swatch(str(code), "#000000") for code in range(MAX_NODES)})
    scales = [node["height"] / node["size"] for side in diagram["sides"] for node in side]
    assert scales == pytest.approx([scales[0]] * len(scales))
    for side in diagram["sides"]:
        assert sum(node["size"] for node in side) == pytest.approx(sum(flows.values()))
        assert side[0]["top"] >= 0 and side[-1]["top"] + side[-1]["height"] <= 100
        centres = [node["top"] + node["height"] / 2 for node in side]
        assert all(lower - upper > LABEL_ROOM - 1e-6 for upper, lower in pairwise(centres))
