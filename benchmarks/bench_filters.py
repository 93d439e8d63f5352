"""The filter kernels on a cube in memory."""

from functools import partial

import numpy as np

import cuda_filters as cf
from benchmarks import peers
from benchmarks.inputs import clean_cube, noisy_cube
from benchmarks.kernels import COLUMNS, compare
from benchmarks.timing import print_table
from tests.references import filters as reference

VEGETATION, ANTHROPIC = [3, 4, 5, 6, 11, 12], [9, 13, 15, 21, 24, 25, 30, 35, 39, 41]


def chains(classes):
    windows = [cf.Window(years, classes) for years in (3, 4, 5)]
    rest = [cf.LastYear(ANTHROPIC), cf.Frequency(), cf.Incidence(), cf.Spatial()]
    return [cf.GapFill(), *windows], [cf.GapFill(), cf.FirstYear(VEGETATION), *windows, *rest]


def rows(cube):
    classes = np.unique(clean_cube()[1][[0, -1]]).tolist()
    temporal, theme = (partial(cf.apply, steps=steps) for steps in chains(classes))
    spatial = partial(cf.apply, steps=[cf.Spatial()])
    yield compare(
        "gap fill and windows, beside NumPy", temporal, partial(peers.gaps_and_windows, classes=classes), cube
    )
    # The sieve's output is another, so ours is checked against its definition on two years.
    ours = spatial(cube)
    np.testing.assert_array_equal(ours[[0, -1]], reference.apply(cube[[0, -1]], [cf.Spatial()]))
    yield compare("`spatial`, beside GDAL's sieve", spatial, peers.gdal_sieve, cube, ours)
    peer = partial(peers.theme_chain, classes=classes, vegetation=VEGETATION, anthropic=ANTHROPIC)
    yield compare("`theme` chain, beside NumPy and cc3d", theme, peer, cube)


def main():
    for name, cube in (noisy_cube(), clean_cube()):
        print(f"{name}: {' × '.join(map(str, cube.shape))}\n")
        print_table(COLUMNS, rows(cube))
