"""CPU time with one worker, as the number of files or the empty area around the data grows tenfold."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from affine import Affine

from benchmarks.timing import REPEATS, Times, print_table
from lulcnet.commands.call import call
from lulcnet.messages import Reporter, reporting_to
from tests.making import TRANSFORM, patchy_cube, write_raster

ISLAND = 500


def many_files(folder, tiles):
    """A project whose glob matches twelve years of small tiles."""
    for tile in range(tiles):
        place = TRANSFORM @ Affine.translation(16 * (tile % 16), 16 * (tile // 16))
        first = write_raster(folder / f"lc_2000_t{tile}.tif", np.full((16, 16), 3, np.uint8), nodata=0, transform=place)
        for year in range(2001, 2012):
            shutil.copyfile(first, folder / f"lc_{year}_t{tile}.tif")
    (folder / "project.yaml").write_text("themes: {basic: {maps: 'lc_*.tif'}}")
    return {"config": folder / "project.yaml", "dry_run": True}


def islands(folder, side):
    """Three islands of six years, in the corners of a box."""
    for island, corner in enumerate([(0, 0), (side - ISLAND, 0), (0, side - ISLAND)]):
        place = TRANSFORM @ Affine.translation(*corner)
        for year, plane in enumerate(patchy_cube(island, (6, ISLAND, ISLAND), noise=0.01), 2000):
            write_raster(folder / f"lc_{year}_t{island}.tif", plane, nodata=0, transform=place)
    return {"maps": folder, "workers": 1}


def row(title, command, cases, out):
    times = [Times([]) for _ in cases]
    for _ in range(REPEATS + 1):
        for keys, taken in zip(cases, times, strict=True):
            shutil.rmtree(out, ignore_errors=True)
            start = time.process_time()
            with reporting_to(Reporter()):
                call(command, keys | {"out": out})
            taken.seconds.append(time.process_time() - start)
    small, large = (Times(taken.seconds[1:]) for taken in times)  # the first run also imports
    return [title, small, large, large.over(small)]


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        projects = [many_files(folder / f"files{tiles}", tiles) for tiles in (25, 256)]
        boxes = [islands(folder / f"box{side}", side) for side in (6000, 19_000)]
        rows = [row("`run dry_run=true`, 300 and 3,072 files", "run", projects, folder / "out")]
        for command in ("transitions", "deforestation"):
            rows.append(row(f"`{command}`, islands in 36 and 361 megapixels", command, boxes, folder / "out"))
    print_table(["work", "small", "large", "large over small"], rows)
