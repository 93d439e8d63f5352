"""``lulcnet filter`` with the ``theme`` chain, file to file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import rasterio

from benchmarks import files, peers
from benchmarks.inputs import clean_cube, noisy_cube
from benchmarks.timing import print_table
from lulcnet.commands.call import resolve
from lulcnet.commands.table import command_function
from lulcnet.io.raster_writing import cog_options
from lulcnet.legends.legend import load_legend
from lulcnet.series.maps import map_profile
from lulcnet.settings.parsing import ConfigValue
from tests.making import CRS, TRANSFORM, read_series, year_files

LIKE = {"crs": CRS, "transform": TRANSFORM, "nodata": 0}
LEGEND = load_legend("mapbiomas_brazil")


def write_cube(cube, folder):
    options = cog_options(map_profile(LEGEND, "uint8", 0))
    peers.in_threads(
        lambda t: files.write_cog(folder / f"{1985 + t}.tif", cube[t : t + 1], LIKE, **options), range(len(cube))
    )


def read_cube(folder, shape):
    cube, paths = np.empty(shape, np.uint8), year_files(folder)

    def one(year):
        with rasterio.open(paths[year]) as dataset:
            dataset.read(1, out=cube[year])

    peers.in_threads(one, range(len(cube)))
    return cube


def row(name, cube, folder):
    raw, out = folder / "raw", folder / "out"
    raw.mkdir()
    write_cube(cube, raw)
    classes = LEGEND.in_order(np.unique(clean_cube()[1][[0, -1]]).tolist())
    chain = partial(
        peers.theme_chain, classes=classes, vegetation=LEGEND.group("vegetation"), anthropic=LEGEND.group("anthropic")
    )
    ours = partial(
        command_function("filter"), resolve("filter", [ConfigValue({"maps": raw, "legend": LEGEND.name, "out": out})])
    )
    clean = read_series(ours())
    np.testing.assert_array_equal(clean, chain(cube))

    def bare():
        read_cube(raw, cube.shape)
        write_cube(clean, out)  # the filtered cube, which is far quicker to compress than a noisy one

    def plain():
        write_cube(chain(read_cube(raw, cube.shape)), out)

    def tuned():
        with rasterio.Env(COG_TMP_COMPRESSION="NONE"):
            bare()

    return files.compare(f"`filter`: {name}", out, ours, bare, plain, tuned)


def rows():
    for name, cube in (noisy_cube(), clean_cube()):
        with tempfile.TemporaryDirectory() as folder:
            yield row(name, cube, Path(folder))


def main():
    print_table(files.COLUMNS, rows())
