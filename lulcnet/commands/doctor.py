"""The ``doctor`` command."""

import platform
import re
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import rasterio

from cuda_filters.cpu import CPU, builds, core_count
from cuda_filters.device import DeviceError
from cuda_filters.selfcheck import self_check
from lulcnet.errors import InputError
from lulcnet.execution.devices import choose_device, device_named, find_gpus
from lulcnet.messages import inform
from lulcnet.settings.keys import Settings, key
from lulcnet.version import __version__


@dataclass(frozen=True, kw_only=True)
class DoctorSettings(Settings):
    out: Path = key("Not used: doctor only prints.", Path())


def doctor(settings: DoctorSettings) -> None:
    """Show the devices and the kernel build in use, and check that they compute the same.

    Example:
        lulcnet doctor
    """
    inform(f"lulcnet {__version__}, Python {platform.python_version()}, GDAL {rasterio.__gdal_version__}")
    inform(f"CPU: {core_count()} cores; kernel build {CPU.build} (of {', '.join(builds())})")
    try:
        self_check(CPU)
    except DeviceError as error:
        raise InputError(f"{error}. Set CUDA_FILTERS_BUILD=baseline, and report this.") from None
    inform("CPU self-check: passed")
    mismatch = cuda_mismatch()
    if mismatch:
        inform(f"Problem: {mismatch}")
    count, missing = find_gpus()
    if not count:
        inform(f"GPU: none. {missing}")
    for index in range(count):
        device: Any = device_named(choose_device(f"cuda:{index}"))
        self_check(device)
        inform(f"GPU: {device.name}, {device.model()}, {device.free_bytes() / 1e9:.1f} GB free; self-check: passed")
    if settings.device != "auto":
        choose_device(settings.device)


def cuda_mismatch() -> str | None:
    """What is wrong, if CuPy and torch were built for different major versions of CUDA."""
    packages = {package.name.lower(): package for package in metadata.distributions()}
    matches = [re.fullmatch(r"cupy[-_]cuda(\d+)x", name) for name in packages]
    cupy = {match[1] for match in matches if match}
    # Read, not imported: importing torch takes seconds.
    version = Path(str(packages["torch"].locate_file("torch/version.py"))) if "torch" in packages else None
    torch = re.search(r"^cuda\b.*= '(\d+)", version.read_text(), re.MULTILINE) if version and version.exists() else None
    if not cupy or not torch or cupy == {torch[1]}:
        return None
    return (
        f"torch is built for CUDA {torch[1]} and CuPy for CUDA {' and '.join(sorted(cupy))}. "
        f"Uninstall CuPy, then install cupy-cuda{torch[1]}x."
    )
