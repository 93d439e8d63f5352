"""What makes a result outdated, and what does not."""

import os
import shutil
import time

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from lulcnet.io import raster_files
from lulcnet.outputs import tile_tasks
from lulcnet.provenance import digests
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.provenance.identity import input_identity
from tests.making import patchy_cube, read_raster, read_series, run, write_raster, write_series
from tests.tiled_commands import contents

CUBE = patchy_cube(2, (3, 40, 50))
CHAIN = "[{gap_fill: {}}]"
NODATA = '<PAMDataset><PAMRasterBand band="1"><NoDataValue>{}</NoDataValue></PAMRasterBand></PAMDataset>'
VRT = (
    '<VRTDataset rasterXSize="50" rasterYSize="40"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
    '<SourceFilename relativeToVRT="1">{}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>'
)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def tiles_done(monkeypatch):
    done, compute = [], tile_tasks._compute
    monkeypatch.setattr(tile_tasks, "_compute", lambda job, tile: done.append(tile) or compute(job, tile))
    return done


@pytest.fixture
def files_read(monkeypatch):
    read, digest_of = [], digests.digest_of
    monkeypatch.setattr(digests, "digest_of", lambda file: read.append(file.name) or digest_of(file))
    return read


def identity(path):
    return fingerprint_of(input_identity(path))


def edit_keeping_size_and_time(path):
    before = path.stat()
    with rasterio.open(path, "r+") as dataset:
        dataset.write(np.where(dataset.read() == 3, 21, 3).astype(np.uint8))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


def copy_without_times(source, target):
    return shutil.copytree(source, target, copy_function=shutil.copyfile)


def test_a_large_file_is_read_once_although_it_moves_and_again_when_it_is_edited(tmp_path, files_read):
    path = write_raster(tmp_path / "a/big.tif", np.zeros((400, 400), np.uint8))
    time.sleep(0.05)  # a file that is younger than the clock's tick may still change unnoticed
    first = identity(path)
    path = path.parent.rename(tmp_path / "b") / path.name
    assert identity(path) == first and files_read == ["big.tif"]
    edit_keeping_size_and_time(path)
    assert identity(path) != first


def test_our_own_large_results_are_never_read_for_their_identity(tmp_path, files_read):
    maps = write_series(tmp_path / "maps", patchy_cube(0, (1, 600, 700), noise=0.9), nodata=0)
    result = run("filter", maps=maps, chain=CHAIN, out=tmp_path / "out") / "2000.tif"
    assert result.stat().st_size > digests.ALWAYS_READ_BYTES
    files_read.clear()
    first = identity(result)
    assert identity(shutil.copytree(result.parent, tmp_path / "with_times") / "2000.tif") == first and not files_read
    assert identity(copy_without_times(result.parent, tmp_path / "without") / "2000.tif") == first


def test_an_unusable_cache_costs_only_reading(tmp_path, monkeypatch, caplog):
    path = write_raster(tmp_path / "big.tif", np.zeros((400, 400), np.uint8))
    first = identity(path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(path))
    assert identity(path) == first and "set XDG_CACHE_HOME" in caplog.text


def test_the_sources_of_nested_vrts_count_with_their_sidecars(tmp_path):
    source = write_raster(tmp_path / "deep/a.tif", CUBE[0])
    (tmp_path / "deep/inner.vrt").write_text(VRT.format("a.tif"))
    (outer := tmp_path / "outer.vrt").write_text(VRT.format("deep/inner.vrt"))
    found = [identity(outer)]
    edit_keeping_size_and_time(source)
    found.append(identity(outer))
    (tmp_path / "deep/a.tif.aux.xml").write_text(NODATA.format(3))
    assert len({*found, identity(outer)}) == 3


def test_looking_at_a_map_in_qgis_does_not_change_it(tmp_path):
    theirs = write_series(tmp_path / "maps", CUBE, nodata=0)
    for path in (theirs / "2000.tif", run("filter", maps=theirs, chain=CHAIN, out=tmp_path / "out") / "2000.tif"):
        before = identity(path)
        with rasterio.open(path) as dataset:
            dataset.stats()
        assert "STATISTICS" in path.with_suffix(".tif.aux.xml").read_text() and identity(path) == before


def test_a_new_version_number_outdates_nothing(tmp_path, tiles_done, monkeypatch):
    keys = {"maps": write_series(tmp_path / "maps", CUBE, nodata=0), "chain": CHAIN, "out": tmp_path / "out"}
    run("filter", **keys)
    for module in ("version", "outputs.folder"):
        monkeypatch.setattr(f"lulcnet.{module}.__version__", "9.0.0")
    assert '"9.0.0"' in (run("filter", **keys) / "lulcnet.json").read_text() and len(tiles_done) == 1


