"""The kit: the wheels that the server lacks. ``make gpu-kit`` collects them, and the check unpacks them."""

import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]
KIT = ROOT / "gpu-kit"
MAX_BYTES = 64 << 20
"""For the kit and the checkout together, so that they are quick to carry."""
SERVER_PYTHON = "3.12"
PLATFORMS = [*(f"manylinux_2_{minor}_x86_64" for minor in (28, 27, 24, 17)), "manylinux2014_x86_64"]
SOURCE_ONLY = "antlr4"
"""Hydra's parser has no wheel. It is pure Python, so one that is built here serves there."""


def collect_wheels() -> None:
    lines = Path(__file__).with_name("requirements.txt").read_text().splitlines()
    requirements = [line for line in lines if line and not line.startswith("#")]
    to_build = [line for line in requirements if line.startswith(SOURCE_ONLY)]
    to_download = [line for line in requirements if line not in to_build]
    for old in KIT.glob("*.whl"):
        old.unlink()
    pip, common = [sys.executable, "-m", "pip", "--quiet"], ["--no-deps", f"--constraint={ROOT / 'constraints.txt'}"]
    target = ["--only-binary=:all:", f"--python-version={SERVER_PYTHON}", *(f"--platform={tag}" for tag in PLATFORMS)]
    subprocess.run([*pip, "download", *common, *target, f"--dest={KIT}", *to_download], check=True)
    subprocess.run([*pip, "wheel", *common, "--no-build-isolation", f"--wheel-dir={KIT}", *to_build], check=True)


def bytes_to_carry() -> int:
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(listing, cwd=ROOT, text=True).split("\0")
    return sum(path.stat().st_size for path in [*(ROOT / name for name in names), *KIT.rglob("*")] if path.is_file())


def unpack_wheels(site: Path) -> list[str]:
    """Unpack the wheels of the packages that this Python lacks, and return their names. It needs no pip."""
    unpacked = []
    for wheel in sorted(KIT.glob("*.whl")):
        name = wheel.name.partition("-")[0]
        if not _is_installed(name):
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(site)
            unpacked.append(name)
    return unpacked


def _is_installed(name: str) -> bool:
    return any(metadata.distributions(name=name))


if __name__ == "__main__":
    collect_wheels()
    size = bytes_to_carry()
    print(f"{KIT.name}/ and the checkout take {size / 2**20:.1f} MiB. On the server, run: python3 -m gpu_check")
    if size > MAX_BYTES:
        sys.exit(f"That is over {MAX_BYTES >> 20} MiB. Take files out of {KIT.name}/ or of the checkout.")
