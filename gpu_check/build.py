"""Builds the CPU kernels into the checkout with CMake alone, since pip cannot fetch its build tools offline."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from gpu_check.kit import ROOT


def build_kernels(folder: Path) -> None:
    nanobind = subprocess.check_output([sys.executable, "-m", "nanobind", "--cmake_dir"], text=True).strip()
    generator = ["-GNinja"] if shutil.which("ninja") else []
    options = [f"-DPython_EXECUTABLE={sys.executable}", f"-Dnanobind_DIR={nanobind}", "-DCMAKE_BUILD_TYPE=Release"]
    for arguments in (
        [f"-S{ROOT}", f"-B{folder}", *generator, *options],
        ["--build", str(folder), "--parallel", str(len(os.sched_getaffinity(0)))],
        ["--install", str(folder), "--prefix", str(ROOT)],
    ):
        subprocess.run(["cmake", *arguments], check=True)


if __name__ == "__main__":
    build_kernels(ROOT / "build" / f"gpu-check-{sys.implementation.cache_tag}")
