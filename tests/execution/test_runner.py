import json
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from rasterio.env import get_gdal_config

from lulcnet.errors import InputError
from lulcnet.execution import pools
from lulcnet.execution.memory import MemoryBudget, free_memory
from lulcnet.execution.runner import Runner
from lulcnet.execution.scratch import scratch
from lulcnet.geo.grid import Grid
from lulcnet.settings.keys import Settings
from tests.making import TRANSFORM
from tests.shim.running import with_shim


def runner(**keys):
    return Runner(Settings(out=Path("unused"), **keys))


@pytest.mark.parametrize(
    "keys", [{}, {"halo": 9, "any_side": True}, {"striped": True}, {"bytes_per_pixel": 9000}, {"earlier": [70, 900]}]
)
def test_tiles_cover_the_grid_once(keys):
    seen = np.zeros((2400, 2100), np.uint8)
    for tile in runner(memory=4 * 10**9).tiles(Grid(None, TRANSFORM, 2100, 2400), **keys):
        seen[tile.window.toslices()] += 1
    assert (seen == 1).all()


@pytest.mark.parametrize(("width", "across"), [(2400, 1), (15_000, 1), (170_000, 10)])
def test_striped_files_are_cut_into_wide_tiles_of_the_usual_size(width, across):
    tiles = runner(memory=10**11).tiles(Grid(None, TRANSFORM, width, 2000), halo=10, striped=True)
    assert len({tile.window.col_off for tile in tiles}) == across
    assert 0.75 < max(tile.padded.width * tile.padded.height for tile in tiles) / 1044**2 <= 1


@pytest.mark.parametrize(
    ("length", "sides"), [(700, [700]), (1100, [1100]), (2400, [1200] * 2), (2540, [847, 847, 846])]
)
def test_tiles_with_a_halo_leave_no_sliver(length, sides):
    tiles = runner(memory=10**11).tiles(Grid(None, TRANSFORM, length, 10), halo=10, any_side=True)
    assert [tile.window.width for tile in tiles] == sides


def test_too_many_tiles_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="over the limit of 1,000,000"):
        runner(tile=8).tiles(Grid(None, TRANSFORM, 170_000, 70_000))


@pytest.mark.parametrize("workers", [1, 8, 128])
@pytest.mark.parametrize("bytes_per_pixel", [10, 300, 3000, 30_000])
def test_workers_are_dropped_before_tiles_get_tiny(workers, bytes_per_pixel):
    budget = MemoryBudget(workers, 2 * 10**9, 400 * 10**6)
    side = budget.side(8, bytes_per_pixel)
    peak = (side + 16) ** 2 * bytes_per_pixel
    assert budget.used + budget.at_once(peak) * peak < budget.memory
    assert side >= 256 or 272**2 * bytes_per_pixel > budget.tile_bytes
    assert side <= 256 or budget.at_once(peak) == workers


@pytest.mark.parametrize(
    ("listed", "folder", "names"),
    [
        ("0::/slurm/job/step", "slurm/job", ("memory.max", "memory.current", "inactive_file")),
        ("0::/", "", ("memory.max", "memory.current", "inactive_file")),
        ("4:memory:/docker/a", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")),
    ],
)
def test_a_control_groups_limit_counts_but_not_its_page_cache(tmp_path, listed, folder, names):
    files = {"proc/self/cgroup": listed, "sys/fs/cgroup/slurm/job/step/memory.max": "max"}
    for name, text in {names[0]: "9000", names[1]: "5000", "memory.stat": f"{names[2]} 2000"}.items():
        files[f"sys/fs/cgroup/{folder}/{name}"] = text
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert free_memory(tmp_path) == 6000


def test_results_come_in_order_or_as_they_are_done():
    last_done = threading.Event()

    def work(item):
        assert item or last_done.wait(60)
        return -item

    order = []
    for item, result in runner(workers=2).as_done(work, range(3), "Counting"):
        order.append((item, result))
        if item == 2:
            last_done.set()
    assert order == [(1, -1), (2, -2), (0, 0)]
    assert list(runner(workers=3).map(work, range(50), "Counting")) == [-item for item in range(50)]


def test_the_first_error_is_raised_and_one_that_is_returned_is_a_result():
    second_failed = threading.Event()

    def work(item):
        if item == 1:
            assert second_failed.wait(60)
        if item == 2:
            second_failed.set()
        if item:
            raise InputError(f"item {item}")
        return InputError("returned")

    results = runner(workers=3).map(work, range(3), "Failing")
    assert str(next(results)) == "returned"
    with pytest.raises(InputError, match="item 1"):
        next(results)


def test_scratch_memory_passes_from_item_to_item_but_is_never_shared():
    together = threading.Barrier(2, timeout=60)

    def work(item):
        own = scratch((1000,), np.int64)
        own[:] = item
        together.wait()
        return own, set(own.tolist())

    arrays, seen = zip(*runner(workers=2).map(work, range(8), "Filling"), strict=True)
    assert list(seen) == [{item} for item in range(8)] and len({array.ctypes.data for array in arrays}) == 2


def test_memory_limits_the_threads_and_gdals_cache(monkeypatch):
    @dataclass
    class Item:
        peak_bytes: int = 10**9

    monkeypatch.setattr(pools, "used_memory", lambda: 0)
    before = get_gdal_config("GDAL_CACHEMAX")
    own = runner(workers=8, memory=2 * 10**9)
    ((_, cache),) = set(
        own.map(lambda _: (threading.get_ident(), get_gdal_config("GDAL_CACHEMAX")), [Item()] * 40, "x")
    )
    assert cache <= 64 << 20 and get_gdal_config("GDAL_CACHEMAX") == before


GPUS = """
import json, pathlib, threading
from affine import Affine
import cupy
from cuda_filters import launch
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Grid
from lulcnet.settings.keys import Settings

launch.first_use_checks.clear()  # with no self-check, nothing is compiled
together = threading.Barrier(3, timeout=60)

def work(tile):
    together.wait()
    return threading.get_ident(), tile.device_name, cupy.cuda.Device().id

for device in ("cuda", "cuda:1"):
    runner = Runner(Settings(out=pathlib.Path(), device=device, tile=8, workers=3))
    tiles = runner.tiles(Grid(None, Affine.identity(), 24, 24), on_device=True)
    print(json.dumps(sorted(own[1:] for own in set(runner.map(work, tiles, "Tiles")))))
"""


def test_each_thread_keeps_to_one_of_several_gpus(tmp_path):
    done = with_shim(["-c", GPUS], tmp_path, SHIM_DEVICES="3")
    assert done.returncode == 0, done.stderr
    spread, chosen = map(json.loads, done.stdout.splitlines())
    assert spread == [["cuda:0", 0], ["cuda:1", 1], ["cuda:2", 2]] and chosen == [["cuda:1", 1]] * 3
