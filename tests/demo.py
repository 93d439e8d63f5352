"""One run of the demo for all tests. To use it: ``from tests.demo import demo  # noqa: F401``."""

import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest


@dataclass(frozen=True)
class Demo:
    folder: Path
    """Shared by all tests, so leave it as it is."""
    printed: str


@cache  # each module that imports the fixture gets a copy of it, and would run the demo again
def _run(base: Path) -> Demo:
    (empty := base / "empty").mkdir()
    # On a busy machine, torch's threads would spend most of their time spinning for each other.
    environment = {"OMP_WAIT_POLICY": "PASSIVE", **os.environ}
    command = [sys.executable, "-m", "lulcnet", "demo"]
    done = subprocess.run(command, cwd=empty, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Demo(empty / "demo", done.stdout)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    return _run(tmp_path_factory.getbasetemp())
