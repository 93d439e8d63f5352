"""The README's commands run, and what the docs name exists."""

import inspect
import re
import shlex
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_type_hints

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from gpu_check.__main__ import DEFAULTS as GPU_CHECK_KEYS
from lulcnet.api.trained_model import TrainedModel
from lulcnet.cli.main import keys_of, main
from lulcnet.commands.call import resolve
from lulcnet.commands.table import COMMANDS, settings_class
from lulcnet.postprocess.steps import STEPS
from lulcnet.settings.parsing import ConfigValue, alternatives
from tests.making import CRS, TRANSFORM, read_series, write_scene
from tests.manual.pages import PAGES as MANUAL
from tests.manual.pages import ROOT, name_of

PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("*.md")) - {ROOT / "README.md"}), *MANUAL]
GROUPS = {"config", "experiment", "debug", "trust_code"}
"""Keys that are resolved before the settings are."""
LIBRARY_KEYWORDS = inspect.signature(TrainedModel.predict).parameters


def commands_in(text):
    """The arguments of each ``lulcnet`` line in a code block."""
    lines = re.findall(r"^(?: {4})?lulcnet +([a-z-]+ .*)$", text.replace("\\\n", " "), re.MULTILINE)
    return [words for line in lines if (words := shlex.split(line, comments=True))[0] in COMMANDS]


def keys_in(cls, prefix=""):
    for item in fields(cls):
        yield (name := prefix + item.name.rstrip("_"))
        for section in filter(is_dataclass, alternatives(get_type_hints(cls)[item.name])):
            yield from keys_in(section, f"{name}.")


def test_the_readmes_commands_map_an_area(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth, random = np.repeat([[3, 21]], 20, axis=1).repeat(40, axis=0), np.random.default_rng(0)
    for year in (2018, 2019, 2020):
        write_scene(Path("scenes"), random.normal(9000 + 200 * truth, 100, (6, 40, 40)), date=f"{year}0615")
    corners = [(left, top) for left in (2, 25) for top in (2, 25)]
    boxes = [shapely.box(*TRANSFORM @ (left, top + 9), *TRANSFORM @ (left + 9, top)) for left, top in corners]
    shapes = gpd.GeoDataFrame({"code": [3, 3, 21, 21], "name": list("abcd")}, geometry=boxes, crs=CRS)
    for name in ("labels.gpkg", "districts.gpkg", "area.gpkg"):
        shapes.to_file(name)
    shown = commands_in(PAGES[0].read_text("utf-8"))
    assert len(shown) >= 7
    for command, *arguments in shown:
        if command == "fetch":  # its own tests run it, against a local catalogue
            resolve(command, [ConfigValue(keys_of(arguments))])
        else:
            assert main([command, *arguments]) == 0
    assert (read_series("maps") == truth).all()
    assert pd.read_csv("statistics/coverage.csv")["pixels"].tolist() == [81] * 12
    assert Path("report/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_key_that_a_page_names_exists(page):
    text = page.read_text("utf-8")
    own = {command: {*keys_in(settings_class(command)), *GROUPS} for command in COMMANDS}
    for command, *arguments in commands_in(text):
        named = {argument.partition("=")[0] for argument in arguments if re.match("(?!hydra[./]).*=", argument)}
        assert {name for name in named if command != "run" or "." not in name} <= own[command], (command, arguments)
    spans = " ".join(re.findall(r"`([^`\n]+)`", re.sub(r"```.*?```", "", text, flags=re.DOTALL)))
    named = set(re.findall(r"(?<![\w.-])([a-z][a-z_.\d]*)=(?!=)", spans))
    known = {
        *(key for keys in own.values() for key in keys),
        *(key for step in STEPS.values() for key in keys_in(step)),
    }
    others = {"sep", "weights_only", *GPU_CHECK_KEYS, *LIBRARY_KEYWORDS}  # the first two are Excel's and torch's
    assert {name for name in named - known - others if not name.startswith("themes.")} == set()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in {re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings}, anchor
