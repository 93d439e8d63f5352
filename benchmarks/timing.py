"""How every benchmark measures and reports."""

import os
import platform
import statistics
import time
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from cuda_filters.cpu import CPU, core_count

REPEATS = int(os.environ.get("LULCNET_BENCH_REPEATS", "5"))
WARM_BYTES = 600 << 20


def real_data():
    """The folder of real data, or None."""
    return Path(folder) if (folder := os.environ.get("LULCNET_TEST_DATA")) else None


def optional_peer(module, name):
    """A module of the extra ``bench``; None, with a word, if it is not installed."""
    if find_spec(module.partition(".")[0]) is None:
        print(f"{name} is skipped, as it is not installed. pip install -e '.[bench]' adds it.\n", flush=True)
        return None
    return import_module(module)


def hardware():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    return f"{processor}, {core_count()} cores, {CPU.build} kernels, Python {platform.python_version()}"


@dataclass(frozen=True)
class Times:
    seconds: list[float]

    def __str__(self):
        return f"{statistics.median(self.seconds):.3g} s"

    def over(self, other):
        """The median of the repeats' ratios, with the least and the greatest."""
        ratios = [item / theirs for item, theirs in zip(self.seconds, other.seconds, strict=True)]
        return f"{statistics.median(ratios):.3g}× ({min(ratios):.3g}–{max(ratios):.3g})"


def alternate(contenders, repeats=REPEATS):
    """Time functions by name, taking turns, so that a busy moment falls on all of them alike."""
    times = {name: Times([]) for name in contenders}
    for _ in range(repeats):
        for name, function in contenders.items():
            # A virtual machine hands idle memory back to its host, and whoever touches it next would pay.
            np.ones(WARM_BYTES, np.uint8)
            start = time.perf_counter()
            function()
            times[name].seconds.append(time.perf_counter() - start)
    return times


def print_table(columns, rows):
    """Markdown, a row as soon as it is measured."""
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
