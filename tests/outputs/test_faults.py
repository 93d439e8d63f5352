"""Commands in processes of their own, which are killed, interrupted, or run out of disk."""

import json
import random
import re
import signal
import subprocess
import sys

import pytest

from tests.making import patchy_cube, read_raster, run, write_series
from tests.tiled_commands import contents

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

TILED = ["mosaic", "infer", "filter", "integrate", "transitions", "deforestation", "stats", "fire", "design"]

# One interpreter forks a run for each moment, which saves starting Python again. A run kills itself just
# before its nth change to the folder, counted over all its threads; the next goes on from there.
KILLED = """
import itertools, os, signal, sys
from lulcnet.commands.table import command_function
from lulcnet.cli.main import main

command_function(sys.argv[2])
for moment in map(int, sys.argv[1].split()):
    if not os.fork():
        changes = itertools.count(1)
        def watch(event, arguments):
            is_change = event in ("os.rename", "os.remove") or (event == "open" and arguments[1] in ("w", "a"))
            if is_change and next(changes) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(watch)
        os._exit(main(sys.argv[2:]))
    print("exit", os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""
KILLED_AMID_YEARS = """
import itertools, os, signal, sys
from lulcnet.cli.main import main

years = itertools.count(1)
def watch(event, arguments):
    is_year = event == "os.rename" and "annual" in str(arguments[1]) and str(arguments[1]).endswith(".tif")
    if is_year and next(years) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
main(sys.argv[2:])
"""
FULL = """
import resource, sys
from lulcnet.cli.main import main

resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), int(sys.argv[1])))
sys.exit(main(sys.argv[2:]))
"""
SLOW = """
import signal, sys, time
from lulcnet.cli.main import main
from lulcnet.outputs import tile_tasks as tasks

def never_done(job, tile):
    print("computing", flush=True)
    time.sleep(600)

tasks._compute = never_done
signal.signal(signal.SIGINT, signal.default_int_handler)  # as in a terminal; a background job starts with it ignored
sys.exit(main(sys.argv[2:]))
"""


def script(text, option, command, **keys):
    return [sys.executable, "-c", text, str(option), command, *(f"{name}={value}" for name, value in keys.items())]


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


@pytest.mark.parametrize("command", TILED)
def test_killed_at_random_moments_then_rerun(command, commands, clean, tmp_path):
    keys = commands[command] | {"tile": 32, "workers": 2, "out": tmp_path}
    moments = random.Random(command).choices(range(12, 40), k=4) if command != "design" else [3, 6, 9]
    killed = subprocess.run(
        script(KILLED, " ".join(map(str, moments)), command, **keys), capture_output=True, text=True
    )
    exits = re.findall(r"exit (\S+)", killed.stdout)
    assert exits[0] == "-9" and set(exits) <= {"-9", "0"}, killed.stderr
    done = [int(count) for count in re.findall(r"Going on: (\d+) of", killed.stdout)]
    assert done == sorted(done) and (done or command == "design")
    assert contents(run(command, **keys)) == clean(command)
    before = stamps(tmp_path)
    assert not (tmp_path / ".lulcnet" / "drafts").exists()
    assert stamps(run(command, **keys)) == before


def test_a_kill_at_any_moment_repeats_only_the_tiles_under_way(commands, clean, tmp_path):
    keys = commands["filter"] | {"tile": 64, "workers": 1, "out": tmp_path}
    moments = " ".join(str(moment) for moment in (*range(1, 16), *range(16, 60, 4), 1000))
    killed = subprocess.run(script(KILLED, moments, "filter", **keys), capture_output=True, text=True)
    exits = re.findall(r"exit (\S+)", killed.stdout)
    done = [int(count) for count in re.findall(r"Going on: (\d+) of 4", killed.stdout)]
    assert set(exits) == {"-9", "0"} and done == sorted(done) and done[0] < done[-1] == 4, killed.stderr
    assert contents(tmp_path) == clean("filter")


def test_ctrl_c_waits_for_no_tile_and_a_second_run_is_kept_out(commands, clean, tmp_path, refused):
    keys = commands["filter"] | {"tile": 64, "out": tmp_path}
    process = subprocess.Popen(script(SLOW, 0, "filter", **keys), stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    try:
        assert any(b"computing" in line for line in process.stdout)
        assert "Another lulcnet is writing" in refused("filter", **keys)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == 130 and b"Run the same command again" in errors and b"Traceback" not in errors
    assert contents(run("filter", **keys)) == clean("filter")


@pytest.mark.parametrize(("tile", "short_by"), [(1024, 20_000), (256, 20_000), (256, 10)])
def test_a_full_disk_leaves_nothing_half_written(tmp_path, tile, short_by):
    maps = write_series(tmp_path / "maps", patchy_cube(0, (1, 600, 700), noise=0.9), nodata=0)
    keys = {"maps": maps, "chain": "integrated", "tile": tile}
    whole = run("filter", **keys, out=tmp_path / "whole") / "2000.tif"
    out, most = tmp_path / "out", whole.stat().st_size - short_by
    full = subprocess.run(script(FULL, most, "filter", **keys, out=out), capture_output=True, text=True)
    assert full.returncode == 2 and "2000.tif cannot be written" in full.stderr and "Traceback" not in full.stderr
    assert not list(out.glob("*.tif")) and not json.loads((out / "lulcnet.json").read_text())["complete"]
    assert (read_raster(run("filter", **keys, out=out) / "2000.tif") == read_raster(whole)).all()


@pytest.mark.parametrize("command", ["design", "stats", "sample"])
def test_a_full_disk_is_one_message_whatever_library_writes(commands, clean, tmp_path, command):
    keys = commands[command] | {"out": tmp_path}
    full = subprocess.run(script(FULL, 5000, command, **keys), capture_output=True, text=True)
    assert full.returncode == 2 and "cannot be written" in full.stderr and "Traceback" not in full.stderr, full.stderr
    assert contents(run(command, **keys)) == clean(command)


def test_a_part_of_a_killed_run_is_refused_as_an_input(commands, tmp_path, refused):
    keys = commands["deforestation"] | {"out": tmp_path / "loss"}
    subprocess.run(script(KILLED_AMID_YEARS, 0, "deforestation", **keys), capture_output=True)
    assert len([*tmp_path.glob("loss/annual/*.tif")]) == 2
    assert "is unfinished" in refused("stats", maps=tmp_path / "loss/annual", out=tmp_path / "stats")


@pytest.mark.parametrize("maps", ["", "*.tif", "200?.tif", "2000.tif", "../out"])
def test_out_that_is_also_an_input_is_refused(tmp_path, refused, maps):
    out = write_series(tmp_path / "out", patchy_cube(0, (3, 8, 8)))
    before = stamps(out)
    assert "is also where maps= is read from" in refused("filter", maps=out / maps, out=out) and stamps(out) == before


def test_a_result_cannot_be_the_input_that_replaces_it(commands, tmp_path, refused):
    run("deforestation", **commands["deforestation"], out=tmp_path)
    keys = {"maps": tmp_path / "annual", "legend": "mapbiomas_indonesia", "out": tmp_path}
    assert "is a result that out=" in refused("deforestation", **keys)
