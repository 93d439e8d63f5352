"""Plans of projects that fetch. Nothing here runs a stage, so no catalogue is asked."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from lulcnet.commands.call import resolve
from lulcnet.legends.legend import DEFAULT, load_legend
from lulcnet.project.keys import root_section
from lulcnet.project.planner import plan_project
from lulcnet.settings.parsing import ConfigValue, read_config
from tests.making import run, write_series

RIAU = Path(__file__).parents[2] / "examples" / "riau.yaml"


@pytest.fixture
def riau(tmp_path):
    write_series(tmp_path / "collection4", np.full((2, 8, 8), 3, np.uint8))
    return Path(shutil.copy(RIAU, tmp_path))


def planned(path, **keys):
    layers = [read_config(path), ConfigValue(keys)]
    return {s.folder: s.settings for s in plan_project(resolve("run", layers), root_section(layers), path, resolve)}


def test_the_riau_example_passes_its_checks_and_maps_all_13_classes(riau, capsys):
    run("run", config=riau, dry_run=True)
    assert "passed its checks" in capsys.readouterr().out and not (riau.parent / "siak").exists()
    targets = {settings.target for folder, settings in planned(riau).items() if folder.endswith("/model")}
    assert targets - {None} | {3, 13, 21, 25, 33} == set(load_legend(DEFAULT).by_code) - {27}


def test_fetch_and_mosaic_share_their_keys(riau):
    stages = planned(riau, **{"fetch.months": "11-2"})
    fetch, mosaic = stages["scenes"], stages["features"]
    assert (fetch.max_cloud, mosaic.months) == (80, (11, 12, 1, 2))
    assert fetch.area == mosaic.area and fetch.years == mosaic.years == tuple(range(1990, 2025))
    assert (mosaic.scenes, mosaic.dem) == ((fetch.out,), (fetch.out / "dem",))


def test_a_theme_with_its_own_season_gets_its_own_mosaics_and_widens_the_fetch(riau):
    stages = planned(riau, **{"mosaic.months": "4-9", "themes.rice.mosaic.months": "11-2"})
    own = stages["themes/rice/features"]
    assert len(stages["scenes"].months) == 12 and (own.months, own.max_cloud) == ((11, 12, 1, 2), 80)
    assert stages["themes/rice/model"].features == stages["themes/rice/raw"].features == (own.out,)
    assert stages["themes/urban/raw"].features == (stages["features"].out,)


def test_regions_hold_for_every_theme_that_does_not_opt_out(riau):
    stages = planned(riau, regions="r.gpkg", region_field="name", **{"themes.oil_palm.train.regions": "null"})
    assert (stages["themes/rice/model"].regions, stages["themes/rice/model"].region_field) == (Path("r.gpkg"), "name")
    assert stages["themes/oil_palm/model"].regions is None
