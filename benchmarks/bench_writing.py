"""The CPU time of ``lulcnet filter`` on one core, over that of reading its maps and writing its results with GDAL."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import rasterio

from benchmarks import files
from benchmarks.bench_filter import LEGEND, LIKE, write_cube
from benchmarks.inputs import clean_cube, noisy_cube
from benchmarks.timing import REPEATS, Times, print_table
from lulcnet.commands.call import call
from lulcnet.io.raster_writing import cog_options
from lulcnet.messages import Reporter, reporting_to
from lulcnet.series.maps import map_profile
from tests.making import read_raster, read_series, year_files

COLUMNS = ["maps", "`filter`", "plain copy to COGs", "`filter` over the copy", "over the copy with tuned GDAL"]


def row(name, cube, folder):
    raw, out = folder / "raw", folder / "out"
    raw.mkdir()
    write_cube(cube, raw)

    def ours():
        os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(dir=folder)  # as in a first run, the inputs are hashed
        with reporting_to(Reporter()):
            call("filter", {"maps": raw, "legend": LEGEND.name, "workers": 1, "device": "cpu", "out": out})

    ours()
    filtered, options = read_series(out), cog_options(map_profile(LEGEND, "uint8", 0))

    def copy():
        for path, plane in zip(year_files(raw), filtered, strict=True):
            read_raster(path)
            files.write_cog(out / path.name, plane[None], LIKE, **options)  # a noisy map would be slower to write

    def tuned():
        with rasterio.Env(COG_TMP_COMPRESSION="NONE"):
            copy()

    times = {function: Times([]) for function in (ours, copy, tuned)}
    for _ in range(REPEATS):
        for function, taken in times.items():
            shutil.rmtree(out)
            out.mkdir()
            start = time.process_time()
            function()
            taken.seconds.append(time.process_time() - start)
    return [name, times[ours], times[copy], times[ours].over(times[copy]), times[ours].over(times[tuned])]


def rows():
    for name, cube in (clean_cube(), noisy_cube()):
        with tempfile.TemporaryDirectory() as folder:
            yield row(name, cube, Path(folder))


def main():
    print_table(COLUMNS, rows())
