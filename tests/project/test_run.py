import json
import re

import numpy as np
import pytest
import yaml

import lulcnet
from tests.making import read_series, run, write_series
from tests.project.small_project import COVER, PROJECT, add_year, write_labels

THEME = ["themes/basic/model", "themes/basic/raw", "themes/basic/maps"]


def times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.suffix in (".tif", ".vrt")}


def test_a_second_run_redoes_only_what_an_edit_has_outdated(config, redone, monkeypatch):
    out = config.parent / "results"
    assert redone() == ["features", *THEME, "maps"]
    assert np.array_equal(read_series(out / "maps"), [COVER] * 3)
    assert json.loads((out / "lulcnet.json").read_text())["complete"]
    assert redone(workers=1, tile=16) == []
    assert redone(**{"filter.chain": "integrated"}) == ["maps"]
    (out / "themes/basic/raw/2019.tif").unlink()
    assert redone() == ["themes/basic/raw", "maps"]  # the same bytes again, and then the default chain
    write_labels(config.parent, [3, 13, 33])
    assert redone() == [*THEME, "maps"]
    assert np.array_equal(read_series(out / "maps")[0], np.where(COVER == 21, 13, COVER))
    before = times(out)
    monkeypatch.chdir(config.parent)
    assert lulcnet.run(config="project.yaml").resolve() == out
    assert times(out) == before


def test_adding_or_dropping_a_year_keeps_the_other_mosaics(config, redone):
    out = config.parent / "results"
    redone()
    before = times(out / "features")
    add_year(config.parent, 2021)
    redone(years="2018-2021")
    assert before.items() < times(out / "features").items() and len(read_series(out / "maps")) == 4
    redone(years="2019-2021")
    assert sorted(path.stem for path in (out / "maps").glob("*.tif")) == ["2019", "2020", "2021"]


def test_a_dry_run_prints_the_plan_and_writes_nothing(config, redone, capsys):
    run("run", config=config, dry_run=True)
    assert "5 of 5 stages" in capsys.readouterr().out and not (config.parent / "results").exists()
    redone()
    run("run", config=config, dry_run=True, **{"themes.basic.filter.chain": "gap_fill"})
    plan = capsys.readouterr().out
    assert re.search(r"themes/basic/maps +filter +its settings changed", plan) and "2 of 5 stages" in plan


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"filtre.chain": "theme"}, "Did you mean filter?"),
        ({"filter.chian": "theme"}, "in filter: There is no key chian. Did you mean chain?"),
        ({"filter.chain": "colection41"}, "Did you mean collection41?"),
        ({"filter.canopy_height": "nowhere.tif"}, "nowhere.tif does not exist"),
        ({"filter.maps": "other"}, "run sets maps itself"),
        ({"filter": "theme"}, "takes keys and values"),
        ({"mosaic.bands": "red_medain"}, "Did you mean red_median?"),
        ({"mosaic.bands": "slope"}, "Give the mosaic a dem"),
        ({"themes.basic.train.target": 35}, "No label is of target=35"),
        ({"version": 3, "unknown": "key"}, "from a newer lulcnet"),
        ({"deforestation.zones": "{folder}/labels.gpkg", "deforestation.zone_field": "id"}, "has no column id"),
        ({"mosaic": "false"}, "cannot be false"),
        ({"themes.basic.train.label_field": "cod"}, "has no column cod"),
        ({"themes.basic.train.bands": "ndvi_median"}, "The mosaic will not have the band ndvi_median"),
        ({"themes.basic.train.remap": "basics"}, "no remap=basics"),
        ({"themes.basic.trian.seed": 1}, "Did you mean train?"),
        ({"themes.palm.train.per_class": 5}, "in themes.palm.train: There is nothing to learn from"),
        ({"themes.palm.filter.chain": "theme"}, "Give just one of"),
        ({"themes.a/b.maps": "maps"}, "cannot name a theme"),
        ({"fetch": "{}"}, "both fetch and scenes"),
        ({"stats.zones": "{folder}/labels.gpkg", "stats.zone_field": "name"}, "has no column name"),
        ({"transitions.periods": "2010-2020"}, "the maps have 2018-2020"),
        ({"assess": "{}"}, "nothing to compare"),
        ({"legend": "mapbiomas"}, "no legend named mapbiomas"),
    ],
)
def test_a_fault_anywhere_is_found_before_any_work(config, refused, keys, words):
    keys = {name: str(value).replace("{folder}", str(config.parent)) for name, value in keys.items()}
    message = refused("run", config=config, **keys)
    assert words in message and not (config.parent / "results").exists()


def test_no_project_file_is_refused(refused):
    assert "config=project.yaml" in refused("run")


def test_a_stage_that_is_no_longer_asked_for_is_set_aside_and_comes_back(config, redone):
    out = config.parent / "results"
    asked = {"assess.reference": write_series(config.parent / "truth", [COVER] * 3, 2018)}
    assert redone(**asked)[-1] == "accuracy"
    assert redone() == []
    assert not (out / "accuracy").exists() and (out / "unused/accuracy/accuracy.csv").exists()
    assert redone(**asked) == []
    assert (out / "accuracy/accuracy.csv").exists() and not (out / "unused").exists()


def test_a_theme_may_come_from_a_trained_model_or_from_finished_maps(config, redone):
    redone()
    first = config.parent / "results"
    own = {name: False for name, value in PROJECT.items() if value is False} | {"filter": False}
    themes = {"checkpoint": {"infer": {"checkpoint": "results/themes/basic/model"}}, "maps": {"maps": "results/maps"}}
    for name, theme in themes.items():
        config.write_text(yaml.safe_dump(own | {"out": name, "features": "results/features", "themes": {name: theme}}))
        assert not {"features", f"themes/{name}/model"} & set(redone())
        assert np.array_equal(read_series(config.parent / name / "maps"), read_series(first / "maps"))
