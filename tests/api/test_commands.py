"""The commands as typed functions."""

import inspect
import logging
import pickle
import subprocess
import sys

import pytest

import lulcnet
from lulcnet.commands.table import COMMANDS
from tests.making import patchy_cube, write_series
from tests.worlds import about
from tools import generate_api


def test_the_signatures_are_those_of_the_keys():
    assert generate_api.TARGET.read_text("utf-8") == generate_api.source(), "run: make api"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_keyword_is_typed_and_explained(command):
    function = getattr(lulcnet, command)
    assert inspect.isfunction(function) and pickle.loads(pickle.dumps(function)) is function
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind is parameter.KEYWORD_ONLY and parameter.annotation is not parameter.empty
        assert f"    {name}: " in function.__doc__


@pytest.mark.slow
def test_mypy_catches_a_misspelt_key_a_wrong_type_and_a_misspelt_function(tmp_path):
    lines = [
        "import lulcnet",
        "lulcnet.train(model='unet', experiment='oil_palm', trainer={'max_epochs': 3}, years=range(2000, 2003)).name",
        "lulcnet.mosaic(scene='downloads', out='features')",
        "lulcnet.filter(maps=['a', 'b'], tile='large', out='maps')",
        "lulcnet.open_map('maps')",
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "program.py"]
    report = subprocess.run(command, capture_output=True, text=True).stdout
    errors = [line for line in report.splitlines() if ": error:" in line]
    assert [line.split(":")[1] for line in errors] == ["3", "4", "5"], report
    assert 'did you mean "scenes"' in errors[0]


def test_a_misspelt_key_is_named_when_the_program_runs(tmp_path):
    with pytest.raises(lulcnet.InputError, match="Did you mean scenes"):
        lulcnet.mosaic(scene="downloads", out=tmp_path)


def test_a_keyword_that_is_not_given_leaves_the_config_files_value(world, tmp_path):
    (tmp_path / "train.yaml").write_text("model: {kind: forest, trees: 3}\nlogger: csv\n")
    out = lulcnet.train(
        config=tmp_path / "train.yaml", features=world.features, labels=world.labels, out=tmp_path / "m"
    )
    assert about(out)["parameters"]["trees"] == 3


def test_summaries_and_notices_go_to_logging_and_nothing_is_printed(tmp_path, capsys, caplog):
    maps = write_series(tmp_path / "raw", patchy_cube(0, (3, 20, 20)), nodata=0)
    with caplog.at_level(logging.INFO, "lulcnet"):
        for out in ("first", "second"):
            lulcnet.filter(maps=maps, chain=["gap_fill", "canopy", "canopy"], device="cpu", out=tmp_path / out)
    warnings = [record.message for record in caplog.records if record.levelno == logging.WARNING]
    assert warnings == ["canopy is skipped, since no canopy_height= is given."] * 2
    assert "second" in caplog.records[-1].message and capsys.readouterr().out == ""


def test_importing_the_package_loads_no_library():
    program = "import sys, lulcnet; sys.exit(list({'numpy', 'rasterio', 'yaml', 'torch'} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", program], check=True)
