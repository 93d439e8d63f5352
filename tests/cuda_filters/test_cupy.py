"""What can be checked of the real CuPy, NVRTC and nvcc without a GPU."""

import ast
import inspect
import re
import shutil
import subprocess
from functools import reduce
from importlib import import_module

import pytest

from cuda_filters.sources import KERNELS, entries
from tests.cuda_filters.nvrtc import ARCHITECTURES, compile_report

FILES = sorted({entry.file for entry in entries().values()})
WIDE_LOADS = {"forest_int16": 16, "forest_float32": 16}
WIDE_LOADS |= dict.fromkeys(("keep_highest", "recode_bytes", "seed_patches", "grow_patches", "absorb_small"), 4)
"""Bytes: a whole node, or four pixels. These byte kernels have no other array of words."""


@pytest.fixture
def cupy():
    return pytest.importorskip("cupy", reason="needs CuPy: make test EXTRAS=dev,cuda13")


@pytest.mark.parametrize(
    "architecture", [pytest.param(name, marks=() if name == "90" else pytest.mark.slow) for name in ARCHITECTURES]
)
@pytest.mark.parametrize("file", FILES)
def test_nvrtc_compiles_every_entry_without_spills(cupy, file, architecture, record_property):
    report = compile_report(file, architecture)
    record_property("entries", report)
    assert set(report) == {name for name, entry in entries().items() if entry.file == file}
    for name, resources in report.items():
        # The driver reserves a frame for every resident thread, some 200,000 on a large GPU.
        # Only series of more than 64 years launch temporal_long.
        largest_frame = 4096 if name == "temporal_long" else 2048
        assert resources["spills"] == 0 and resources["stack"] <= largest_frame, (name, resources)
        assert resources["registers"] <= 96, (name, resources)  # a third of the threads can then be resident
    for name in set(report) & set(WIDE_LOADS):
        assert WIDE_LOADS[name] in report[name]["loads"], (name, report[name])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs nvcc")
@pytest.mark.parametrize("file", FILES)
def test_nvcc_compiles_each_file_as_it_stands_without_spills(file, tmp_path):
    options = "-std=c++17", "--fmad=false", "--cubin", "-arch=sm_90", "--resource-usage"
    done = subprocess.run(["nvcc", *options, KERNELS / file, "-o", tmp_path / "out"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(re.findall(r"(\d+) bytes spill", done.stdout + done.stderr)) == {"0"}


def test_every_call_exists_in_cupy_with_its_keywords(cupy):
    tree = ast.parse("".join((KERNELS.parent / name).read_text() for name in ("cuda.py", "transfers.py")))
    calls = [
        node for node in ast.walk(tree) if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("cupy")
    ]
    assert len(calls) >= 10
    for call in calls:
        if "(" in (name := ast.unparse(call.func)):
            continue
        function = reduce(getattr, name.split(".")[1:], import_module(name.partition(".")[0]))
        try:
            inspect.signature(function).bind(*call.args, **{keyword.arg: None for keyword in call.keywords})
        except ValueError:  # Cython gives the signature only in the docstring
            assert all(keyword.arg in function.__doc__ for keyword in call.keywords), name
    assert hasattr(cupy.get_default_memory_pool(), "free_bytes")
    assert all(hasattr(pool, "free_all_blocks") for pool in (cupy.cuda.MemoryPool, cupy.cuda.PinnedMemoryPool))
    assert all(keyword in cupy.ndarray.get.__doc__ for keyword in ("out=", "blocking="))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)
    assert issubclass(cupy.cuda.compiler.CompileException, Exception)
    assert cupy.ndarray.__module__ == "cupy"
