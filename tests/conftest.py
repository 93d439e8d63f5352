import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from lulcnet.cli.main import main

pytest_plugins = [
    "tests.demo",
    "tests.devices",
    "tests.real_cubes",
    "tests.storage.buckets",
    "tests.tiled_commands",
    "tests.worlds",
]

# No test may reach a real service, or ask a cloud's metadata address for credentials.
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_EC2_METADATA_DISABLED="true",
    CPL_AWS_AUTODETECT_EC2="NO",
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
)
if "PYTEST_XDIST_WORKER" in os.environ:  # torch's threads would spin against the other workers'
    os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25 if "SHIM_CACHE" in os.environ else 60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real scenes, labels and maps."""
    if not os.environ.get("LULCNET_TEST_DATA"):
        pytest.skip("needs real data: set LULCNET_TEST_DATA to its folder")
    return Path(os.environ["LULCNET_TEST_DATA"])


@pytest.fixture(scope="session")
def washington(data):
    return data / "scenes" / "stack-washington-2000-2005"


@pytest.fixture
def refused(capsys):
    """Runs a command that must end with exit code 2 and one message, and returns the message."""

    def run(command, **keys):
        capsys.readouterr()
        assert main([command, *(f"{name}={value}" for name, value in keys.items())]) == 2
        errors = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("Notice: ")]
        assert len(errors) == 1 and errors[0].startswith("Error: "), errors
        return errors[0]

    return run
