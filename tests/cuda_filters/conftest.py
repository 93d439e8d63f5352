import os

import pytest

from cuda_filters.cpu import CPU, builds
from cuda_filters.launch import gpu
from lulcnet.execution.devices import find_gpus

DEVICES = [*builds(), pytest.param("cuda", marks=pytest.mark.gpu)]
if "SHIM_CACHE" in os.environ:  # tests/shim runs these same tests again, with its stand-in for CuPy
    DEVICES = ["shim_forward", "shim_backward"]


@pytest.fixture(params=DEVICES)
def device(request):
    """Every CPU build and the GPU in turn. Move arrays with ``device.put`` and ``device.get``."""
    if request.param in builds():
        before = CPU.build
        CPU.use(request.param)
        yield CPU
        CPU.use(before)
        return
    if request.param != "cuda":
        import cupy

        cupy.shim.backward = request.param == "shim_backward"
    elif not find_gpus()[0]:
        pytest.skip("needs an NVIDIA GPU and CuPy")
    yield gpu(0)
