"""One run of the demo, shared by all tests and all of pytest's workers."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from filelock import FileLock


@dataclass(frozen=True)
class Demo:
    folder: Path
    """Shared by all tests, so leave it as it is."""
    printed: str


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """LULCNET_TEST_DEMO may name a finished demo, to save the time while you work on one page or test."""
    if os.environ.get("LULCNET_TEST_DEMO"):
        return Demo(Path(os.environ["LULCNET_TEST_DEMO"]), "")
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "shared_demo"
    shared.mkdir(exist_ok=True)
    with FileLock(shared / "lock"):
        if not (shared / "printed.txt").exists():
            # On a busy machine, torch's threads would spend most of their time spinning for each other.
            environment = {"OMP_WAIT_POLICY": "PASSIVE", **os.environ}
            command = [sys.executable, "-m", "lulcnet", "demo"]
            done = subprocess.run(command, cwd=shared, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            (shared / "printed.txt").write_text(done.stdout)
    return Demo(shared / "demo", (shared / "printed.txt").read_text())


@pytest.fixture
def inside_demo(demo, tmp_path, monkeypatch):
    """The test runs inside a copy of the demo's folder."""
    folder = shutil.copytree(demo.folder, tmp_path / "demo")
    monkeypatch.chdir(folder)
    return folder
