"""A country's mosaics take days, so those of the first release must stay up to date."""

import json
import os
import tarfile
from pathlib import Path
from unittest.mock import create_autospec

import pytest

from lulcnet.provenance import fingerprints
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.keys import Box, Metres, SceneFilters
from lulcnet.sensors.landsat.scenes import LandsatScene
from tests.making import run

ARCHIVE = Path(__file__).parents[1] / "release" / "version_1.tar.xz"


@pytest.mark.parametrize(
    ("keys", "stored", "is_kept"),
    [
        ({}, "ced6b37b1284cc2a0b8b", True),
        ({"bands": "red_median", "crs": "EPSG:4326", "resolution": 0.001}, "3f737f4f2971c295e3ee", True),
        ({"drop": "cloud"}, "ced6b37b1284cc2a0b8b", False),
    ],
)
def test_its_fingerprints_still_match(tmp_path, monkeypatch, keys, stored, is_kept):
    """The code of commit 273ea10 gave these fingerprints, for these scenes in /data/scenes with this time."""
    with tarfile.open(ARCHIVE) as archive:
        scenes = [member for member in archive if member.name.startswith("scenes/") and "_2019" in member.name]
        archive.extractall(tmp_path, scenes, filter="data")
    for path in (tmp_path / "scenes").iterdir():
        os.utime(path, (1_700_000_000, 1_700_000_000))
    hash_of = fingerprints._hash
    monkeypatch.setattr(fingerprints, "_hash", lambda text: hash_of(text.replace(str(tmp_path), "/data")))
    out = run("mosaic", scenes=tmp_path / "scenes", out=tmp_path / "out", **keys)
    manifest = (out / "lulcnet.json").read_text()
    (out / "lulcnet.json").write_text(
        manifest.replace(json.loads(manifest)["files"]["2019.tif"]["fingerprint"], stored)
    )
    masks = create_autospec(LandsatScene.masks, side_effect=LandsatScene.masks)
    monkeypatch.setattr(LandsatScene, "masks", masks)
    run("mosaic", scenes=tmp_path / "scenes", out=out, **keys)
    assert masks.called != is_kept


def test_a_buffered_area_keeps_the_spelling_of_its_crs():
    """That text is a part of the fingerprint, and the first release wrote it in version 2 of WKT."""
    area = load_area(SceneFilters(area=Box((103.2, 0.5, 103.3, 0.6)), buffer=Metres(100)))
    assert area.crs.startswith("PROJCRS[")
