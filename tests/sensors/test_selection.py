import json

import numpy as np

from tests.making import read_features, run, write_scene
from tests.sensors.products import write_hls, zip_up

NUMBERS = np.full((6, 4, 4), 10_000)


def test_level_2_numbers_above_the_valid_maximum_are_missing(tmp_path):
    numbers = NUMBERS.copy()
    numbers[0, 0] = [65_535, 65_456, 65_455, 10_000]
    bands = read_features(
        run("mosaic", scenes=write_scene(tmp_path, numbers), bands="blue_max", out=tmp_path / "out"), 2020
    )
    np.testing.assert_allclose(bands["blue_max"][0], [np.nan, np.nan, 1, 0.075])


def test_every_scene_is_accounted_for(tmp_path):
    for date in ("20190615", "20200115", "20200615", "20200701"):
        write_scene(tmp_path / "in", NUMBERS, date=date)
    write_scene(tmp_path / "in", NUMBERS, processed="20210101")
    next(write_scene(tmp_path / "in", NUMBERS, date="20200801").glob("*B4*")).unlink()
    keys = {"years": 2020, "months": "4-9", "skip_broken": True, "bands": "medians"}
    out = run("mosaic", scenes=tmp_path / "in", out=tmp_path / "out", **keys)
    left_out = {"not in years=": 1, "not in months=": 1, "reprocessed": 1, "broken": 1}
    assert json.loads((out / "lulcnet.json").read_text())["accounting"]["scenes"] == {
        "total": 6,
        "used": 2,
        "left_out": left_out,
    }


def test_other_zips_beside_landsat_stay_closed(tmp_path):
    scene = write_scene(tmp_path / "in", NUMBERS)
    (tmp_path / "in" / "roads.zip").write_text("cut short")
    other = write_scene(tmp_path / "other", NUMBERS, date="20200701")
    archive = zip_up(other, tmp_path / "in" / f"{other.name}.zip")
    for scenes, used in ((scene.parent, scene), (archive, other)):
        table = (run("mosaic", scenes=scenes, bands="red_median", out=tmp_path / "out") / "scenes.csv").read_text()
        assert table.count("LC08") == 1 and used.name in table


def test_hls_beside_the_landsat_that_it_was_made_from(tmp_path, capsys):
    write_scene(tmp_path / "in", NUMBERS)
    write_hls(tmp_path / "in", "HLS.L30.T48NUF.2020167T031000.v2.0")
    run("mosaic", scenes=tmp_path / "in", bands="red_median", out=tmp_path / "out")
    assert "count twice" in capsys.readouterr().err
