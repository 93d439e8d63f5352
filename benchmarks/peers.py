"""What a competent user would write with NumPy, GDAL and connected-components-3d, on all cores."""

import mmap
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import cc3d
import numpy as np
from rasterio.features import sieve

from cuda_filters.cpu import core_count

BLOCK = 16_384
"""Pixels whose whole series stay in the L2 cache."""


def in_threads(work, items):
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(work, items))


def in_processes(work, items):
    """For libraries that hold the GIL. Results go into `shared` arrays."""

    def share(first):
        for item in items[first :: core_count()]:
            work(item)

    workers = [multiprocessing.get_context("fork").Process(target=share, args=(n,)) for n in range(core_count())]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
        assert worker.exitcode == 0


def shared(shape, dtype=np.uint8):
    return np.frombuffer(mmap.mmap(-1, int(np.prod(shape)) * np.dtype(dtype).itemsize), dtype).reshape(shape)


def _by_blocks(cube, out, work):
    series, results = cube.reshape(len(cube), -1), out.reshape(len(cube), -1)

    def one(start):
        block = series[:, start : start + BLOCK].copy()
        work(block, slice(start, start + BLOCK))
        results[:, start : start + BLOCK] = block

    in_threads(one, range(0, series.shape[1], BLOCK))
    return out


def _fill_gaps(block):
    for order in (block, block[::-1]):
        for earlier, later in zip(order, order[1:], strict=False):  # noqa: RUF007
            np.copyto(later, earlier, where=later == 0)


def _windows(block, classes):
    for width in (3, 4, 5):
        starts = len(block) - width + 1
        for k in classes:
            is_k = block == k
            found = is_k[:starts] & is_k[width - 1 :]
            for inside in range(1, width - 1):
                np.greater(found, is_k[inside : inside + starts], out=found)
            if found.any():
                for inside in range(1, width - 1):
                    np.copyto(block[inside : inside + starts], k, where=found)


def gaps_and_windows(cube, classes):
    return _by_blocks(cube, np.empty_like(cube), lambda block, _: (_fill_gaps(block), _windows(block, classes)))


def gdal_sieve(cube):
    out = shared(cube.shape)
    in_processes(lambda t: sieve(cube[t], 5, out=out[t], mask=cube[t] != 0, connectivity=8), range(len(cube)))
    return out


def _counts(block, ascending):
    return np.array([(block == k).sum(axis=0, dtype=np.uint8) for k in ascending])


def _frequency(block, ascending):
    counts = _counts(block, ascending)
    rare = np.zeros(block.shape, bool)
    for k, is_rare in zip(ascending, (counts > 0) & (counts < -(-len(block) // 10)), strict=True):
        if is_rare.any():
            rare |= (block == k) & is_rare
    for order, flags in ((block, rare), (block[::-1], rare[::-1])):
        run = np.ones(block.shape[1], bool)
        for year, item in zip(order, flags, strict=True):
            run &= year == order[0]
            item &= ~run
    np.copyto(block, ascending[counts.argmax(axis=0)], where=rare)


def _small(plane, least):
    labels = cc3d.connected_components(plane, connectivity=8)
    is_small = cc3d.statistics(labels, no_slice_conversion=True)["voxel_counts"] < least
    is_small[0] = False
    return is_small[labels]


def theme_chain(cube, classes, vegetation, anthropic):
    ascending, mode = np.sort(classes).astype(np.uint8), np.zeros(cube.shape[1:], np.uint8)

    def per_pixel(block, pixels):
        _fill_gaps(block)
        np.copyto(block[0], block[1], where=(block[1] == block[2]) & np.isin(block[1], vegetation))
        _windows(block, classes)
        np.copyto(block[-1], block[-2], where=(block[-2] == block[-3]) & np.isin(block[-2], anthropic))
        _frequency(block, ascending)
        restless = (block[1:] != block[:-1]).sum(axis=0, dtype=np.uint8) > 8
        mode.reshape(-1)[pixels][restless] = ascending[_counts(block[:, restless], ascending).argmax(axis=0)]

    def per_year(year):
        plane = out[year]
        if mode.any():
            np.copyto(plane, mode, where=_small(plane, 6) & (mode != 0))
        small = _small(plane, 5)
        large, (rows, cols) = np.pad(np.where(small, 0, plane), 1), np.nonzero(small)
        counts = _counts(np.array([large[rows + y, cols + x] for y in range(3) for x in range(3)]), ascending)
        plane[rows, cols] = np.where(counts.any(axis=0), ascending[counts.argmax(axis=0)], plane[rows, cols])

    out = _by_blocks(cube, shared(cube.shape), per_pixel)
    in_processes(per_year, range(len(cube)))
    return out
