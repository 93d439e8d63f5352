import re

import numpy as np
import pytest

from cuda_filters.launch import launch
from cuda_filters.sources import KERNELS, entries


def test_each_entry_repeats_its_kernels_parameters():
    # The CPU builds are called by the entry's signature too.
    headers = " ".join(path.read_text() for path in KERNELS.glob("*.h"))
    assert set(re.findall(r"^CF_KERNEL\((\w+)\)", " \n".join(p.read_text() for p in KERNELS.glob("*.h")), re.M)) == set(
        entries()
    )
    for name, entry in entries().items():
        (kernel,) = re.findall(rf"void {name}\(\s*Span span,([^)]*)\)", headers)
        (own,) = re.findall(rf"void {name}\(\s*i64 \w+,([^)]*)\)", (KERNELS / entry.file).read_text())
        types = [[part.split()[:-1] for part in text.split(",")] for text in (kernel, own)]
        assert types[0] == types[1][: len(entry.parameters)], name


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda band, out: (band, out), "takes 3 arguments"),
        (lambda band, out: (out, out, 5), "must be int16"),
        (lambda band, out: (band[::2], out, 5), "contiguous"),
        (lambda band, out: (band, out, 2.5), "is int64"),
        (lambda band, out: (band, [0] * 8, 5), "NumPy or CuPy"),
    ],
)
def test_wrong_arguments_never_reach_a_kernel(device, change, message):
    with pytest.raises(TypeError, match=message):
        launch("grey_levels", 4, *change(device.zeros((8,), np.int16), device.zeros((8,), np.uint8)))


def test_a_grid_smaller_than_the_work_still_covers_it(device, monkeypatch):
    if device.name != "cpu":
        monkeypatch.setattr("cuda_filters.cuda.MAX_BLOCKS", 2)
    levels = device.zeros((9001,), np.uint8)
    launch("grey_levels", 9001, device.put(np.arange(9001, dtype=np.int16)), levels, 50)
    np.testing.assert_array_equal(device.get(levels), np.arange(9001) // 50 + 1)
