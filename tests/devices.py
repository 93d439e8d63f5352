"""Fixtures that run a test on every device: each CPU build, a GPU, or the host shim that stands in for one."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from cuda_filters.cpu import CPU, builds
from cuda_filters.launch import gpu
from lulcnet.execution.devices import find_gpus

IS_REHEARSAL = "LULCNET_REHEARSAL" in os.environ
"""The GPU check sets it to run the tests that are marked gpu on the CPU."""
SHIMS = ["shim_forward", "shim_backward"] if "SHIM_CACHE" in os.environ else []
"""tests/shim runs these same tests again, with its stand-in for CuPy."""
ACCELERATORS = SHIMS or [pytest.param("cuda", marks=pytest.mark.gpu)]
DEVICES = SHIMS or [*builds(), *ACCELERATORS]
on_accelerators = pytest.mark.parametrize("device", ACCELERATORS, indirect=True)
"""Leaves the CPU builds out of a test that takes ``device``."""


@pytest.fixture(params=DEVICES)
def device(request):
    """Every CPU build and the GPU in turn. Move arrays with ``device.put`` and ``device.get``."""
    if request.param in builds():
        before = CPU.build
        CPU.use(request.param)
        yield CPU
        CPU.use(before)
        return
    if IS_REHEARSAL:
        yield CPU
        return
    if request.param != "cuda":
        import cupy

        cupy.shim.backward = request.param == "shim_backward"
    yield gpu(0)


@pytest.fixture
def shim(device):
    """The state of the stand-in for CuPy."""
    if device is CPU or device.model() != "host shim":
        pytest.skip("looks inside the host shim")
    import cupy

    capacity = cupy.shim.capacity
    yield cupy.shim
    cupy.shim.capacity, cupy.shim.reported = capacity, None


@pytest.fixture
def transfers(device, shim, monkeypatch):
    """The shapes of the arrays that go ``up`` to the device and ``down`` from it. No copy may go round them."""
    seen = SimpleNamespace(up=[], down=[], bytes=shim.bytes_up + shim.bytes_down)
    put, get = type(device).put, type(device).get

    def counted_put(self, array):
        on_device = put(self, array)
        if isinstance(array, np.ndarray):
            seen.up.append(array.shape)
            seen.bytes += array.nbytes
        return on_device

    def counted_get(self, array):
        if not isinstance(array, np.ndarray):
            seen.down.append(array.shape)
            seen.bytes += array.nbytes
        return get(self, array)

    monkeypatch.setattr(type(device), "put", counted_put)
    monkeypatch.setattr(type(device), "get", counted_get)
    yield seen
    assert seen.bytes == shim.bytes_up + shim.bytes_down


@pytest.fixture
def gpu_name():
    """What ``device=`` takes in a test that is marked gpu."""
    return "cpu" if IS_REHEARSAL else "cuda:0"


def pytest_runtest_setup(item):
    """``-m gpu`` asks for a GPU, so there a missing or broken one is a failure, and not a reason to skip."""
    if item.get_closest_marker("gpu") and not IS_REHEARSAL:
        count, reason = find_gpus()
        if not count and item.config.getoption("markexpr") == "gpu":
            pytest.fail(f"There is no usable GPU. {reason}", pytrace=False)
        if not count:
            pytest.skip("needs an NVIDIA GPU and CuPy")
