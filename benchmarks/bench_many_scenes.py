"""The CPU time of ``mosaic`` as the number of small simulated scenes, side by side, grows tenfold."""

import struct
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

import lulcnet
from benchmarks.timing import print_table
from tests.making import TRANSFORM, read_features, write_scene

SIDE, ACROSS, COUNTS, MOST_GROWTH = 32, 60, (300, 3000), 12


def write_side_by_side(folder, count, first_row):
    """Copies of one scene with other names and corners, since GDAL would take a minute to write so many."""
    template = write_scene(folder / "template", np.random.default_rng(0).integers(8000, 12000, (6, SIDE, SIDE)))
    files = {path.name: path.read_bytes() for path in template.iterdir()}
    for index in range(count):
        row, col = divmod(index, ACROSS)
        corner, place = TRANSFORM @ (col * SIDE, (first_row + row) * SIDE), f"{1 + col:03}{1 + row:03}"
        scene = folder / "scenes" / template.name.replace("126060", place)
        scene.mkdir(parents=True)
        for name, data in files.items():
            moved = data.replace(struct.pack("<2d", *TRANSFORM @ (0, 0)), struct.pack("<2d", *corner))
            (scene / name.replace("126060", place)).write_bytes(moved)
    return folder / "scenes"


def seconds_for(count, first_row):
    with tempfile.TemporaryDirectory() as name, redirect_stdout(sys.stderr):
        scenes = write_side_by_side(Path(name), count, first_row)
        started = time.process_time()
        out = lulcnet.mosaic(scenes=scenes, workers=1, device="cpu", out=Path(name) / "out")
        seconds = time.process_time() - started
        assert np.nansum(read_features(out, 2020)["clear_count"]) == count * SIDE**2
    return seconds


def main():
    # The first run pays for the imports. Each has a place of its own, so that none finds another's grids in a cache.
    _, few, many = (seconds_for(count, 100 * run) for run, count in enumerate((1, *COUNTS)))
    rows = [[f"{count:,}", f"{own:.1f} s", f"{own / few:.1f}×"] for count, own in zip(COUNTS, (few, many), strict=True)]
    print_table([f"scenes of {SIDE}² pixels", "CPU time", "growth"], rows)
    assert many <= MOST_GROWTH * few
