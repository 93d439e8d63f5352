import gzip
import io
import tarfile

import numpy as np
import pytest

from lulcnet.io import archives, decompression
from tests.making import read_series, run, write_scene

NUMBERS = np.random.default_rng(0).integers(8000, 20000, (6, 90, 70))


def pack(scene, path, prefix=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(path, "w:gz" if path.suffix.lower() == ".gz" else "w") as archive:
        for file in sorted(scene.iterdir()):
            member = tarfile.TarInfo(prefix + file.name)
            member.size = file.stat().st_size
            archive.addfile(member, io.BytesIO(file.read_bytes()))
    return path


@pytest.mark.parametrize("name", ["a, é [1].tar", "b.TAR.GZ"])
@pytest.mark.parametrize(
    "layout", [{}, {"tiled": True, "blockxsize": 16, "blockysize": 32, "bigtiff": "yes", "endianness": "big"}]
)
def test_an_archive_gives_what_its_folder_does(tmp_path, monkeypatch, name, layout):
    monkeypatch.setattr(decompression, "MARK_SPACING", 5000)
    scene = write_scene(tmp_path / "loose", NUMBERS, compress="deflate", **layout)
    packed = run("mosaic", scenes=pack(scene, tmp_path / name, "./in/"), tile=48, out=tmp_path / "a")
    np.testing.assert_array_equal(read_series(packed), read_series(run("mosaic", scenes=scene, out=tmp_path / "b")))


@pytest.mark.parametrize("suffix", [".tar", ".tar.gz"])
@pytest.mark.parametrize("prefix", ["../../escaped/", "{}/escaped/"])
def test_members_never_land_outside(tmp_path, monkeypatch, suffix, prefix):
    scene = write_scene(tmp_path / "loose", NUMBERS)
    archive = pack(scene, tmp_path / "deep" / "in" / f"a{suffix}", prefix.format(tmp_path))
    monkeypatch.chdir(archive.parent)
    before, out = set(tmp_path.rglob("*")), tmp_path / "deep" / "out"
    assert (read_series(run("mosaic", scenes=archive, bands="medians", out=out))[-1] == 1).all()
    assert all(path.is_relative_to(out) for path in set(tmp_path.rglob("*")) - before)


def test_links_in_an_archive_are_not_followed(tmp_path, refused):
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        for file in write_scene(tmp_path / "loose", NUMBERS).iterdir():
            link = tarfile.TarInfo(file.name)
            link.type, link.linkname = tarfile.SYMTYPE, str(file)
            archive.addfile(link)
    assert "holds no scenes" in refused("mosaic", scenes=tmp_path / "a.tar", out=tmp_path / "out")


def test_any_span_of_a_gzip_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr(decompression, "MARK_SPACING", 30_000)
    random = np.random.default_rng(0)
    contents = bytes(300_000) + random.integers(0, 40, 400_000, np.uint8).tobytes()
    (tmp_path / "a.gz").write_bytes(gzip.compress(contents[:500_001]) + gzip.compress(contents[500_001:]) + bytes(9))
    file = archives.SceneFile(tmp_path / "a.gz", "member", 0, len(contents), True)
    for start, length in zip(random.integers(0, 700_000, 60).tolist(), range(1, 90_000, 1500), strict=True):
        with file.reader() as read:
            assert read(start, length) + read(start // 2, 7) == contents[start:][:length] + contents[start // 2 :][:7]


@pytest.mark.parametrize("suffix", [".tar", ".tar.gz"])
def test_an_archive_cut_anywhere_is_refused(tmp_path, suffix):
    path = pack(write_scene(tmp_path, NUMBERS), tmp_path / f"a{suffix}")
    whole, last = path.read_bytes(), archives.list_archive(path)[-1]
    for size in (0, 100, len(whole) // 2, last.start - 512 if suffix == ".tar" else len(whole) - 4):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut short"):
            archives.list_archive(path)


def test_a_broken_archive_is_named_unless_it_is_not_needed(tmp_path, refused):
    write_scene(tmp_path / "in", NUMBERS)
    later = write_scene(tmp_path, NUMBERS, date="20210615")
    path = pack(later, tmp_path / "in" / f"{later.name}.tar.gz")
    path.write_bytes(path.read_bytes()[:5000])
    keys = {"scenes": tmp_path / "in", "out": tmp_path / "out"}
    assert path.name in refused("mosaic", **keys)
    assert (run("mosaic", years=2020, **keys) / "2020.tif").exists()
    assert "broken" in (run("mosaic", skip_broken=True, **keys) / "scenes.csv").read_text()
