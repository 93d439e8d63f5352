"""``mosaic`` and ``infer scenes=`` beside their limit: the time that libdeflate needs to inflate their input.

All times are CPU time with one worker.

    python -m benchmarks.bench_decoding [--side 3072] [--folder KEPT_SCENES] [--only basic]
"""

import argparse
import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

import deflate
import numpy as np
import rasterio

import lulcnet
from benchmarks import realistic_scenes
from benchmarks.realistic_scenes import BLOCK, CLEAR, DATES
from benchmarks.timing import REPEATS, Times, print_table
from lulcnet.io.tiff_layout import read_layout

SIDE = 3072
ONE_CORE = {"workers": 1, "device": "cpu"}


def needed_blocks(scenes):
    """The file, and the offsets in it, of each block that holds a clear pixel, in the six bands and the mask."""
    for scene in sorted(scenes.iterdir()):
        with rasterio.open(next(scene.glob("*QA_PIXEL.TIF"))) as dataset:
            is_clear = dataset.read(1) == CLEAR
        for axis in (0, 1):
            is_clear = np.logical_or.reduceat(is_clear, np.arange(0, is_clear.shape[axis], BLOCK), axis)
        for path in sorted(scene.iterdir()):
            data = path.read_bytes()
            layout = read_layout(lambda start, length, data=data: data[start : start + length], len(data))
            yield path, list(zip(layout.starts[is_clear].tolist(), layout.ends[is_clear].tolist(), strict=True))


def limit(blocks):
    """The seconds that inflating them takes, from memory."""
    seconds = 0
    for path, spans in blocks:
        data = memoryview(path.read_bytes())
        started = time.process_time()
        for start, end in spans:
            deflate.zlib_decompress(data[start:end], 2 * BLOCK * BLOCK)
        seconds += time.process_time() - started
    return seconds


def cpu_time(command, out):
    shutil.rmtree(out, ignore_errors=True)
    started = time.process_time()
    command(out=out, **ONE_CORE)
    return time.process_time() - started


def trained_forest(folder):
    """100 trees on the bands of ``basic``, from 2,000 labelled pixels of each class."""
    if not (folder / "model" / "model.json").exists():
        with rasterio.open(folder / "labels.tif") as labels:
            area = list(labels.bounds)
        features = lulcnet.mosaic(scenes=folder / "scenes", area=area, out=folder / "corner", **ONE_CORE)
        keys = {"labels": folder / "labels.tif", "per_class": 2000, "logger": "csv"}
        lulcnet.train(model="forest", features=features, **keys, out=folder / "model", **ONE_CORE)
    return folder / "model"


def rows(folder, only, repeats):
    scenes = folder / "scenes"
    blocks = list(needed_blocks(scenes))
    commands = {
        "basic": ("`mosaic bands=basic`", partial(lulcnet.mosaic, scenes=scenes)),
        "burned": ("`mosaic bands=burned`", partial(lulcnet.mosaic, scenes=scenes, bands="burned")),
    }
    if "infer" in only:
        infer = partial(lulcnet.infer, scenes=scenes, checkpoint=trained_forest(folder))
        commands["infer"] = "`infer scenes=` with a forest", infer
    limits, times = Times([]), {name: Times([]) for name in only}
    for _ in range(repeats):
        limits.seconds.append(limit(blocks))
        for name in only:
            times[name].seconds.append(cpu_time(commands[name][1], folder / "out"))
    for name in only:
        yield commands[name][0], times[name], limits, times[name].over(limits)


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=SIDE, help="of a scene, in pixels")
    parser.add_argument("--folder", type=Path, help="keeps the scenes, which take minutes to make, for the next run")
    parser.add_argument("--only", nargs="+", choices=("basic", "burned", "infer"), default=["basic", "burned", "infer"])
    parser.add_argument("--repeats", type=int, default=REPEATS)
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)) / str(options.side)
        if not (folder / "source.txt").exists():
            source = realistic_scenes.write_scenes(folder, options.side)
            (folder / "source.txt").write_text(source)
        print(f"{DATES} simulated scenes of {options.side}² pixels, from {(folder / 'source.txt').read_text()}\n")
        print_table(["command", "CPU time", "limit", "over the limit"], rows(folder, options.only, options.repeats))


if __name__ == "__main__":
    main(None)
