"""Times a kernel on each build and GPU, beside its peer and beside a copy of its input."""

from functools import partial

import numpy as np

from benchmarks.peers import in_threads
from benchmarks.timing import alternate
from cuda_filters.cpu import CPU, builds, core_count
from cuda_filters.launch import gpu
from lulcnet.execution.devices import find_gpus

DEVICES = ([build for build in builds() if build != "baseline"] or ["baseline"]) + ["cuda"] * bool(find_gpus()[0])
COLUMNS = ["work", "peer's time", "our time", *(f"speed-up, {name}" for name in DEVICES), "time over a copy"]


def on(name, work, array):
    """A GPU's time includes the copies there and back."""
    if name == "cuda":
        return gpu(0).get(work(gpu(0).put(array)))
    before = CPU.build
    CPU.use(name)
    try:
        return work(array)
    finally:
        CPU.use(before)


def copy(array):
    """Into new memory, as a kernel's result is, and on all cores."""
    out = np.empty_like(array)
    in_threads(
        lambda pair: np.copyto(*pair), zip(*(np.array_split(a, core_count()) for a in (out, array)), strict=True)
    )


def compare(title, work, peer, array, expected=None):
    """A row of `COLUMNS`. Every device must first give `expected`, by default the peer's result."""
    expected = peer(array) if expected is None else expected
    for name in DEVICES:
        np.testing.assert_array_equal(on(name, work, array), expected)
    ours = {name: partial(on, name, work, array) for name in DEVICES}
    times = alternate({"peer": partial(peer, array), **ours, "copy": partial(copy, array)})
    first = times[DEVICES[0]]
    return [
        title,
        times["peer"],
        first,
        *(times["peer"].over(times[name]) for name in DEVICES),
        first.over(times["copy"]),
    ]