def _edit(kind, root):
    """Apply one edit, and return where the project now lies."""
    maps = root / "maps"
    if kind == "pixels":
        edit_keeping_size_and_time(maps / "2001.tif")
    elif kind == "nodata":
        sidecar = maps / "2000.tif.aux.xml"
        sidecar.unlink() if sidecar.exists() else sidecar.write_text(NODATA.format(21))
    elif kind == "world files":
        for world in maps.glob("*.tfw"):
            world.write_text(f"30\n0\n0\n-30\n{float(world.read_text().split()[4]) + 30}\n15\n")
    elif kind == "swap":
        for old, new in (("2000", "x"), ("2001", "2000"), ("x", "2001")):
            (maps / f"{old}.tif").rename(maps / f"{new}.tif")
    elif kind == "link":
        elsewhere = write_raster(root / "other.tif", CUBE[1], nodata=0, crs=None, transform=None)
        (maps / "2002.tif").unlink()
        (maps / "2002.tif").symlink_to(f"../{elsewhere.name}")
    elif kind == "delete a result":
        next((root / "out").rglob("*.tif")).unlink()
    elif kind == "touch":
        (maps / "2000.tif").touch()
    elif kind == "move":
        return root.rename(root.with_name(f"{root.name}m"))
    else:
        return copy_without_times(root, root.with_name(f"{root.name}c"))
    return root


HARMLESS = ["touch", "move", "copy"]
EDITS = ["pixels", "nodata", "world files", "swap", "link", "delete a result", *HARMLESS]


@settings(max_examples=6)
@given(edits=st.permutations(EDITS), merge=st.booleans())
def test_a_rerun_after_any_edit_equals_a_clean_run(tmp_path_factory, tiles_done, edits, merge):
    root = tmp_path_factory.mktemp("edits") / "project"
    for path in write_series(root / "maps", CUBE, nodata=0, crs=None, transform=None).glob("*.tif"):
        path.with_suffix(".tfw").write_text("30\n0\n0\n-30\n15\n15\n")
    keys = {"chain": CHAIN, "tile": 32, "merge": merge, "workers": 1}
    run("filter", maps=root / "maps", **keys, out=root / "out")
    for number, kind in enumerate(edits[:4]):
        root = _edit(kind, root)
        tiles_done.clear()
        found = run("filter", maps=root / "maps", **keys, out=root / "out")
        assert not (kind in HARMLESS and tiles_done), kind
        clean = run("filter", maps=root / "maps", **keys, out=root.parent / f"clean{number}")
        assert contents(found) == contents(clean), kind
        name = f"2000.{'tif' if merge else 'vrt'}"
        assert raster_files.read_header(found / name).grid == raster_files.read_header(clean / name).grid, kind


@pytest.mark.parametrize("tile", [16, 1024])
def test_an_input_that_is_replaced_during_a_run_stops_it_and_leaves_no_mixed_tile(tmp_path, refused, monkeypatch, tile):
    maps = write_series(tmp_path / "maps", CUBE, nodata=0)
    original, compute = (maps / "2001.tif").read_bytes(), tile_tasks._compute
    keys = {"maps": maps, "chain": CHAIN, "tile": tile, "workers": 1}
    expected = read_series(run("filter", **keys, out=tmp_path / "clean"))

    def replacing(job, tile):
        if tile.window.row_off + tile.window.height == 40:
            write_raster(maps / "2001.tif", CUBE[0], nodata=0)
        return compute(job, tile)

    with monkeypatch.context() as patch:
        patch.setattr(tile_tasks, "_compute", replacing)
        assert "2001.tif was changed while it was being read" in refused("filter", **keys, out=tmp_path / "out")
    assert not list((tmp_path / "out").glob("*.tif"))
    (maps / "2001.tif").write_bytes(original)
    assert (read_series(run("filter", **keys, out=tmp_path / "out")) == expected).all()


@pytest.mark.parametrize("spelling", ["links to files", "link to the folder", "link as out", "vrt"])
def test_an_input_in_out_is_refused_however_it_is_spelt(tmp_path, refused, spelling):
    own = run("filter", maps=write_series(tmp_path / "maps", CUBE, nodata=0), chain=CHAIN, out=tmp_path / "own")
    before, links = read_raster(own / "2000.tif"), tmp_path / "links"
    keys = {"maps": links, "out": own}
    if spelling in ("link to the folder", "link as out"):
        links.symlink_to(own)
        keys = keys if spelling == "link to the folder" else {"maps": own / "*.tif", "out": links}
    else:
        links.mkdir()
        for path in own.glob("*.tif"):
            if spelling == "vrt":
                (links / f"{path.stem}.vrt").write_text(VRT.format(f"../own/{path.name}"))
            else:
                (links / path.name).symlink_to(path)
    assert "Choose another out=" in refused("filter", **keys, chain="theme")
    assert (read_raster(own / "2000.tif") == before).all()
