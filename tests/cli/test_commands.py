import os
import re
import subprocess
import sys
from dataclasses import fields

import pytest

import lulcnet
from lulcnet.cli.main import main
from lulcnet.commands.console import Console
from lulcnet.commands.table import COMMANDS, settings_class
from tests.making import patchy_cube, read_series, run, write_series


def test_overview_and_public_functions_name_every_command(capsys):
    assert main([]) == 0
    assert set(COMMANDS) <= set(capsys.readouterr().out.split())
    library = {"InputError", "Legend", "estimate_accuracy", "load_model", "open_features", "open_maps"}
    assert set(lulcnet.__all__) == {*COMMANDS, *library} and all(hasattr(lulcnet, name) for name in library)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_explains_each_key_and_shows_an_example(command, capsys):
    assert main([command, "--help"]) == 0
    text = capsys.readouterr().out
    assert f"lulcnet {command}" in text.partition("Example")[2]
    for item in fields(settings_class(command)):
        assert f"\n  {item.name.rstrip('_')} " in text and item.metadata["help"]


def test_commands_without_a_network_do_not_import_torch_or_dask():
    code = (
        "import sys; from lulcnet.commands.table import command_function\n"
        "for name in ('mosaic', 'infer', 'filter', 'stats', 'train'): command_function(name)\n"
        "print(*{'torch', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_mistakes_name_the_nearest_right_word(refused, tmp_path):
    assert "Did you mean filter?" in refused("fitler")
    assert "Did you mean chain?" in refused("filter", maps="a", chian="theme", out=tmp_path)
    assert "out= is missing" in refused("filter", maps="a")
    assert "does not exist" in refused("filter", maps=tmp_path / "nothing", out=tmp_path / "out")
    assert "cannot be read" in refused("filter", maps="x" * 5000, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["peta lama, 2 [São José] (1)", "2000_2005", "a&b <c> 'd' 100%", "zip:x"])
def test_paths_work_as_typed_in_the_shell_a_file_and_python(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write_series(tmp_path / name, patchy_cube(0, (3, 20, 20)), nodata=0)
    plain = write_series(tmp_path / "plain", patchy_cube(0, (3, 20, 20)), nodata=0)
    expected = read_series(lulcnet.filter(maps=plain, out="expected"))
    (tmp_path / name / "keys.yaml").write_text("maps: .\ntile: 16\n")
    run("filter", maps=name, out=f"{name} a", tile=16)
    run("filter", config=f"{name}/keys.yaml", out=f"{name} b", merge="false")
    lulcnet.filter(maps=f"{name}/*.tif", out=f"{name} c")
    assert all((read_series(tmp_path / f"{name} {end}") == expected).all() for end in "abc")


def test_users_text_is_not_markup_and_a_notice_is_given_once(capsys):
    console = Console()
    console.table("Areas", ["zone"], [["[bold]Riau[/x] :smile:"]])
    console.notice("Once.")
    console.notice("Once.")
    out, errors = capsys.readouterr()
    assert "[bold]Riau[/x] :smile:" in out and errors == "Notice: Once.\n"


def test_a_terminal_that_lacks_a_letter_is_no_error():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    code = "from lulcnet.cli.main import main; main(['--version']); print('São José × 2')"
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True)
    assert b"Jos" in done.stdout


def test_a_reader_that_stops_early_causes_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "lulcnet", "--help"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_path_that_the_system_refuses_is_named(refused, tmp_path):
    assert "too long" in refused("assess", matrix=tmp_path / f"{'x' * 300}.csv", out=tmp_path / "out")


def test_help_begins_with_the_keys_of_the_example(capsys):
    assert main(["burned", "--help"]) == 0
    common = capsys.readouterr().out.partition("Common keys:")[2].partition("\n\n")[0]
    assert re.findall(r"^  (\w+)", common, re.MULTILINE)[:3] == ["maps", "features", "land_cover"]


def test_a_stage_is_one_line_with_its_progress_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    console = Console()
    with console.stage_line("[1/2] train into model: new", verbose=False), console.progress("Fitting", 4) as advance:
        console.inform("a summary")
        advance()
    console.inform("Open the report.")
    out, err = capsys.readouterr()
    assert re.fullmatch(r"\[1/2\] train into model: new \(\d+ s\)\nOpen the report.\n", out)
    assert "train into model: Fitting" in err
