"""``estimate_accuracy``, against the worked example of Olofsson et al. (2014), section 5."""

import numpy as np
import pytest

import lulcnet

CLASSES = ["deforestation", "gain", "forest", "other"]
COUNTS = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
HECTARES = dict(zip(CLASSES, (18_000, 13_500, 288_000, 580_500), strict=True))
MAPPED, REFERENCE = (np.repeat(np.array(CLASSES)[index.ravel()], COUNTS.ravel()) for index in np.indices((4, 4)))


def test_the_published_accuracies_and_areas():
    table = lulcnet.estimate_accuracy(MAPPED, REFERENCE, HECTARES)
    assert table.loc[table["measure"] == "overall", "estimate"].item() == pytest.approx(0.95, abs=0.005)
    by_class = table.dropna(subset="class").set_index(["measure", "class"])
    assert by_class.loc["user"].loc[CLASSES, "estimate"].tolist() == pytest.approx([0.88, 0.73, 0.93, 0.96], abs=0.005)
    areas = by_class.loc["area"].loc[CLASSES]
    assert areas["estimate"].tolist() == pytest.approx([21_158, 11_686, 285_770, 581_386], abs=1)
    assert (areas["ci95_high"] - areas["estimate"]).tolist() == pytest.approx([6158, 3756, 15_510, 16_282], abs=1)


def test_codes_take_their_names_from_the_legend_and_unlabelled_samples_are_counted(caplog):
    table = lulcnet.estimate_accuracy(
        [3, 3, 33, 33, 33], [3, 33, 33, 33, None], {3: 30, 33: 70}, legend="mapbiomas_indonesia"
    )
    areas = table[table["measure"] == "area"].set_index("class")
    assert areas["estimate"].to_dict() == pytest.approx({3: 15, 33: 85})
    assert areas.loc[3, "class_name"] == lulcnet.Legend.load("mapbiomas_indonesia").name_of(3)
    assert "1 of 5 samples lack" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([3, 3], [3]), "2 and 1 items"),
        (([3, 5], [3, 5], {3: 1.0}), "no area for the stratum 5"),
        (([3, 5], [3, 5], {3: 1.0, 5: -1.0}), "-1"),
    ],
)
def test_what_does_not_add_up_is_refused(arguments, words):
    with pytest.raises(lulcnet.InputError, match=words):
        lulcnet.estimate_accuracy(*arguments)
