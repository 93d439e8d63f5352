"""A small run of the kernels on one device, which must equal the CPU's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters import change, classes, composite, meanshift, steps, terrain, texture
from cuda_filters.chain import apply
from cuda_filters.cpu import CPU
from cuda_filters.device import Device
from cuda_filters.forest import Forest


class SelfCheckError(RuntimeError):
    """A device gave other results than the CPU."""


Results = Iterator[tuple[str, NDArray[Any]]]


def results(device: Device) -> Results:
    """What each family of kernels makes of the same seeded input."""
    random = np.random.default_rng(0)
    yield from _on_maps(device, random)
    yield from _on_imagery(device, random)


def _on_maps(device: Device, random: np.random.Generator) -> Results:
    cube = device.put(random.choice(np.array([0, 3, 3, 3, 9, 13, 21], np.uint8), (12, 19, 37)))
    chain = [steps.GapFill(), steps.FirstYear(), steps.Window(3), steps.Window(5), steps.Frequency(2)]
    chain += [steps.Stabilise(), steps.Incidence(2), steps.MinTransition(), steps.Spatial(exclude=[9])]
    clean = apply(cube, chain)
    yield "filters", device.get(clean)
    yield "changes", classes.count_changes(cube, clean, 22, (slice(1, 18), slice(2, 35)))
    yield "integration", device.get(change.highest(cube, clean))
    codes = np.arange(22 * 22, dtype=np.uint16).reshape(22, 22)
    yield "transitions", device.get(change.code_pairs(cube, [(0, 11)], codes))
    weights = device.put(np.arange(19 * 37, dtype=np.int32).reshape(19, 37))
    runs = np.array([[0, 3, 500], [1, 200, 503]])
    yield "areas", change.cross_tabulate(cube, [3, 9, 13, 21], weights, runs, [(2, 9)])[1]
    history = change.follow_vegetation(classes.recode(cube, np.array([0, 0, 0, 2] + [1] * 18, np.uint8)), range(12))
    yield "deforestation", np.stack([device.get(part) for part in history])


def _on_imagery(device: Device, random: np.random.Generator) -> Results:
    numbers = device.put(random.integers(0, 6000, (11, 7, 9, 21), np.uint16))
    clear = device.put(random.integers(0, 2, (11, 9, 21), np.uint8))
    gains = np.full((11, 7, 2), (1e-4, -0.01), np.float32)
    wanted = [composite.Reduction(name, how, 0.004) for name in composite.VARIABLES for how in composite.REDUCERS]
    features = composite.composite(numbers, clear, gains, wanted)
    yield "reducers", device.get(features)
    levels = texture.grey_levels(features[0], 5)
    yield "texture", np.stack([device.get(own) for own in (texture.entropy(levels), *texture.cooccurrence(levels))])
    heights = device.put(random.uniform(0, 50, (9, 21)).astype(np.float32))
    yield "slope", device.get(terrain.slope(heights, np.full((7, 2), 30, np.float32)))
    spectra = device.put(random.integers(0, 200, (9, 21, meanshift.SPECTRUM), np.int16))
    yield "mean shift", device.get(meanshift.mean_shift(spectra, 2, 200))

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
