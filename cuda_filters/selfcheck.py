"""A small run of each kernel file on one device, whose results must equal the CPU's.

A GPU runs a file's check before the first launch of any of its kernels, so a command compiles only what it uses.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from cuda_filters.chain import apply, restore_guarded
from cuda_filters.change import code_pairs, cross_tabulate, follow_vegetation, highest
from cuda_filters.classes import count_changes, distinct, recode
from cuda_filters.composite import RADAR_REDUCERS, REDUCERS, VARIABLES, Dates, Reduction, blank, composite, median
from cuda_filters.cpu import CPU
from cuda_filters.device import Array, Device, DeviceError
from cuda_filters.forest import Forest
from cuda_filters.formulas import parse_formula
from cuda_filters.markov import UNKNOWN, MarkovModel, Observations, likeliest_classes, sample_evidence
from cuda_filters.meanshift import SPECTRUM, mean_shift
from cuda_filters.neighbourhood import smooth, with_context
from cuda_filters.probabilities import add_probabilities, calibrate, curve_points, most_probable, to_percent
from cuda_filters.segments import apply_majority, list_members
from cuda_filters.standardise import standardise
from cuda_filters.steps import (
    Closing,
    FillHoles,
    FirstYear,
    Frequency,
    GapFill,
    Incidence,
    MinTransition,
    Opening,
    RemoveSmall,
    Spatial,
    Stabilise,
    Window,
)
from cuda_filters.terrain import gradient, slope
from cuda_filters.texture import cooccurrence, entropy, grey_levels


def _cube(device: Device, random: Generator, years: int = 12) -> Array:
    return device.put(random.choice(np.array([0, 3, 3, 3, 9, 13, 21], np.uint8), (years, 19, 37)))


def _features(device: Device, random: Generator) -> Array:
    return device.put(random.choice(np.array([-32768, *range(0, 900, 7)], np.int16), (4, 9, 21)))


def _temporal(device: Device, random: Generator) -> list[Array]:
    steps = [GapFill(), FirstYear(), Window(3), Window(5), Frequency(2), Stabilise(exclude=[21])]
    before, restored = _cube(device, random), _cube(device, random)
    restore_guarded(before, restored, GapFill(exclude=[9]), keep_years=[2])
    return [apply(before, steps), restored]


def _patches(device: Device, random: Generator) -> list[Array]:
    return [apply(_cube(device, random), [MinTransition(), Spatial(exclude=[9])])]


def _incidence(device: Device, random: Generator) -> list[Array]:
    return [apply(_cube(device, random), [Incidence(2)])]


def _morphology(device: Device, random: Generator) -> list[Array]:
    steps = [RemoveSmall([9, 13], 3), FillHoles([3], 2), Opening([3], 2), Closing([21], 3)]
    return [apply(_cube(device, random, years=2), steps)]


def _markov(device: Device, random: Generator) -> list[Array]:
    def observations(labels: NDArray[np.uint8]) -> Observations:
        is_mapped = np.stack([labels == code for code in (1, 2, 3)], axis=1)
        votes = (random.integers(0, 20, is_mapped.shape) + 70 * is_mapped).astype(np.uint8)
        clear_counts = random.choice(np.array([0, 1, 4, UNKNOWN], np.uint8), labels.shape)
        return Observations(device.put(labels), device.put(votes), device.put(clear_counts), fixed_years=[1])

    classes = np.array([0, 1, 1, 1, 1, 2, 2, 3], np.uint8)
    planes = np.pad(random.choice(classes, (5, 9, 21)), ((0, 0), (1, 1), (1, 1)))
    shares = np.array([0.6, 0.3, 0.1], np.float32)
    rates = 0.8 * np.eye(3) + 0.2 * random.dirichlet(np.ones(3), (4, 3))
    model = MarkovModel(shares, shares, rates.astype(np.float32), noise=0.05)
    return [
        likeliest_classes(observations(planes), model, end_pixels=2),
        sample_evidence(observations(random.choice(classes, (5, 3, 3, 21))), shares),
    ]


def _classes(device: Device, random: Generator) -> list[Array]:
    cube = _cube(device, random)
    words = recode(cube, np.arange(0, 2200, 100, dtype=np.uint16))
    changes = count_changes(cube, recode(cube, np.arange(22, dtype=np.uint8) // 2), 22, (slice(1, 18), slice(2, 35)))
    return [distinct(cube), distinct(words), recode(words, np.arange(2200).astype(np.uint8)), changes]


def _change(device: Device, random: Generator) -> list[Array]:
    cube = _cube(device, random)
    areas = device.put(np.arange(19 * 37, dtype=np.int32).reshape(19, 37))
    groups = recode(cube, np.array([0, 0, 0, 2] + [1] * 18, np.uint8))
    return [
        highest(cube, _cube(device, random)),
        code_pairs(cube, [(0, 11)], np.arange(22 * 22, dtype=np.uint16).reshape(22, 22)),
        *cross_tabulate(cube, [3, 9, 13, 21], areas, np.array([[0, 3, 500], [1, 200, 503]]), [(2, 9)]),
        *follow_vegetation(groups, range(12)),
        *follow_vegetation(recode(cube, np.array([0, 0, 0, 2] + [3] * 9 + [1] * 9, np.uint8)), range(12), True),
    ]


def _composite(device: Device, random: Generator) -> list[Array]:
    numbers = device.put(random.integers(0, 6000, (11, 7, 9, 21), np.uint16))
    clear = device.put(random.integers(0, 2, (11, 9, 21), np.uint8))
    reductions = [Reduction(variable, reducer, 0.004) for variable in VARIABLES for reducer in REDUCERS]
    features = composite(numbers, clear, np.full((11, 7, 2), (1e-4, -0.01), np.float32), reductions)
    blank(features, clear[0])
    formula = parse_formula("log(nir) * exp(red) + sqrt(min(gv, month)) / 9")
    dates, gains = Dates(range(1, 12), [0] * 5 + [2] * 6, 4), np.full((11, 7, 2), (1e-4, 0), np.float32)
    indices = [Reduction("index", reducer, 0.001, formula=formula) for reducer in ("median", "at_min_nbr", 1, 3)]
    radar = [Reduction("vv", reducer, 0.01, in_decibels=True) for reducer in (*RADAR_REDUCERS, 1)]
    power = device.put(random.random((11, 1, 9, 21), np.float32))
    return [
        features,
        composite(numbers, clear, gains, [*indices, Reduction("filled", 1, 1)], dates=dates),
        composite(power, clear, gains[:, :1], radar, bands=["vv"], dates=dates),
        median(device.put(random.random((9, 50), np.float32))),
    ]


def _texture(device: Device, random: Generator) -> list[Array]:
    levels = grey_levels(_features(device, random)[0], 5)
    return [entropy(levels), *cooccurrence(levels)]


def _terrain(device: Device, random: Generator) -> list[Array]:
    heights = device.put(random.uniform(0, 50, (9, 21)).astype(np.float32))
    spacing = np.full((7, 2), 30, np.float32)
    return [slope(heights, spacing), *gradient(heights, spacing)]


def _mean_shift(device: Device, random: Generator) -> list[Array]:
    return [mean_shift(device.put(random.integers(0, 200, (9, 21, SPECTRUM), np.int16)), 2, 200)]


def _segments(device: Device, random: Generator) -> list[Array]:
    plane = _cube(device, random, years=1)[0]
    apply_majority(plane, list_members(random.integers(-1, 90, plane.shape, np.int32), device), excluded=[9])
    return [plane]


def _forest(device: Device, random: Generator) -> list[Array]:
    children = np.array([[1, 2], [-1, -2], [-3, -1], [-2, -3]], np.int32)
    splits = np.arange(4, dtype=np.int32), np.full(4, 400.5), children, np.zeros(4, bool)
    forest, features = Forest(np.arange(3), 4, np.array([0, 3, 1], np.int32), *splits), _features(device, random)
    return [*forest._vote(features, "all"), forest._vote(features.astype(np.float32))[0]]


def _standardise(device: Device, random: Generator) -> list[Array]:
    features, scaling = _features(device, random), np.tile([1e-4, 0.01, 0.25, 0.0625, 0.003], (4, 1))
    return [standardise(values, scaling, 5, 150, 20) for values in (features, features.astype(np.float32))]


def _neighbourhood(device: Device, random: Generator) -> list[Array]:
    features, scaling, inner = _features(device, random), np.tile([1e-4, 0.01], (4, 1)), (slice(1, 8), slice(2, 21))
    contexts = [with_context(values, scaling, (3, 9), inner) for values in (features, features.astype(np.float32))]
    blurred = smooth(device.put(random.random((2, 9, 21), np.float32)), 1.5, inner)
    return [*(np.nan_to_num(device.get(context), nan=-1) for context in contexts), blurred]


def _probabilities(device: Device, random: Generator) -> list[Array]:
    total, source = device.zeros((4, 9, 23), np.float32), device.put(random.random((3, 9, 21), np.float32) ** 9)
    wanted = device.put(random.integers(0, 2, (9, 21), np.uint8))
    add_probabilities(total, source, wanted, places=[3, 0, 1], weights=[1, 0.1, 0.7], share=0.3, corner=(0, 1))
    calibrate(total, np.sqrt(curve_points() + np.float32(1e-6)))
    return [total, *most_probable(total), to_percent(total)]


EXAMPLES: dict[str, Callable[[Device, Generator], list[Array]]] = {
    "change.cu": _change,
    "classes.cu": _classes,
    "composite.cu": _composite,
    "forest.cu": _forest,
    "incidence.cu": _incidence,
    "markov.cu": _markov,
    "meanshift.cu": _mean_shift,
    "morphology.cu": _morphology,
    "neighbourhood.cu": _neighbourhood,
    "patches.cu": _patches,
    "probabilities.cu": _probabilities,
    "segments.cu": _segments,
    "standardise.cu": _standardise,
    "temporal.cu": _temporal,
    "terrain.cu": _terrain,
    "texture.cu": _texture,
}
"""For each kernel file, what it makes of a small seeded input."""


def _results(device: Device, file: str) -> list[Array]:
    with device.current():
        return [device.get(result) for result in EXAMPLES[file](device, np.random.default_rng(0))]


def check_kernel_file(device: Device, file: str) -> None:
    """Compare a GPU with the CPU, or the CPU's build with the baseline build. Raises `DeviceError`."""
    found, build = _results(device, file), CPU.build
    try:
        if device is CPU:
            CPU.use("baseline")
        expected = _results(CPU, file)
    finally:
        CPU.use(build)
    if not all(map(np.array_equal, found, expected)):
        raise DeviceError(f"{device.name} failed its self-check in: {file.removesuffix('.cu')}")


def self_check(device: Device) -> None:
    """Check every kernel file."""
    for file in EXAMPLES:
        check_kernel_file(device, file)
