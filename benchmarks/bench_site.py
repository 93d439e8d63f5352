"""A published site of a province, 100 million pixels × 35 years in 500 zones, beside one of a hundredth of the area.

Chromium opens both from a plain web server on loopback. A site stays quick if neither its work in the browser nor the
bytes that it loads grow with the area. The maps repeat a real block, or without real data a simulated one.
"""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rasterio
from affine import Affine
from rasterio.windows import Window

import lulcnet
from benchmarks.bench_stats import cube_file, write_zones
from benchmarks.timing import REPEATS, print_table
from tests.making import TRANSFORM, write_raster
from tests.reporting.chromium import SETTLED, Browser, serving

YEARS = range(1988, 2023)
BLOCK = 2000
SITES = {"district": (1000, 5), "province": (10_000, 500)}
"""Pixels a side, and zones."""
ACTIONS = {
    "next year": "slider.value = 17; slider.dispatchEvent(new Event('input'))",
    "choose a zone": "pickers[0].selectedIndex = 3; pickers[0].dispatchEvent(new Event('change'))",
    "go to full resolution": "map.moveTo(0.7 * data.width, 0.6 * data.height, 1)",
    "a pixel's history": "pickPixel(0.2 * data.width, 0.3 * data.height)",
}


def write_maps(folder, cube, side):
    """Each year's block is compressed once, and its copies are moved into place."""
    size = min(side, BLOCK)
    with rasterio.open(cube) as dataset:
        planes = dataset.read(list(range(1, len(YEARS) + 1)), window=Window(0, 0, size, size))
    for year, plane in zip(YEARS, planes, strict=True):
        block = write_raster(folder / "block.tif", plane, nodata=0, tiled=True, compress="deflate", zlevel=1)
        for row, col in np.ndindex(side // size, side // size):
            with rasterio.open(shutil.copy(block, folder / f"r{row}c{col}_{year}.tif"), "r+") as copy:
                copy.transform = TRANSFORM @ Affine.translation(col * size, row * size)
        block.unlink()
    return folder


def publish(folder, cube, side, zones):
    """Returns the CPU seconds that it took."""
    maps = write_maps(folder / "maps", cube, side)
    frame = write_raster(folder / "frame.tif", np.zeros((1, 1), np.uint8), transform=TRANSFORM @ Affine.scale(side))
    keys = {"legend": "mapbiomas_brazil", "zones": write_zones(folder / "zones.gpkg", frame, zones), "device": "cpu"}
    start = time.process_time()
    lulcnet.publish(maps=maps, **keys, credit="A benchmark", licence="CC0-1.0", workers=1, out=folder / "site")
    return time.process_time() - start


def cost_of(browser, action):
    """Chromium's CPU seconds in all its processes, and the bytes that it loaded."""

    def cpu_seconds():
        parent = psutil.Process(browser.process.pid)
        return {process.pid: sum(process.cpu_times()[:2]) for process in (parent, *parent.children(recursive=True))}

    browser.events.clear()
    before = cpu_seconds()
    action()
    browser.value(SETTLED)
    seconds = sum(used - before.get(pid, 0) for pid, used in cpu_seconds().items())
    assert browser.problems == []
    return seconds, sum(event["encodedDataLength"] for event in browser.seen("Network.loadingFinished"))


def visit(browser, site):
    """The cost of each action, in one visit with nothing cached."""
    with serving(site) as address:
        costs = {"open": cost_of(browser, lambda: browser.open(address, 1366, 768))}
        return costs | {name: cost_of(browser, lambda: browser.value(script)) for name, script in ACTIONS.items()}  # noqa: B023


def show_visits(folder):
    browser = Browser(shutil.which("chromium"), folder / "profile")
    try:
        visits = [{name: visit(browser, folder / name / "site") for name in SITES} for _ in range(REPEATS)]
    finally:
        browser.close()
    rows = []
    for action in ("open", *ACTIONS):
        costs = [zip(*(one[name][action] for one in visits), strict=True) for name in SITES]
        cells = (
            f"{statistics.median(times):.2f} s, {statistics.median(sizes) / 1e3:,.0f} kB" for times, sizes in costs
        )
        rows.append([action, *cells])
    print_table(["Chromium's CPU time and the bytes loaded", *SITES], rows)


def main():
    if not shutil.which("chromium"):
        sys.exit("This benchmark needs Chromium: install Debian's package chromium.")
    with tempfile.TemporaryDirectory() as temporary:
        folder, rows = Path(temporary), []
        source, cube = cube_file(folder)
        for name, (side, zones) in SITES.items():
            seconds = publish(folder / name, cube, side, zones)
            size = sum(path.stat().st_size for path in (folder / name / "site").rglob("*") if path.is_file())
            rows.append([name, f"{side**2:,}", zones, f"{seconds:.0f} s", f"{size / 1e6:,.0f} MB"])
        print(f"{source} repeated, {len(YEARS)} years, simulated zones.\n")
        print_table(["site", "pixels", "zones", "CPU time of publish", "size"], rows)
        show_visits(folder)
