import re
import shutil

import pytest
import yaml

from tests.making import run
from tests.project.small_project import PROJECT, add_year, write_labels


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for year in (2018, 2019, 2020):
        add_year(folder, year)
    write_labels(folder, [3, 21, 33])
    return folder


@pytest.fixture
def config(inputs, tmp_path):
    path = shutil.copytree(inputs, tmp_path / "my [project], é") / "project.yaml"
    path.write_text(yaml.safe_dump(PROJECT))
    return path


@pytest.fixture
def redone(config, capsys):
    """Runs the project, and gives the folders of the stages that were called."""

    def again(**keys):
        capsys.readouterr()
        run("run", config=config, **keys)
        lines = re.findall(r"^\[\d+/\d+\] \w+ into (\S+): (.*)$", capsys.readouterr().out, re.MULTILINE)
        assert lines
        return [folder for folder, state in lines if state != "up to date"]

    return again
