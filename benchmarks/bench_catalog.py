"""``mosaic`` straight from a catalogue whose files answer after 50 ms, beside the same scenes on the local disk.

The scenes are simulated. The server is that of the tests, in a process of its own on this machine.

    python -m benchmarks.bench_catalog [--side 3072] [--folder KEPT_SCENES] [--workers 1]
"""

import argparse
import datetime
import mmap
import multiprocessing
import os
import shutil
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from rasterio.warp import transform_bounds

import lulcnet
from benchmarks import realistic_scenes
from benchmarks.realistic_scenes import CORNER, CRS, DATES, LARGEST_SHIFT
from benchmarks.timing import REPEATS, Times, alternate, print_table
from tests.catalogs.service import KEYS, Service
from tests.making import read_raster, year_files

SIDE = 3072
LATENCY = 0.05


def serve(scenes, pipe):
    with Service() as service:
        service.delay = LATENCY
        for scene in sorted(scenes.iterdir()):
            paths = dict(zip(("qa_pixel", *KEYS), sorted(scene.iterdir()), strict=True))
            for path in paths.values():
                with path.open("rb") as file:
                    service.files[path.name] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            assets = {key: {"href": f"{service.address}/c2/{path.name}"} for key, path in paths.items()}
            properties = {"datetime": f"{datetime.date.fromisoformat(scene.name[17:25])}T08:00:00Z"}
            service.add({"id": scene.name, "collection": "landsat-c2-l2", "properties": properties, "assets": assets})
        pipe.send(service.address)
        while pipe.recv():
            pipe.send((len(service.requests), service.most_in_flight, service.sent))
            service.requests, service.sent = [], 0


@contextmanager
def catalog_of(scenes):
    """Its address, and a function that gives the requests, the most in flight and the bytes since its last call."""
    context = multiprocessing.get_context("spawn")
    pipe, other_end = context.Pipe()
    server = context.Process(target=serve, args=(scenes, other_end), daemon=True)
    server.start()

    def traffic():
        pipe.send(True)
        return pipe.recv()

    try:
        yield pipe.recv(), traffic
    finally:
        pipe.send(False)
        server.join()


def area_of(side):
    """The box in degrees around a square of so many pixels at the scenes' corner."""
    return list(transform_bounds(CRS, "EPSG:4326", *(CORNER @ (0, side)), *(CORNER @ (side, 0))))


def compare(scenes, folder, side, workers, repeats):
    cpu_times = {"local": Times([]), "catalogue": Times([])}

    def mosaic(name, source, area):
        shutil.rmtree(folder / name, ignore_errors=True)
        started = time.process_time()
        lulcnet.mosaic(scenes=source, area=area, years=2020, workers=workers, device="cpu", out=folder / name)
        cpu_times[name].seconds.append(time.process_time() - started)

    with catalog_of(scenes) as (address, traffic):
        sources = {"local": scenes, "catalogue": address}
        for name, source in sources.items():  # so that no timed run pays for imports, or for the files' digests
            mosaic(name, source, area_of(LARGEST_SHIFT + 1))
            cpu_times[name].seconds.clear()
        traffic()
        area = area_of(side + LARGEST_SHIFT)
        times = alternate({name: partial(mosaic, name, source, area) for name, source in sources.items()}, repeats)
        requests, most_in_flight, sent = traffic()
    np.testing.assert_array_equal(*(read_raster(*year_files(folder / name)) for name in sources))
    rows = [
        [name, both["local"], both["catalogue"], both["catalogue"].over(both["local"])]
        for name, both in {"wall": times, "CPU": cpu_times}.items()
    ]
    print_table(("time", "local", "catalogue", "ratio"), rows)
    stored = sum(path.stat().st_size for path in scenes.rglob("*.TIF"))
    row = f"{requests // repeats:,}", most_in_flight, f"{sent / repeats / 1e6:,.0f}", f"{stored / 1e6:,.0f}"
    print_table(("requests", "most in flight", "MB read", "MB stored"), [row])
    print(f"The machine's load was {os.getloadavg()[0]:.1f}. Beside other work, wall times are not reliable.")


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=SIDE, help="of a scene, in pixels")
    parser.add_argument("--folder", type=Path, help="keeps the scenes, which take minutes to make, for the next run")
    parser.add_argument("--workers", type=int, default=1, help="the server needs a core too")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)) / str(options.side)
        if not (folder / "source.txt").exists():
            source = realistic_scenes.write_scenes(folder, options.side)
            (folder / "source.txt").write_text(source)
        print(f"{DATES} simulated scenes of {options.side}² pixels, at {LATENCY * 1000:.0f} ms a request\n")
        compare(folder / "scenes", Path(temporary), options.side, options.workers, options.repeats)


if __name__ == "__main__":
    main(None)
