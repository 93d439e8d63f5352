"""Peak memory and time as the area grows tenfold, and what filter and stats would cost for all of Indonesia.

Each command runs in a process of its own with ``memory=2GB``. Times are CPU time, so they hold on a busy
machine. Scenes are simulated; maps are real if LULCNET_TEST_DATA is set. LULCNET_BENCH_ONLY=mosaic,infer,filter
picks parts; stats goes with filter.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

from benchmarks.bench_stats import write_zones
from benchmarks.timing import print_table, real_data
from tests.making import TRANSFORM, patchy_cube, run, write_raster, write_scene

MEMORY, LAND, YEARS = 2e9, 2.1e9, 35
"""The budget, and Indonesia's land pixels and years."""
SIDE, VILLAGES = 1024, 80_000
# The high-water mark in /proc starts afresh at exec; the one from getrusage includes the parent's.
MEASURED = """
import re, sys, time
from pathlib import Path
from lulcnet.commands.table import command_function
from lulcnet.cli.main import main

command_function(sys.argv[1])
start = time.process_time()
assert main(sys.argv[1:]) == 0
print(time.process_time() - start, 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]))
"""


@dataclass(frozen=True)
class Measure:
    label: str
    pixels: int
    layers: int
    """Scenes or years."""
    seconds: float
    peak: float
    written: int
    tile: list[int]


def measure(label, pixels, layers, command, out, **keys):
    keys |= {"memory": "2GB", "device": "cpu", "workers": 2, "out": out}
    arguments = [sys.executable, "-c", MEASURED, command, *(f"{name}={value}" for name, value in keys.items())]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    seconds, peak = map(float, done.stdout.splitlines()[-1].split())
    written = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    (tiling, *_) = json.loads((out / "lulcnet.json").read_text())["tiling"].values()
    return Measure(label, pixels, layers, seconds, peak, written, tiling["tile"])


def repeated(path, target, across, down):
    """VRTs that put copies of a raster side by side, so that a large area takes no time to make."""
    with rasterio.open(path) as source:
        width, height, kind = source.width, source.height, {"uint8": "Byte", "int16": "Int16"}[source.dtypes[0]]
        bands = list(zip(source.descriptions, source.scales, source.nodatavals, strict=True))
        crs, transform = source.crs, source.transform
    for row, col in np.ndindex(down, across):
        where = transform @ Affine.translation(col * width, row * height)
        body = "".join(
            f'<VRTRasterBand dataType="{kind}"><Description>{name or ""}</Description><Scale>{scale}</Scale>'
            f"<NoDataValue>{nodata}</NoDataValue><SimpleSource><SourceFilename>{path}</SourceFilename>"
            f"<SourceBand>{index}</SourceBand></SimpleSource></VRTRasterBand>"
            for index, (name, scale, nodata) in enumerate(bands, 1)
        )
        place = f"<SRS>{crs}</SRS><GeoTransform>{', '.join(map(str, where.to_gdal()))}</GeoTransform>"
        target.mkdir(exist_ok=True)
        text = f'<VRTDataset rasterXSize="{width}" rasterYSize="{height}">{place}{body}</VRTDataset>'
        (target / f"{path.stem}_{row}_{col}.vrt").write_text(text)
    return target


def class_cube():
    if data := real_data():
        with rasterio.open(next((data / "cubes" / "mapbiomas-amapa-1985-2022").glob("*.tif"))) as source:
            return source.read(window=((700, 700 + SIDE), (700, 700 + SIDE)))
    return patchy_cube(0, (38, SIDE, SIDE), noise=0.01, gaps=0.01)


