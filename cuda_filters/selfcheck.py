"""A small run of the kernels on one device, which must equal the CPU's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters import classes, composite, steps, texture
from cuda_filters.chain import apply
from cuda_filters.cpu import CPU
from cuda_filters.device import Device
from cuda_filters.forest import Forest


class SelfCheckError(RuntimeError):
    """A device gave other results than the CPU."""


def results(device: Device) -> Iterator[tuple[str, NDArray[Any]]]:
    """What each family of kernels makes of the same seeded input."""
    random = np.random.default_rng(0)
    cube = device.put(random.choice(np.array([0, 3, 3, 3, 9, 13, 21], np.uint8), (12, 19, 37)))
    chain = [steps.GapFill(), steps.FirstYear(), steps.Window(3), steps.Window(5), steps.Frequency(2)]
    chain += [steps.Stabilise(), steps.Incidence(2), steps.MinTransition(), steps.Spatial(exclude=[9])]
    clean = apply(cube, chain)
    yield "filters", device.get(clean)
    yield "cross-tabulation", classes.count_changes(cube, clean, 22, (slice(1, 18), slice(2, 35)))

    numbers = device.put(random.integers(0, 6000, (11, 7, 9, 21), np.uint16))
    clear = device.put(random.integers(0, 2, (11, 9, 21), np.uint8))
    gains = np.full((11, 7, 2), (1e-4, -0.01), np.float32)
    wanted = [composite.Reduction(name, how, 0.004) for name in composite.VARIABLES for how in composite.REDUCERS]
    features = composite.composite(numbers, clear, gains, wanted)
    yield "reducers", device.get(features)
    yield "texture", device.get(texture.entropy(texture.grey_levels(features[0], 5)))

    children = np.array([[1, 2], [-1, -2], [-3, -1], [-2, -3]], np.int32)
    splits = np.array([0, 7, 14, 21], np.int32), np.full(4, 70.5), children, np.zeros(4, bool)
    forest = Forest(np.arange(3), len(features), np.array([0, 3, 1], np.int32), *splits)
    yield "forest", device.get(forest.predict(features))


def self_check(device: Device) -> None:
    """Compare a GPU with the CPU, or the CPU's build with the baseline build."""
    found = list(results(device))
    build = CPU.build
    try:
        if device is CPU:
            CPU.use("baseline")
        expected = dict(results(CPU))
    finally:
        CPU.use(build)
    if wrong := [name for name, result in found if not np.array_equal(result, expected[name])]:
        raise SelfCheckError(f"{device.name} failed its self-check in: {', '.join(wrong)}")
