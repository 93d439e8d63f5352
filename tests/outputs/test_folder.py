"""What an output folder keeps of the user's, and how it takes damage."""

import json
import shutil
from xml.etree.ElementTree import parse

import pytest
import rasterio

from lulcnet.errors import InputError
from lulcnet.outputs.atomic import staging
from lulcnet.outputs.folder import open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.settings.keys import Settings
from tests.outputs.test_jobs import CUBE, PROFILE, Copy, copy

WRONG_VALUES = ["text", [5], {"a": 5}, None]


@pytest.mark.parametrize("cube", [CUBE, CUBE[::-1] // 3], ids=["same inputs", "other inputs"])
def test_a_tile_that_was_edited_by_hand_stops_the_run(tmp_path, cube):
    copy(tmp_path, tile=64, merge=False)
    tile = tmp_path / "tiles/2001/r0_c64_64x64.tif"
    with rasterio.open(tile, "r+") as dataset:
        dataset.write(dataset.read() * 0 + 33)
    edited = tile.read_bytes()
    with pytest.raises(InputError, match=r"r0_c64_64x64\.tif was changed after lulcnet wrote it"):
        copy(tmp_path, Copy(cube), tile=64, merge=False)
    assert tile.read_bytes() == edited


def test_a_map_has_a_style_of_its_legends_classes_which_the_user_may_change_or_delete(tmp_path):
    copy(tmp_path)
    entries = {int(entry.get("value")): entry.attrib for entry in parse(tmp_path / "2000.qml").iter("paletteEntry")}
    assert entries.keys() == PROFILE.class_names.keys()
    assert (entries[3]["label"], entries[3]["color"]) == ("Forest Formation", "#1f8d49")
    (tmp_path / "2000.qml").write_text("my style")
    (tmp_path / "2001.qml").unlink()
    assert copy(tmp_path)[0] == []
    copy(tmp_path, Copy(CUBE[::-1] // 3))
    assert (tmp_path / "2000.qml").read_text() == "my style" and (tmp_path / "2001.qml").exists()


def test_files_that_are_set_aside_outlast_later_runs(tmp_path):
    for number in (1, 2, 3):
        with open_output(Settings(out=tmp_path), "train") as output:
            assert output.set_aside("model", "earlier") == (tmp_path / f"earlier/{number - 1}" if number > 1 else None)
            with output.file("checkpoints/last", "", "model") as staged:
                staged.write_text(str(number))
            output.finish("model", ["checkpoints/last"])
    found = {path.relative_to(tmp_path).parts[:-2]: path.read_text() for path in tmp_path.rglob("last")}
    assert found == {(): "3", ("earlier", "1"): "1", ("earlier", "2"): "2"}


def test_other_years_stay_when_their_source_has_moved_but_not_when_it_is_another(tmp_path):
    def add(year, source):
        source.mkdir(parents=True, exist_ok=True)
        copy(tmp_path / "out", Copy(CUBE[:1]), names=(year,), family=fingerprint_of(source))
        return sorted(path.stem for path in (tmp_path / "out").glob("*.tif"))

    add("2000", tmp_path / "a/scenes")
    (tmp_path / "a").rename(tmp_path / "b")
    assert add("2001", tmp_path / "b/scenes") == ["2000", "2001"]
    assert add("2002", tmp_path / "c/scenes") == ["2002"]


def _places(value, path=()):
    if isinstance(value, dict):
        for name in value if path != ("files",) else list(value)[1:2]:
            if path not in (("settings",), ("versions",)):
                yield (*path, name)
                yield from _places(value[name], (*path, name))


def test_no_damaged_field_of_a_manifest_gives_a_traceback(tmp_path):
    small = Copy(CUBE[:1, :9, :9])
    copy(tmp_path / "whole", small, names=("2000",))
    text, outcomes = (tmp_path / "whole/lulcnet.json").read_text(), set()
    for number, (*parents, name) in enumerate(_places(json.loads(text))):
        for wrong in (5, WRONG_VALUES[number % len(WRONG_VALUES)]):
            manifest = holder = json.loads(text)
            for parent in parents:
                holder = holder[parent]
            holder[name] = wrong
            out = shutil.copytree(tmp_path / "whole", tmp_path / "out", dirs_exist_ok=True)
            (out / "lulcnet.json").write_text(json.dumps(manifest))
            try:
                copy(out, small, names=("2000",))
                outcomes.add("done")
            except InputError:
                outcomes.add("refused")
    assert outcomes == {"done", "refused"}


def test_a_librarys_own_error_for_a_full_disk_is_one_message_but_a_bug_is_not_hidden(tmp_path):
    with pytest.raises(InputError, match=r"a\.gpkg cannot be written.*disk is full"), staging(tmp_path, "a.gpkg"):
        raise RuntimeError("sqlite3_exec(COMMIT) failed: database or disk is full")
    with pytest.raises(ZeroDivisionError), staging(tmp_path, "a.gpkg"):
        raise ZeroDivisionError