def write_scenes(folder, classes, count, copies=1):
    """`count` scenes of each of `copies` places. Those of one place are links to four distinct ones."""
    random, (height, width) = np.random.default_rng(0), classes.shape
    spectra = random.integers(8000, 20000, (256, 6))
    for place in range(copies):
        layout = {"transform": TRANSFORM @ Affine.translation(place * width, 0), "tiled": True, "compress": "deflate"}
        distinct = []
        for index in range(count):
            day = f"{date(2020, 1, 1) + timedelta(index * 365 // count):%Y%m%d}"
            if index < 4:
                numbers = np.moveaxis(spectra[classes], 2, 0) + random.integers(0, 600, (6, height, width))
                clouds = np.kron(random.random((height // 64, width // 64)) < 0.4, np.ones((64, 64), bool))
                quality, keys = (
                    np.where(clouds, 22280, 21824),
                    {"date": day, "row": 60 + place, "processed": "20210101"},
                )
                distinct.append((write_scene(folder, numbers, quality, zlevel=1, **keys, **layout), day))
                continue
            scene, own = distinct[index % 4]
            (linked := folder / scene.name.replace(own, day, 1)).mkdir()
            for file in scene.iterdir():
                os.link(file, linked / file.name.replace(own, day, 1))
    return folder


def mosaics(folder, cube):
    scenes = write_scenes(folder / "deep", cube[-1, :768, :768], 200)
    yield measure("mosaic, 200 scenes", 768**2, 200, "mosaic", folder / "deep_out", scenes=scenes)
    for copies in (2, 20):
        scenes = write_scenes(folder / f"scenes{copies}", cube[-1, :512], 12, copies)
        pixels, out = copies * 512 * SIDE, folder / f"mosaic{copies}"
        yield measure("mosaic, 12 scenes", pixels, 12, "mosaic", out, scenes=scenes, tile=512)


def inferences(folder, cube):
    scenes = write_scenes(folder / "training", cube[-1], 4)
    features = run("mosaic", scenes=scenes, tile=SIDE, device="cpu", out=folder / "features")
    # Wrong labels make the trees as deep as real ones.
    wrong = np.random.default_rng(0).random(cube[-1].shape) < 0.1
    labels = write_raster(folder / "labels.tif", np.where(wrong, cube[-1, ::-1], cube[-1]), nodata=0)
    model = run("train", features=features, labels=labels, per_class=300, logger="csv", out=folder / "model")
    for across, down in ((2, 1), (5, 4)):
        copies = repeated(features / "2020.tif", folder / f"features{across}", across, down)
        out = folder / f"infer{across}"
        yield measure("infer, forest", across * down * SIDE**2, 1, "infer", out, features=copies, checkpoint=model)


def series(folder, cube):
    folder.mkdir()
    years = [
        write_raster(folder / f"{year}.tif", plane, nodata=0, tiled=True, compress="deflate")
        for year, plane in enumerate(cube, 1985)
    ]
    for across, down in ((2, 1), (5, 4)):
        for path in years:
            maps = repeated(path, folder / f"maps{across}", across, down)
        pixels, out = across * down * SIDE**2, folder / f"filter{across}"
        yield measure("filter, 38 years", pixels, 38, "filter", out, maps=maps, legend="mapbiomas_brazil")
        yield measure("stats, 38 years", pixels, 38, "stats", folder / f"stats{across}", maps=out)
    zones = write_zones(folder / "villages.gpkg", out / "1985.tif", VILLAGES)
    yield measure(f"stats, {VILLAGES:,} zones", pixels, 38, "stats", folder / "villages", maps=out, zones=zones)


def estimate(by_label):
    """Each stage, with its CPU seconds and its bytes for one pixel and year."""
    for label in ("filter, 38 years", "stats, 38 years"):
        for large in by_label.get(label, [])[-1:]:
            cells = large.pixels * large.layers
            yield label.partition(",")[0], large.seconds / cells, large.written / cells * ("stats" not in label)


def main():
    only, cube = os.environ.get("LULCNET_BENCH_ONLY", "mosaic infer filter"), class_cube()
    print(f"Simulated scenes; {'MapBiomas maps of Amapá' if real_data() else 'simulated maps'}, repeated.\n")
    by_label = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        parts = {"mosaic": mosaics(folder, cube), "infer": inferences(folder, cube)}
        parts["filter"] = series(folder / "series", cube)
        for one in (one for name, part in parts.items() if name in only for one in part):
            by_label.setdefault(one.label, []).append(one)
    rows = [
        [
            *(label, f"{one.pixels / 1e6:.1f}", "{} × {}".format(*one.tile), f"{one.seconds:.1f}"),
            *(f"{one.peak / 1e6:,.0f}", f"{one.seconds / item[0].seconds:.1f}×", f"{one.peak / item[0].peak:.2f}×"),
        ]
        for label, item in by_label.items()
        for one in item
    ]
    print_table(["command", "megapixels", "tile", "CPU seconds", "peak MB", "time", "memory"], rows)
    print(f"Estimate for {LAND / 1e9} billion pixels and {YEARS} years:\n")
    costs = [
        [stage, f"{rate * 1e6:.3g}", f"{rate * LAND * YEARS / 3600:,.1f}", f"{size * LAND * YEARS / 1e9:,.1f}"]
        for stage, rate, size in estimate(by_label)
    ]
    print_table(["stage", "CPU seconds a megapixel and year", "core-hours", "GB written"], costs)
    for label, item in by_label.items():
        assert all(one.peak < MEMORY for one in item), f"{label} passed memory="
        assert item[-1].seconds <= 12 * item[0].seconds, f"{label} took over 12 times as long"
        assert item[-1].peak <= 1.25 * item[0].peak, f"{label} took over a quarter more memory"
