"""``stats`` and ``report`` keep to ``memory=`` on 38 real maps of 6 million pixels, with more workers than fit."""

import subprocess
import sys

import pytest

from benchmarks.bench_stats import write_zones

LIMIT = 500_000_000


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak as Linux gives it")
@pytest.mark.parametrize("command", ["stats", "report"])
def test_the_peak_is_under_the_limit(amapa, tmp_path, command):
    keys = [f"maps={amapa}", "legend=mapbiomas_brazil", f"memory={LIMIT // 10**6}MB", "workers=8", "device=cpu"]
    if command == "stats":
        keys.append(f"zones={write_zones(tmp_path / 'zones.gpkg', amapa, 2000)}")
    # A child inherits its parent's peak, so a small process stands between pytest and the command.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    arguments = [sys.executable, "-m", "lulcnet", command, *keys, f"out={tmp_path / 'out'}"]
    kibibytes = subprocess.check_output([sys.executable, "-c", launcher, *arguments]).split()[-1]
    assert LIMIT / 5 < 1024 * int(kibibytes) < LIMIT
