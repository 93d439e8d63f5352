import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from tests.making import TRANSFORM, run, write_raster, write_series

DOUBTS = [(20, 30), (70, 100), (75, 15)]


@pytest.fixture
def raw(tmp_path):
    rows, cols = np.indices((90, 120))
    plane = np.min([30 + 10 * n + 2 * np.hypot(rows - r, cols - c) for n, (r, c) in enumerate(DOUBTS)], axis=0)
    confidence = np.stack([plane + 5, plane]).clip(0, 100).astype(np.uint8)
    confidence[:, :5] = 255
    write_series(tmp_path / "raw" / "confidence", confidence, nodata=255)
    return write_series(tmp_path / "raw", np.where(confidence == 255, 0, np.where(cols < 60, 3, 21)).astype(np.uint8))


def proposed(out, **keys):
    frame = gpd.read_file(run("sample", out=out, **keys) / "uncertain.gpkg")
    cols, rows = np.floor(~TRANSFORM @ (frame.geometry.x.to_numpy(), frame.geometry.y.to_numpy())).astype(int)
    return frame, list(zip(rows.tolist(), cols.tolist(), strict=True))


def test_each_trough_of_confidence_gets_one_place(raw, tmp_path):
    frame, places = proposed(tmp_path / "out", uncertain=raw, count=3, spacing=30)
    assert places == DOUBTS
    assert frame["confidence"].tolist() == [0.3, 0.4, 0.5] and frame["predicted"].tolist() == [3, 21, 3]
    assert set(frame["year"]) == {2001} and frame["class"].isna().all()


def test_places_keep_apart_and_do_not_depend_on_the_tiles(raw, tmp_path):
    _, places = proposed(tmp_path / "a", uncertain=raw, count=25, spacing=9)
    assert len(places) == 25 and pdist(places).min() >= 9 and min(row for row, _ in places) >= 5
    assert proposed(tmp_path / "b", uncertain=raw, count=25, spacing=9, tile=13)[1] == places


def test_labelled_proposals_are_labels_and_are_never_overwritten_or_proposed_again(raw, tmp_path, refused):
    frame, _ = proposed(tmp_path / "out", uncertain=raw, count=3, spacing=30)
    frame["class"] = [3, 35, None]
    frame.to_file(path := tmp_path / "out" / "uncertain.gpkg")
    assert "has been labelled" in refused("sample", uncertain=raw, out=tmp_path / "out")
    features = write_raster(tmp_path / "features" / "2001.tif", np.ones((90, 120), np.int16))
    samples = run("sample", features=features, labels=path, out=tmp_path / "samples") / "samples.parquet"
    assert pd.read_parquet(samples)["class"].tolist() == [3, 35]
    _, places = proposed(tmp_path / "next", uncertain=raw, labels=path, count=3, spacing=30)
    assert set(places) & set(DOUBTS) == {DOUBTS[2]}


def test_maps_without_confidence_are_refused(tmp_path, refused):
    maps = write_series(tmp_path / "raw", np.full((1, 9, 9), 3, np.uint8))
    assert "confidence=true" in refused("sample", uncertain=maps, out=tmp_path / "out")
