"""Runs Python with the stand-in for CuPy, under the sanitizers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SHIM = Path(__file__).parent


def with_shim(arguments, cache, **environment):
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the host shim needs Linux and g++")
    # AddressSanitizer must be loaded first, and needs libstdc++ beside it to pass exceptions on.
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = os.environ | {
        "PYTHONPATH": str(SHIM),
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=32",
        "SHIM_CACHE": str(cache),
        **environment,
    }
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=SHIM.parents[1], env=environment, capture_output=True, text=True)
