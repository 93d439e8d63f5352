"""Extending a published collection, handing a project over, and themes with several models or no stored features."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.making import patchy_cube, read_series, run, write_series
from tests.project.small_project import COVER, PROJECT, add_year

NO_TABLES = dict.fromkeys(("transitions", "deforestation", "stats", "report"), False)


@pytest.mark.parametrize("keeping", [{"filter.keep_years": "2000-2004"}, {"published": "results"}])
def test_kept_years_stay_as_they_were_published(tmp_path, monkeypatch, keeping):
    monkeypatch.chdir(tmp_path)
    cube = patchy_cube(3, (6, 40, 40), noise=0.2)
    write_series(tmp_path / "raw", cube, nodata=0)
    project = {
        "years": "2000-2004",
        "themes": {"basic": {"maps": "raw", "filter": False}},
        "filter": {"chain": "theme"},
    }
    (tmp_path / "project.yaml").write_text(yaml.safe_dump(project | NO_TABLES))
    run("run", config="project.yaml")
    published = read_series("results/maps")
    assert (published != cube[:5]).any()
    for chain in ("theme", "[gap_fill]"):
        run("run", config="project.yaml", years="2000-2005", **keeping, **{"filter.chain": chain})
        extended = read_series("results/maps")
        np.testing.assert_array_equal(extended[:5], published)
        assert len(extended) == 6 and (extended[5] != cube[5]).any()


def test_a_published_collection_is_extended_without_its_scenes(config, redone):
    folder = config.parent
    redone()
    (folder / "results").rename(folder / "collection_1")
    shutil.rmtree(folder / "scenes")
    add_year(folder, 2021)
    assert redone(published=folder / "collection_1", years="2018-2021")
    assert [path.stem for path in (folder / "results/features").glob("*.vrt")] in (["2021"], [])
    assert (read_series(folder / "results/maps") == np.stack([COVER] * 4)).all()


@pytest.mark.parametrize("left_behind", [["scenes"], ["scenes", "results/features", "labels.gpkg"]])
def test_a_colleague_without_the_scenes_redoes_the_tables(config, redone, refused, tmp_path, capsys, left_behind):
    redone()
    handed = shutil.copytree(config.parent, tmp_path / "handed", copy_function=shutil.copyfile)
    for name in left_behind:
        shutil.rmtree(handed / name) if (handed / name).is_dir() else (handed / name).unlink()
    run("run", config=handed / "project.yaml", stats="true", report="true")
    assert "scenes is missing" in capsys.readouterr().err
    assert pd.read_csv(handed / "results/stats/coverage.csv")["pixels"].tolist() == [360] * 9
    assert (handed / "results/report.html").exists()
    assert "does not exist" in refused("run", config=handed / "project.yaml", years="2018-2021")


def test_each_span_of_years_gets_its_model_and_the_step_is_reported(config, redone):
    spans = {"2018-2019": {}, 2020: {"mosaic": {"bands": "basic"}, "train": {"remap": {3: 3, 21: 3, 33: 33}}}}
    theme = PROJECT["themes"]["basic"] | {"by_years": spans, "filter": False}
    config.write_text(yaml.safe_dump(PROJECT | {"themes": {"basic": theme}, "filter": False}))
    redone()
    steps = pd.read_csv(config.parent / "results/joins.csv").set_index("class")
    assert steps["step"].to_dict() == pytest.approx({3: 32.4, 21: -32.4, 33: 0}, abs=0.1)  # 360 pixels of 0.09 ha
    assert set(steps["year_after"]) == {2020} and set(steps["usual_change"]) == {0}


def test_unkept_features_give_the_same_maps_and_follow_their_scenes(config, redone):
    themes = PROJECT["themes"] | {"water": {"train": PROJECT["themes"]["basic"]["train"] | {"target": 33}}}
    config.write_text(
        yaml.safe_dump(PROJECT | {"themes": themes, "years": None, "mosaic": {"bands": "medians", "keep": False}})
    )
    order, results = redone(), config.parent / "results"
    assert order.index("themes/water/raw") == order.index("themes/basic/raw") + 1
    assert not list((results / "features").rglob("*.tif"))
    assert (read_series(results / "maps") == COVER).all() and redone() == []
    add_year(config.parent, 2021)
    redone()
    assert len(read_series(results / "maps")) == 4


def test_edits_in_a_themes_chain_get_a_notice(config, capsys):
    theme = PROJECT["themes"]["basic"] | {"filter": {"chain": [{"correct": {"edits": "labels.gpkg"}}]}}
    config.write_text(yaml.safe_dump(PROJECT | {"themes": {"basic": theme}}))
    run("run", config=config, dry_run=True)
    assert "can undo the edits of themes.basic.filter" in capsys.readouterr().err
