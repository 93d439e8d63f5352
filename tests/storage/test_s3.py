"""Commands whose inputs and results are in a real S3 server on loopback."""

import json
import logging
import re
import subprocess
import time

import pytest

import lulcnet
from lulcnet.errors import InputError
from lulcnet.io.raster_files import read_header
from lulcnet.outputs import locks
from lulcnet.outputs.folder import open_output
from lulcnet.settings.keys import Settings
from lulcnet.storage.gdal_settings import clear_gdal_cache
from lulcnet.storage.locations import store_of
from tests.making import patchy_cube, read_series, run, write_raster, write_series
from tests.outputs.test_faults import script
from tests.storage.servers import KEY_ID, SECRET
from tests.tiled_commands import contents

CUBE = patchy_cube(1, (3, 70, 90))
CHAIN = "[{gap_fill: {}}]"

# A run kills itself once it has started so many uploads.
KILLED = """
import itertools, os, signal, sys
from lulcnet.commands.table import command_function
from lulcnet.cli.main import main
from lulcnet.storage.objects import ObjectStore

command_function(sys.argv[2])
write = ObjectStore.write
for moment in map(int, sys.argv[1].split()):
    if not os.fork():
        uploads = itertools.count(1)
        def dying(*arguments):
            if next(uploads) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
            write(*arguments)
        ObjectStore.write = dying
        os._exit(main(sys.argv[2:]))
    print("exit", os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.parametrize(
    "command",
    ["mosaic", "infer", "sample", "filter", "integrate", "transitions", "deforestation", "stats", "fire", "design"],
)
def test_a_command_gives_what_it_gives_on_a_disk_and_then_writes_nothing(command, commands, clean, bucket, tmp_path):
    keys = bucket.upload_keys(commands[command])
    out = run(command, **keys, tile=64, out=bucket.url / "out")
    assert contents(bucket.download(out, tmp_path)) == clean(command)
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert SECRET.encode() not in stored and KEY_ID.encode() not in stored
    assert not [*tmp_path.glob(".lulcnet/journal/*"), *tmp_path.glob(".lulcnet/lock*"), *tmp_path.rglob("*.part")]
    bucket.proxy.reset()
    run(command, **keys, tile=64, out=out)
    assert not [path for method, path, _ in bucket.proxy.reset() if method == "PUT" and "lock" not in path]


def test_dropped_connections_and_throttling_change_nothing(bucket, tmp_path):
    local = write_series(tmp_path / "maps", patchy_cube(1, (3, 300, 400), noise=0.5), nodata=0)
    maps = bucket.upload(local)
    kinds = ["throttled", "request dropped", "answer dropped", "cut short"]
    bucket.proxy.reset(kinds, share=0.15)
    out = run("filter", maps=maps, chain=CHAIN, tile=256, out=bucket.url / "out")
    assert set(kinds) <= {fault for *_, fault in bucket.proxy.reset()}
    assert contents(bucket.download(out, tmp_path / "out")) == contents(
        run("filter", maps=local, chain=CHAIN, out=tmp_path / "clean")
    )


@pytest.mark.slow
def test_a_killed_run_is_refused_as_an_input_and_goes_on_where_it_stopped(bucket, tmp_path, refused):
    local = write_series(tmp_path / "maps", CUBE, nodata=0)
    keys = {"maps": bucket.upload(local), "chain": CHAIN, "tile": 16, "workers": 1, "out": bucket.url / "out"}
    killed = subprocess.run(script(KILLED, "40 40", "filter", **keys), capture_output=True, text=True)
    assert re.findall(r"exit (\S+)", killed.stdout) == ["-9", "-9"], killed.stderr
    assert int(re.search(r"Going on: (\d+) of 30", killed.stdout)[1]) > 0
    assert "is unfinished" in refused("stats", maps=keys["out"], out=tmp_path / "stats")
    found = contents(bucket.download(run("filter", **keys), tmp_path / "out"))
    assert found == contents(run("filter", maps=local, chain=CHAIN, out=tmp_path / "clean"))


def test_a_second_writer_is_refused_until_the_first_ones_lease_has_run_out(bucket, monkeypatch):
    settings = Settings(out=bucket.url)
    with open_output(settings, "copy"), pytest.raises(InputError, match="Another lulcnet is writing"):
        open_output(settings, "copy").__enter__()
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.5)
    monkeypatch.setattr(locks._Lease, "_keep_renewing", lambda self: None)  # as if it were cut off
    with pytest.raises(InputError, match="took over"), open_output(settings, "copy") as first:
        time.sleep(1.6)  # the store gives times in whole seconds
        with open_output(settings, "copy") as second, second.file("a.txt") as staged:
            staged.write_text("second")
        with first.file("b.txt") as staged:
            staged.write_text("first")
    store_of(bucket.url).refresh()
    assert sorted(file.name for file in bucket.url.iterdir() if file.is_file()) == ["a.txt", "lulcnet.json"]


def test_a_replaced_object_outdates_the_result_and_the_users_object_is_kept(bucket, tmp_path, refused):
    keys = {"maps": bucket.upload(write_series(tmp_path / "maps", CUBE, nodata=0)), "chain": CHAIN}
    out = run("filter", **keys, out=bucket.url / "out")
    bucket.upload(write_series(tmp_path / "maps", CUBE[::-1], nodata=0))
    expected = read_series(run("filter", maps=tmp_path / "maps", chain=CHAIN, out=tmp_path / "clean"))
    assert (lulcnet.open_maps(run("filter", **keys, out=out)).values == expected).all()
    bucket.upload(write_raster(tmp_path / "mine.tif", CUBE[0]), "out/2001.tif")
    assert "2001.tif was changed after lulcnet wrote it" in refused("filter", **keys, out=out)


def test_globs_and_world_files_work_in_a_bucket(bucket, tmp_path):
    write_raster(tmp_path / "maps/a/lc_2000.tif", CUBE[0], crs=None, transform=None)
    world = tmp_path / "maps/a/lc_2000.tfw"
    for east in (1000, 2000):
        world.write_text(f"30\n0\n0\n-30\n{east + 15}\n485\n")
        out = run("filter", maps=bucket.upload(tmp_path / "maps") / "**/lc_*.tif", chain=CHAIN, out=tmp_path / "out")
        assert lulcnet.open_maps(out).rio.transform().c == east


def test_a_sidecar_whose_answer_breaks_off_is_read_again(bucket, tmp_path):
    write_raster(tmp_path / "maps/2000.tif", CUBE[0])
    nodata = '<PAMDataset><PAMRasterBand band="1"><NoDataValue>21</NoDataValue></PAMRasterBand></PAMDataset>'
    (tmp_path / "maps/2000.tif.aux.xml").write_text(nodata)
    file = bucket.upload(tmp_path / "maps") / "2000.tif"
    bucket.proxy.reset(["cut short"], share=0.3)
    for _ in range(12):
        clear_gdal_cache()
        assert read_header(file).nodata == (21,)
    assert any(fault for method, path, fault in bucket.proxy.reset() if method == "GET" and path.endswith(".xml"))


def test_a_store_that_refuses_gives_one_line_without_secrets(bucket, tmp_path, refused, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    assert "does not exist" in refused("filter", maps=bucket.url / "nothing", out=tmp_path)
    maps = bucket.upload(write_series(tmp_path / "maps", CUBE))
    assert "is also where maps= is read from" in refused("filter", maps=maps, out=f"{maps}/")
    bucket.proxy.reset(["throttled"], share=1)
    monkeypatch.setattr("lulcnet.storage.clients.MAX_RETRIES", 1)
    message = refused("filter", maps=maps, out=tmp_path / "out")
    assert "cannot be reached" in message and str(maps) in message
    assert SECRET not in message + caplog.text


def test_python_gets_the_address_of_its_result_and_the_manifest_names_urls(bucket, tmp_path):
    maps = bucket.upload(write_series(tmp_path / "maps", CUBE))
    out = lulcnet.filter(maps=str(maps), chain=CHAIN, out=f"{bucket.url}/out")
    assert json.loads((out / "lulcnet.json").read_text("utf-8"))["settings"]["maps"] == [str(maps)]
    assert lulcnet.open_maps(out).shape == CUBE.shape
