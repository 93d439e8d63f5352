"""``mosaic`` and ``infer scenes=`` beside their limit: the time that libdeflate needs to inflate their input.

All times are CPU time with one worker.

    python -m benchmarks.bench_decoding [--sensors landsat] [--only basic] [--side 3072] [--folder KEPT_SCENES]
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
import time
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from unittest import mock

import deflate
import numpy as np
import rasterio

import lulcnet
from benchmarks.realistic_scenes import DATES, PRODUCTS, scene_files, write_scenes
from benchmarks.timing import REPEATS, Times, print_table
from lulcnet.inference.settings import InferSettings
from lulcnet.inference.together import infer_together
from lulcnet.io.tiff_layout import read_layout
from lulcnet.settings.parsing import ConfigValue, parse

SIDES = {"landsat": 3072, "hls": 2048, "sentinel2": 1536}
"""Of a scene's mask. Three of Sentinel-2's bands have twice as many pixels along a side."""
ONE_CORE, THEMES = {"workers": 1, "device": "cpu"}, 10
LAND, YEARS, SCENES_A_YEAR = 2.1e9, 35, 46
"""Indonesia's land pixels and years, and two satellites' visits to a place."""
TITLES = {
    "basic": "`mosaic bands=basic`",
    "burned": "`mosaic bands=burned`",
    "infer": "`infer scenes=` with a forest",
    "themes": f"{THEMES} such forests in one pass",
}


def needed_blocks(folder, product):
    """The file, the size of a block, and the offsets of each that holds a clear pixel, in the bands and the mask."""
    for index in range(DATES):
        paths = scene_files(folder, product, index)
        with rasterio.open(paths[product.mask]) as dataset:
            is_clear = dataset.read(1) == product.clear
        for axis in (0, 1):
            is_clear = np.logical_or.reduceat(is_clear, np.arange(0, is_clear.shape[axis], product.block), axis)
        for path in paths.values():
            with path.open("rb") as file:
                layout = read_layout(partial(_read, file), path.stat().st_size)
            spans = zip(layout.starts[is_clear].tolist(), layout.ends[is_clear].tolist(), strict=True)
            yield path, layout.block[0] * layout.block[1] * np.dtype(layout.dtype).itemsize, list(spans)


def _read(file, start, length):
    file.seek(start)
    return file.read(length)


def limit(blocks):
    """The seconds that inflating them takes, from memory."""
    seconds = 0
    for path, size, spans in blocks:
        data = memoryview(path.read_bytes())
        started = time.process_time()
        for start, end in spans:
            deflate.zlib_decompress(data[start:end], size)
        seconds += time.process_time() - started
    return seconds


def trained_forest(folder, keys):
    """100 trees on the bands of ``basic``, from 2,000 labelled pixels of each class."""
    if not (folder / "model" / "model.json").exists():
        with rasterio.open(folder / "labels.tif") as labels:
            area = list(labels.bounds)
        features = lulcnet.mosaic(**keys, area=area, out=folder / "corner")
        training = {"labels": folder / "labels.tif", "per_class": 2000, "logger": "csv"}
        lulcnet.train(model="forest", features=features, **training, out=folder / "model", **ONE_CORE)
    return folder / "model"


def all_themes(out, **keys):
    infer_together([parse(InferSettings, [ConfigValue(keys | {"out": out / str(theme)})]) for theme in range(THEMES)])


def command(name, folder, product):
    """A function of ``out``."""
    keys = {"scenes": folder / "scenes", **product.keys, **ONE_CORE}
    if name in ("basic", "burned"):
        return partial(lulcnet.mosaic, bands=name, **keys)
    return partial(lulcnet.infer if name == "infer" else all_themes, checkpoint=trained_forest(folder, keys), **keys)


def measure(folder, product, names, repeats):
    """The bytes of the needed blocks, the limit's times, and each command's times and the bytes that it writes."""
    blocks, out = list(needed_blocks(folder, product)), folder / "out"
    limits, times, written = Times([]), {name: Times([]) for name in names}, {}
    commands = {name: command(name, folder, product) for name in names}
    for _ in range(repeats):
        limits.seconds.append(limit(blocks))
        for name, function in commands.items():
            # With an empty cache, each run hashes the scenes, as a user's first run does.
            with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, XDG_CACHE_HOME=cache):
                started = time.process_time()
                function(out=out)
                times[name].seconds.append(time.process_time() - started)
            written[name] = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
            shutil.rmtree(out)
    return sum(end - start for _, _, spans in blocks for start, end in spans), limits, times, written


def estimate(pixels, read, times, written):
    """All of Indonesia, if time and bytes read grow in step with the observations, and bytes written with the area."""
    maps = LAND * YEARS / pixels
    scenes = maps * SCENES_A_YEAR / DATES
    for name, own in times.items():
        hours = statistics.median(own.seconds) * scenes / 3600
        yield TITLES[name], f"{hours:,.0f}", f"{read * scenes / 1e12:.1f}", f"{written[name] * maps / 1e9:,.0f}"


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", nargs="+", choices=PRODUCTS, default=PRODUCTS)
    parser.add_argument("--only", nargs="+", choices=TITLES, default=TITLES)
    parser.add_argument("--side", type=int, help="of a scene, in pixels")
    parser.add_argument("--folder", type=Path, help="keeps the scenes, which take minutes to make, for the next run")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    options = parser.parse_args(arguments)
    for sensor in options.sensors:
        product, side = PRODUCTS[sensor], options.side or SIDES[sensor]
        with tempfile.TemporaryDirectory() as temporary, redirect_stdout(sys.stderr):
            folder = (options.folder or Path(temporary)) / f"{sensor}-{side}"
            if not (folder / "source.txt").exists():
                source = write_scenes(folder, side, product)
                (folder / "source.txt").write_text(source)
            shutil.rmtree(folder / "out", ignore_errors=True)
            read, limits, times, written = measure(folder, product, options.only, options.repeats)
            source = (folder / "source.txt").read_text()
        print(f"{sensor}: {DATES} scenes of {side}² pixels, simulated from {source}; {read / 1e6:,.0f} MB are needed\n")
        rows = (
            [TITLES[name], own, limits, own.over(limits), f"{written[name] / 1e6:.1f}"] for name, own in times.items()
        )
        print_table(["command", "CPU time", "limit", "over the limit", "MB written"], rows)
        if {"basic", "burned"} <= times.keys():
            print(f"bands=burned takes {times['burned'].over(times['basic'])} the time of bands=basic.\n")
        if sensor == "landsat":
            print(f"Estimate for {LAND / 1e9} billion pixels, {YEARS} years and {SCENES_A_YEAR} scenes a year:\n")
            print_table(["command", "core-hours", "TB read", "GB written"], estimate(side**2, read, times, written))


if __name__ == "__main__":
    main(None)
