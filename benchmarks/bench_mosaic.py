"""``lulcnet mosaic``, file to file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from benchmarks import files, plain_mosaic
from benchmarks.inputs import SIDE, repeated, small_scenes
from benchmarks.peers import in_threads
from benchmarks.timing import print_table
from lulcnet.commands.call import resolve
from lulcnet.commands.table import command_function
from lulcnet.io.raster_writing import Profile, tile_options
from lulcnet.settings.parsing import ConfigValue
from tests.making import read_series

TILE = 1024


def enlarge(scenes, folder):
    """In deflate blocks that hold no repeat, so that they cost as much to read as real ones."""

    def one(path):
        with rasterio.open(path) as small:
            pixels = repeated(small.read())
            layout = {"width": SIDE, "height": SIDE, "tiled": True, "blockxsize": 128, "blockysize": 128}
            target = folder / path.parent.name / path.name
            target.parent.mkdir(parents=True, exist_ok=True)
            with rasterio.open(target, "w", **small.profile | layout | {"compress": "deflate", "predictor": 2}) as big:
                big.write(pixels)

    in_threads(one, [path for scene in scenes for path in plain_mosaic.scene_files(scene)])
    return sorted(folder.iterdir())


def write_tiles(bands, like, out):
    """In lulcnet's own layout and codec."""
    options = tile_options(Profile("int16", -32768, (None,) * len(bands)))
    layout = {name: like[name] for name in ("crs", "transform", "nodata")} | {"width": TILE, "height": TILE}
    corners = [(top, left) for top in range(0, SIDE, TILE) for left in range(0, SIDE, TILE)]

    def one(corner):
        tile = bands[:, *Window(*corner[::-1], TILE, TILE).toslices()]
        path = out / "{}_{}.tif".format(*corner)
        with rasterio.open(path, "w", count=len(tile), dtype=tile.dtype, **layout, **options) as dataset:
            for index in dataset.indexes:
                dataset.write(tile[index - 1 : index], [index])

    in_threads(one, corners)


def read_all(scene):
    """Like lulcnet, it leaves the bands of a wholly cloudy scene unread."""
    quality, *bands = plain_mosaic.scene_files(scene)
    for band in bands if plain_mosaic.is_clear(plain_mosaic.read(quality)).any() else ():
        plain_mosaic.read(band)


def rows(scenes, folder):
    out = folder / "out"
    with rasterio.open(plain_mosaic.scene_files(scenes[0])[1]) as dataset:
        like = dataset.profile | {"nodata": -32768}
    for bands in ("basic", "full"):
        keys = {"scenes": scenes[0].parent, "bands": bands, "device": "auto"}
        result = read_series(
            command_function("mosaic")(resolve("mosaic", [ConfigValue(keys | {"out": folder / bands})]))
        )
        ours = partial(command_function("mosaic"), resolve("mosaic", [ConfigValue(keys | {"out": out})]))

        def bare(result=result):
            in_threads(read_all, scenes)
            write_tiles(result, like, out)

        def plain():
            write_tiles(plain_mosaic.basic_mosaic(scenes, SIDE), like, out)

        if bands == "basic":
            # A median that rounds the other way can cross a grey level, which moves the entropy a little.
            errors = np.abs(plain_mosaic.basic_mosaic(scenes, SIDE).astype(np.int32) - result)
            assert errors[-2].max() < 100 and np.mean(np.delete(errors, -2, axis=0) > 1) < 1e-4
        yield files.compare(f"`mosaic bands={bands}`", out, ours, bare, plain if bands == "basic" else None)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, small = small_scenes(folder / "small")
        print(f"{source}: {len(small)} scenes repeated to {SIDE}² pixels\n")
        print_table(files.COLUMNS, rows(enlarge(small, folder / "scenes"), folder))
