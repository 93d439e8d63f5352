"""The GPU's entries and launch code, executed on the host; and proof that this catches faults."""

import re

import pytest

from cuda_filters.sources import entries
from tests.shim.running import with_shim


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("shim")


def run_tests(cache, *selection, **environment):
    arguments = "-m", "pytest", "-qx", "-pno:cacheprovider", "--capture=sys", *selection
    return with_shim(arguments, cache, **environment)


@pytest.mark.parametrize("order", ["forward", "backward"])
def test_the_kernels_tests_pass_through_the_entries(cache, tmp_path, order):
    done = run_tests(cache, "tests/cuda_filters", "-k", f"shim_{order}", SHIM_LAUNCHED=str(tmp_path / "launched"))
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
    assert set((tmp_path / "launched").read_text().split()) == set(entries())


@pytest.mark.parametrize(
    ("right", "wrong", "symptom"),
    [
        ("column >= cols) return", "column > cols) return", "heap-buffer-overflow"),
        ("least(i + width, items)", "i + width", "heap-buffer-overflow"),
        ("void grey_levels(i64 items", "void grey_levels(i32 items", "compiled for i4 .* given i8"),
        ("u8 histogram[256] = {}", "u8 histogram[16] = {}", "out of bounds"),
    ],
)
def test_a_broken_kernel_fails_the_tests(cache, right, wrong, symptom):
    done = run_tests(cache, "tests/cuda_filters", "-k", "shim_forward and entropy", SHIM_BREAK=f"{right}\n{wrong}")
    assert done.returncode != 0
    assert re.search(symptom, done.stdout + done.stderr), done.stdout[-3000:] + done.stderr[-3000:]


def test_a_device_that_computes_otherwise_is_refused(cache):
    done = with_shim(["-m", "lulcnet", "doctor"], cache, SHIM_BREAK="histogram[0]]) >> 23\nhistogram[0]]) >> 22")
    assert done.returncode == 2 and "failed its self-check in: texture" in done.stderr, done.stderr
