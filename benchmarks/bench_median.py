"""The masked median of 32 dates."""

import tempfile
from pathlib import Path

import bottleneck
import numpy as np

from benchmarks.inputs import SIDE, repeated, small_scenes
from benchmarks.kernels import COLUMNS, compare
from benchmarks.peers import in_threads
from benchmarks.plain_mosaic import read_scene
from benchmarks.timing import print_table
from cuda_filters.composite import median


def peer(stack):
    return np.concatenate(
        in_threads(lambda rows: bottleneck.nanmedian(rows, axis=0), np.array_split(stack, 64, axis=1))
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        name, scenes = small_scenes(Path(folder))
        stack = repeated(np.array([read_scene(scene)[3] for scene in scenes]))
    print(f"{name}, near infrared: {len(stack)} dates of {SIDE}² float32, {np.isnan(stack).mean():.0%} gaps\n")
    print_table(COLUMNS, [compare("median, beside bottleneck", median, peer, stack)])
