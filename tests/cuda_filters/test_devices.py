"""Copies, memory and self-checks of a device."""

import gc
import os

import numpy as np
import pytest

import cuda_filters as cf
from cuda_filters.cpu import CPU
from cuda_filters.device import PINNED_BYTES
from cuda_filters.launch import gpu, release_gpu_memory
from cuda_filters.selfcheck import EXAMPLES, self_check
from cuda_filters.sources import entries
from tests.devices import on_accelerators
from tests.making import patchy_cube
from tests.references import filters as reference


@on_accelerators
@pytest.mark.parametrize("size", [0, 3, 5000, PINNED_BYTES // 4, PINNED_BYTES // 2 + 7])
def test_arrays_of_any_size_come_back_as_they_went(device, size):
    values = np.random.default_rng(0).integers(-30_000, 30_000, (2, size), np.int16)
    there = [device.put(array) for array in (values, values[::-1], values.T)]
    for array, expected in zip(there, (values, values[::-1], values.T), strict=True):
        np.testing.assert_array_equal(device.get(array), expected, strict=True)
    np.testing.assert_array_equal(device.get(there[0][:, ::2]), values[:, ::2])


def test_pinned_memory_does_not_grow_with_the_arrays(device, shim):
    device.get(device.put(np.ones(10_000, np.uint8)))
    gc.collect()
    before = shim.pinned
    device.get(device.put(np.ones(3 * PINNED_BYTES, np.uint8)))
    assert shim.pinned == before >= PINNED_BYTES


def test_a_constant_goes_over_once_and_is_freed_with_its_original(device, shim):
    table = np.arange(9000)
    used, sent = shim.used[0], shim.bytes_up
    assert device.put_constant(table) is device.put_constant(table)
    assert shim.bytes_up - sent == shim.used[0] - used == table.nbytes
    del table
    assert shim.used[0] == used


def test_cached_memory_can_be_given_back(device, shim):
    device.empty((1 << 20,), np.uint8)
    assert shim.cached[0] >= 1 << 20
    release_gpu_memory()
    assert shim.cached[0] == 0


def test_every_kernel_file_has_a_self_check_that_passes(device):
    assert set(EXAMPLES) == {entry.file for entry in entries().values()}
    self_check(device)


@pytest.mark.parametrize("file", EXAMPLES)
def test_a_self_check_launches_every_kernel_of_its_file(file, monkeypatch):
    launched, run = set(), type(CPU).run

    def recorded(self, entry, *rest):
        launched.add(entry.name)
        run(self, entry, *rest)

    monkeypatch.setattr(type(CPU), "run", recorded)
    EXAMPLES[file](CPU, np.random.default_rng(0))
    # mark_transitions is never used without patches.cu, whose check launches it. A launch of temporal_long would
    # reserve its large stack frames for a series that does not need them.
    unchecked = {name for name, entry in entries().items() if entry.file == file} - launched
    assert unchecked <= {"mark_transitions", "temporal_long"}


def test_a_second_gpu_works_while_the_first_is_current(device, shim, monkeypatch):
    monkeypatch.setitem(os.environ, "SHIM_DEVICES", "2")
    second = gpu(1)
    cube, steps = patchy_cube(0, (9, 11, 13)), [cf.Canopy(), cf.Incidence(2), cf.Spatial()]
    height = np.random.default_rng(0).uniform(0, 30, cube.shape[1:])
    clean = cf.apply(second.put(cube), steps, canopy_height=second.put(height))
    assert clean.device.id == 1
    np.testing.assert_array_equal(second.get(clean), reference.apply(cube, steps, canopy_height=height))
    self_check(second)


def test_a_kernel_file_is_checked_at_its_first_use_and_no_other_is(device):
    if device is CPU:
        pytest.skip("only a GPU is checked at first use")
    checked = []
    fresh = type(device)(0, lambda _, file: checked.append(file))
    cube = device.put(np.ones(8, np.uint8))
    for _ in range(2):
        fresh.run(entries()["keep_highest"], 8, [cube, cube, device.empty((8,), np.uint8)], 0, 1)
    assert checked == ["change.cu"]
