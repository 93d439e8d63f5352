import numpy as np

from lulcnet.legends.legend import DEFAULT, load_legend
from lulcnet.series.rgba import classes_rgba


def test_gaps_are_clear_even_if_negative():
    picture = classes_rgba(np.array([[-1, 3, 27]], np.int16), load_legend(DEFAULT), [-1, 27])
    assert picture.tolist() == [[[0, 0, 0, 0], [0x1F, 0x8D, 0x49, 255], [0, 0, 0, 0]]]
