"""`run_jobs` and the output folder, with work whose result is known."""

import json
import shutil
from dataclasses import dataclass, field

import numpy as np
import pytest
import rasterio
from rasterio.crs import CRS
from rasterio.windows import Window

from lulcnet.accounting import current_accounts, keeping_accounts
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Grid
from lulcnet.io import raster_files as files
from lulcnet.io.band import NODATA, Band
from lulcnet.io.raster_reading import read_sampled
from lulcnet.io.raster_search import find_rasters
from lulcnet.io.raster_writing import Profile
from lulcnet.legends.legend import DEFAULT, load_legend
from lulcnet.messages import collected_notices
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.series.imagery import open_imagery
from lulcnet.series.maps import map_profile
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import Settings
from tests.making import TRANSFORM, patchy_cube, read_raster, read_series, write_raster, write_series

CUBE = patchy_cube(0, (2, 100, 150))
PROFILE = map_profile(load_legend(DEFAULT), "uint8", 0)


@dataclass
class Copy:
    cube: np.ndarray
    fail_after: int = 10**9
    most_pixels: int = 10**9
    done: list = field(default_factory=list)

    def __call__(self, tile):
        if len(self.done) >= self.fail_after:
            raise InputError("broken off")
        if tile.window.width * tile.window.height > self.most_pixels:
            raise MemoryError
        self.done.append(tile.window)
        part = self.cube[:, *tile.window.toslices()]
        return Result([part], np.column_stack(np.unique(part, return_counts=True)))


def copy(out, work=None, *, names=("2000", "2001"), profile=PROFILE, merge=True, family=None, job=(), **keys):
    work, settings = work or Copy(CUBE), Settings(out=out, device="cpu", **{"workers": 1} | keys)
    grid = Grid(CRS.from_epsg(32648), TRANSFORM, *work.cube.shape[:0:-1])
    products, inputs = (Product(names, profile, merge),), int(work.cube.sum())
    made = Job(name=names[0], grid=grid, work=work, inputs=inputs, products=products, tally_keys=1, **dict(job))
    with open_output(settings, "copy", family) as output:
        tally = run_jobs(output, Runner(settings), [made], "Copying")[made.name]
        with output.file("counts.csv") as staged:
            staged.write_text(str(tally.tolist()))
    return work.done, tally


def times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


@pytest.mark.parametrize("merge", [True, False])
@pytest.mark.parametrize("keys", [{}, {"tile": 64}, {"tile": 37, "workers": 3}])
def test_results_do_not_depend_on_the_tiles_and_a_rerun_touches_nothing(tmp_path, merge, keys):
    _, tally = copy(tmp_path, merge=merge, **keys)
    assert (read_series(tmp_path) == CUBE).all()
    assert tally.tolist() == np.column_stack(np.unique(CUBE, return_counts=True)).tolist()
    before = times(tmp_path)
    assert copy(tmp_path, merge=merge, **keys)[0] == [] and times(tmp_path) == before


@pytest.mark.parametrize("keys", [{}, {"tile": 32}, {"tile": 32, "merge": False}])
def test_pixels_are_accounted_for_whatever_the_tiles_and_again_on_a_rerun(tmp_path, keys):
    cube = CUBE.copy()
    cube[:, :, :70] = 0
    gaps = int((cube == 0).sum())
    for _ in range(2):
        with keeping_accounts():
            copy(tmp_path, Copy(cube), job={"covers": lambda window: window.col_off + window.width > 70}, **keys)
            account = current_accounts()["pixels of the result"]
        assert account == {"total": 30_000, "used": 30_000 - gaps, "left_out": {"nodata": gaps}}


def test_a_tile_that_runs_out_of_memory_is_done_in_quarters(tmp_path):
    assert len(copy(tmp_path, Copy(CUBE, most_pixels=4000))[0]) == 4 and (read_series(tmp_path) == CUBE).all()


def test_a_resumed_run_keeps_its_tiles_although_memory_has_changed(tmp_path):
    with pytest.raises(InputError, match="broken off"):
        copy(tmp_path, Copy(CUBE, fail_after=4), memory=1, job={"bytes_per_pixel": 4000})
    with pytest.raises(InputError, match="unfinished"):
        find_rasters([tmp_path], "maps")
    done, _ = copy(tmp_path, memory=10**11, job={"bytes_per_pixel": 4000})
    assert done == [Window(64, 64, 64, 36), Window(128, 64, 22, 36)] and (read_series(tmp_path) == CUBE).all()
    assert not list((tmp_path / ".lulcnet").rglob("*.tif"))


