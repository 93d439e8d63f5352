"""Commands start quickly, since each imports only what it needs."""

import subprocess
import sys

import pytest

from tests.making import patchy_cube, write_series


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], ["numpy", "rasterio", "torch"]),
        (["filter", "maps=maps", "out=clean"], ["torch", "lightning", "torchgeo", "sklearn"]),
        (["stats", "maps=maps", "out=statistics"], ["torch", "lightning", "torchgeo", "sklearn"]),
    ],
)
def test_light_commands_import_no_heavy_library(tmp_path, arguments, heavy):
    write_series(tmp_path / "maps", patchy_cube(0, (3, 9, 9)), nodata=0)
    code = f"import sys, lulcnet.cli.main as m; sys.exit(m.main({arguments}) or {set(heavy)} & set(sys.modules) or 0)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
