"""Folders that the first release wrote are up to date for this one.

``first_release.tar.xz`` holds what ``tests/release/program.py`` made with version 0.1.0, without the networks, the SVM
and the likelihood classifier. That release knew a file by its path and its time in nanoseconds, so both are restored.
"""

import contextlib
import os
import shutil
import tarfile
from pathlib import Path

import geopandas as gpd
import pytest

import lulcnet
from lulcnet.outputs import tile_tasks
from lulcnet.provenance import fingerprints

MADE_IN = "/tmp/lulcnet-0.1.0"
BANDS = ["red_median", "nir_median", "swir1_median", "ndvi_stdDev", "green_entropy"]
LABELS = {"features": "features", "labels": "labels.gpkg", "label_field": "code"}
CHAIN = ["theme", {"spatial": {"min_pixels": 3}}]
STEPS = {
    "features": ("mosaic", {"scenes": "scenes", "years": "2019-2023", "bands": BANDS}),
    "tiled_features": ("mosaic", {"scenes": "scenes", "years": [2019], "bands": "medians", "tile": 16}),
    "samples": ("sample", LABELS | {"per_class": 30}),
    "model_from_samples": ("train", {"samples": "samples", "model": "likelihood", "logger": "csv"}),
    "models/forest": ("train", LABELS | {"model": {"kind": "forest", "trees": 7, "min_leaf": 2}, "logger": "csv"}),
    "raw/forest": (
        "infer",
        {"checkpoint": "models/forest", "features": "features", "confidence": True, "precision": 32},
    ),
    "maps": ("filter", {"maps": "raw/forest", "chain": CHAIN}),
    "integrated": ("integrate", {"maps": "maps", "themes": ["truth"], "prevalence": [35]}),
    "transitions": ("transitions", {"maps": "maps", "periods": "whole"}),
    "deforestation": ("deforestation", {"maps": "maps", "history": "maps"}),
    "stats": ("stats", {"maps": "maps", "zones": "zones.gpkg", "zone_field": "name"}),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    root = tmp_path.resolve() / "first"
    with tarfile.open(Path(__file__).with_name("first_release.tar.xz")) as archive:
        archive.extractall(root, filter="data")
        for member in archive:
            os.utime(root / member.name, ns=(int(member.pax_headers["mtime"].replace(".", "")),) * 2)
    hash_of = fingerprints._hash
    monkeypatch.setattr(fingerprints, "_hash", lambda text: hash_of(text.replace(str(root), MADE_IN)))
    monkeypatch.chdir(root)
    return root


@pytest.fixture
def jobs_run(monkeypatch):
    names, compute = set(), tile_tasks._compute
    monkeypatch.setattr(tile_tasks, "_compute", lambda job, tile: names.add(job.name) or compute(job, tile))
    return names


def results(folder):
    suffixes = ".tif", ".vrt", ".parquet", ".safetensors", ".gpkg"
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.suffix in suffixes}


def rerun(out):
    command, keys = STEPS[out]
    return getattr(lulcnet, command)(**keys, device="cpu", workers=1, out=out)


@pytest.mark.parametrize("out", STEPS)
def test_a_command_redoes_nothing(folder, jobs_run, out):
    before = results(folder / out)
    rerun(out)
    assert before.items() <= results(folder / out).items() and jobs_run <= {"counts"}


def test_a_design_gets_the_newer_files_and_keeps_its_points(folder):
    before = gpd.read_file("design/sample.gpkg")
    after = gpd.read_file(lulcnet.design(maps="maps", years=2023, size=40, out="design") / "sample.gpkg")
    assert after.geometry.equals(before.geometry) and after["id"].tolist() == before["id"].tolist()


def test_a_project_redoes_nothing_and_can_then_be_moved(folder, jobs_run):
    before = results(folder / "project")
    lulcnet.run(config="project.yaml")
    assert before.items() <= results(folder / "project").items() and jobs_run <= {"counts"}
    moved = shutil.copytree(folder, folder.with_name("moved"), copy_function=shutil.copyfile)
    before = results(moved)
    with contextlib.chdir(moved):
        lulcnet.run(config="project.yaml")
    assert results(moved) == before


def test_a_sidecar_that_the_first_release_overlooked_outdates_its_result(folder, jobs_run):
    nodata = '<PAMDataset><PAMRasterBand band="1"><NoDataValue>35</NoDataValue></PAMRasterBand></PAMDataset>'
    (folder / "truth/2020.tif.aux.xml").write_text(nodata)
    rerun("integrated")
    assert jobs_run