@pytest.mark.parametrize("merge", [True, False])
def test_tiles_of_other_inputs_are_never_reused(tmp_path, merge):
    with pytest.raises(InputError):
        copy(tmp_path, Copy(CUBE[::-1] // 3, fail_after=3), tile=64, merge=merge)
    assert len(copy(tmp_path, tile=64, merge=merge)[0]) == 6 and (read_series(tmp_path) == CUBE).all()


def test_one_tile_and_many_into_one_folder(tmp_path):
    for number, tile in enumerate([None, 64, 50, None]):
        copy(tmp_path, Copy(cube := CUBE + number), tile=tile, merge=False)
        assert (read_series(tmp_path) == cube).all()
        assert len(list(tmp_path.glob("tiles/*/*"))) == (12 if tile else 0)


def test_a_year_that_was_left_half_renewed_does_not_pass_for_whole(tmp_path):
    year = {"tile": 64, "merge": False, "family": "same"}
    copy(tmp_path, Copy(CUBE[:1]), names=("1999",), **year)
    copy(tmp_path, Copy(CUBE[:1]), names=("2000",), **year)
    with pytest.raises(InputError):
        copy(tmp_path, Copy(CUBE[1:], fail_after=2), names=("2000",), **year)
    copy(tmp_path, Copy(CUBE[1:]), names=("2001",), **year)
    assert sorted(path.name for path in tmp_path.glob("*.vrt")) == ["1999.vrt", "2001.vrt"]


@pytest.mark.parametrize("kept", [0, 100, -200, -1])
@pytest.mark.parametrize(("merge", "name", "tiles"), [(True, "2001.tif", 6), (False, "tiles/2001/r0_c64_64x64.tif", 1)])
def test_a_truncated_file_is_made_again(tmp_path, kept, merge, name, tiles):
    copy(tmp_path, tile=64, merge=merge)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:kept])
    other = (tmp_path / name.replace("2001", "2000")).stat().st_mtime_ns
    assert len(copy(tmp_path, tile=64, merge=merge)[0]) == tiles and (read_series(tmp_path) == CUBE).all()
    assert (tmp_path / name.replace("2001", "2000")).stat().st_mtime_ns == other


def test_the_users_files_are_neither_replaced_nor_removed(tmp_path):
    write_raster(tmp_path / "2001.tif", CUBE[0])
    with pytest.raises(InputError, match="not written by lulcnet"):
        copy(tmp_path)
    (tmp_path / "2001.tif").unlink()
    copy(tmp_path)
    theirs = write_raster(tmp_path / "2001.tif", CUBE[0, :5]).read_bytes()
    with pytest.raises(InputError, match=r"2001\.tif was changed after lulcnet wrote it"):
        copy(tmp_path)
    copy(tmp_path, Copy(CUBE[:1]), names=("2000",))
    assert (tmp_path / "2001.tif").read_bytes() == theirs
    (tmp_path / "counts.csv").write_text("my notes")
    with pytest.raises(InputError, match=r"counts\.csv was changed"):
        copy(tmp_path, Copy(CUBE[:1]), names=("2000",))


def test_a_copied_folder_and_a_sidecar_with_statistics_are_still_ours(tmp_path):
    copy(tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile)
    assert copy(tmp_path / "b")[0] == []
    with rasterio.open(tmp_path / "b" / "2000.tif") as dataset:
        dataset.stats()
    assert "STATISTICS" in (tmp_path / "b" / "2000.tif.aux.xml").read_text()
    assert copy(tmp_path / "b")[0] == []


def test_a_manifest_cannot_claim_files_outside_its_folder(tmp_path):
    copy(tmp_path / "out")
    (tmp_path / "notes.txt").write_text("mine")
    manifest = json.loads((path := tmp_path / "out" / "lulcnet.json").read_text())
    manifest["files"] |= {"../notes.txt": {}, str(tmp_path / "notes.txt"): {}}
    path.write_text(json.dumps(manifest))
    copy(tmp_path / "out")
    assert (tmp_path / "notes.txt").exists()


def test_a_folder_takes_one_run_and_one_command(tmp_path):
    with open_output(Settings(out=tmp_path), "other"), pytest.raises(InputError, match="Another lulcnet is writing"):
        copy(tmp_path)
    with pytest.raises(InputError, match="holds the results of 'lulcnet other'"):
        copy(tmp_path)


