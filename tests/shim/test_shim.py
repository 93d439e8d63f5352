"""The GPU's entries and launch code, executed on the host; and proof that this catches faults."""

import re
import shutil
import subprocess

import pytest

from cuda_filters.sources import entries
from tests.shim.running import SHIM, with_shim


@pytest.fixture(scope="module")
def cache():
    """The compiled kernels are kept between runs, each under the hash of its source."""
    version = subprocess.check_output(["g++", "-dumpfullversion"], text=True).strip() if shutil.which("g++") else ""
    folder = SHIM.parents[1] / "build" / f"shim-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def run_tests(cache, *selection, **environment):
    arguments = "-m", "pytest", "-q", "--tb=short", "-pno:cacheprovider", "--capture=sys", *selection
    return with_shim(arguments, cache, **environment)


@pytest.mark.parametrize("order", ["forward", pytest.param("backward", marks=pytest.mark.slow)])
def test_the_kernels_tests_pass_through_the_entries(cache, tmp_path, order):
    done = run_tests(cache, "tests/cuda_filters", "-k", f"shim_{order}", SHIM_LAUNCHED=str(tmp_path / "launched"))
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
    assert set((tmp_path / "launched").read_text().split()) == set(entries())


@pytest.mark.slow
def test_every_kind_of_model_passes_through_its_gpu_path(cache):
    done = run_tests(cache, "tests/models/test_classical.py", "tests/models/test_devices.py", "-k", "shim_forward")
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout[-5000:] + done.stderr[-5000:]


@pytest.mark.slow
def test_the_main_job_passes_on_real_scenes(cache, washington, tmp_path):
    program = (
        "import sys, pathlib, pytest; from gpu_check.main_job import compare_devices; "
        "from tests.shim.torch_on_host import keep_torch_on_host; keep_torch_on_host(pytest.MonkeyPatch()); "
        "sys.exit(not compare_devices(*map(pathlib.Path, sys.argv[1:]), 'cuda', training_device='cpu'))"
    )
    done = with_shim(["-c", program, washington, tmp_path], cache, SHIM_LAUNCHED=str(tmp_path / "launched"))
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
    assert {"composite", "forest_int16", "standardise_int16", "temporal"} <= set(
        (tmp_path / "launched").read_text().split()
    )


@pytest.mark.parametrize(
    ("right", "wrong", "symptom"),
    [
        ("column >= cols) return", "column > cols) return", "heap-buffer-overflow"),
        ("least(i + width, items)", "i + width", "heap-buffer-overflow"),
        ("void grey_levels(i64 items", "void grey_levels(i32 items", "compiled for i4 .* given i8"),
        ("u8 histogram[256] = {}", "u8 histogram[16] = {}", "out of bounds"),
    ],
)
def test_a_broken_kernel_is_caught(cache, right, wrong, symptom):
    program = "import cuda_filters as cf; cf.selfcheck.check_kernel_file(cf.launch.gpu(0), 'texture.cu')"
    done = with_shim(["-c", program], cache, SHIM_BREAK=f"{right}\n{wrong}")
    assert done.returncode != 0
    assert re.search(symptom, done.stdout + done.stderr), done.stdout[-3000:] + done.stderr[-3000:]


def test_a_device_that_computes_otherwise_is_refused(cache):
    done = with_shim(["-m", "lulcnet", "doctor"], cache, SHIM_BREAK="histogram[0]]) >> 23\nhistogram[0]]) >> 22")
    assert done.returncode == 2 and "failed its self-check in: texture" in done.stderr, done.stderr