@pytest.mark.parametrize("merge", [True, False])
def test_tiles_outside_the_area_cost_nothing_in_this_stage_or_the_next(tmp_path, merge):
    cube = np.zeros((2, 1100, 1600), np.uint8)
    cube[:, 600:700, 1050:1200] = CUBE
    done, _ = copy(tmp_path, Copy(cube), tile=512, merge=merge, job={"covers": lambda w: cube[0][w.toslices()].any()})
    assert done == [Window(1024, 512, 512, 512)] and (read_series(tmp_path) == cube).all()
    maps = open_maps((tmp_path,), runner := Runner(Settings(out=tmp_path, tile=512)))
    assert [tile.window for tile in runner.tiles(maps.grid) if maps.covers(tile.window)] == done
    assert open_maps((tmp_path,), Runner(Settings(out=tmp_path, nodata="none"))).covers(Window(0, 0, 9, 9))


@pytest.mark.parametrize("tile", [None, 300])
def test_maps_are_cogs_with_overviews_of_real_classes(tmp_path, tile):
    copy(tmp_path, Copy(np.tile(CUBE, (1, 6, 7))[:, :, :1025]), tile=tile)
    with rasterio.open(tmp_path / "2000.tif") as dataset:
        assert dataset.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and dataset.compression.name == "deflate"
        assert dataset.overviews(1)[0] == 2 and dataset.colormap(1)[3] == (0x1F, 0x8D, 0x49, 255)
    with rasterio.open(tmp_path / "2000.tif", overview_level=0) as dataset:
        assert set(np.unique(dataset.read())) == set(np.unique(CUBE))


@pytest.mark.parametrize("keys", [{}, {"tile": 64}, {"tile": 64, "merge": False}])
def test_a_class_that_turns_up_late_reaches_the_legend(tmp_path, keys):
    cube = CUBE.copy()
    cube[1, 99, 149] = 200
    with collected_notices() as notices:
        copy(tmp_path, Copy(cube), **keys)
    assert len(notices) == 1 and "lacks the class 200" in notices[0]
    legend = open_maps((tmp_path,), Runner(Settings(out=tmp_path))).legend
    assert legend.by_code[200].name == "Class 200" and legend.name == DEFAULT


def test_a_nodata_tag_that_is_a_class_is_pointed_out(tmp_path):
    write_series(tmp_path, np.where(CUBE == 0, 3, CUBE), nodata=33)
    for nodata, count in ((None, 1), ("none", 0)):
        with collected_notices() as notices:
            maps = open_maps((tmp_path,), Runner(Settings(out=tmp_path, nodata=nodata)))
        assert sum("33 marks missing data" in text for text in notices) == count == (33 in maps.gaps)


def test_features_are_read_from_their_tiles_and_equal_gdals_reading(tmp_path, monkeypatch):
    profile = Profile("int16", NODATA, (Band("red <&>", 0.5), Band("nir")))
    out, holed = tmp_path / "a & b", {"covers": lambda window: window.col_off != 64}
    copy(out, Copy(CUBE.astype(np.int16)), names=("2000",), profile=profile, merge=False, tile=64, job=holed)
    with rasterio.open(out / "tiles/2000/r0_c0_64x64.tif") as tile:
        assert (tile.interleaving.name, tile.compression.name, tile.scales) == ("band", "zstd", (0.5, 1))
    expected, opened, real = read_raster(out / "2000.vrt"), [], rasterio.open
    monkeypatch.setattr(rasterio, "open", lambda path, **keys: opened.append(str(path)) or real(path, **keys))
    image = open_imagery((out,)).first
    assert image.bands["red <&>"].scale == 0.5 and not any("SimpleSource" in path for path in opened)
    assert (image.read(Window(50, 10, 90, 80), ["nir", "red <&>"]).stored == expected[::-1, 10:90, 50:140]).all()
    assert len(opened) == 5 and not any(path.endswith(".vrt") for path in opened)
    assert (read_sampled(image.files[0], [2], 20, 30) == expected[1:, 2::5, 2::5]).all()
    (out / "2000.vrt").write_text((out / "2000.vrt").read_text().replace("<SourceBand>2<", "<SourceBand>1<"))
    assert (open_imagery((out,)).first.read(Window(0, 0, 9, 9), ["nir"]).stored == CUBE[0, :9, :9]).all()


def test_a_missing_tile_is_named(tmp_path):
    copy(tmp_path, tile=64, merge=False)
    (tmp_path / "tiles/2000/r0_c0_64x64.tif").unlink()
    with pytest.raises(InputError, match=r"r0_c0_64x64\.tif, which is missing"):
        files.read_header(tmp_path / "2000.vrt")
