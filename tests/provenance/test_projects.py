"""A whole project is up to date wherever it is copied, and checking it costs in proportion to its files."""

import cProfile
import pstats
import re
import shutil

import yaml

from benchmarks.bench_growth import many_files
from tests.making import run
from tests.project.small_project import PROJECT, add_year, write_labels


def test_a_copied_project_redoes_no_stage_with_or_without_its_times(tmp_path, capsys):
    first = tmp_path / "first"
    for year in (2018, 2019, 2020):
        add_year(first, year)
    write_labels(first, [3, 21, 33])
    (first / "project.yaml").write_text(yaml.safe_dump({name: keys for name, keys in PROJECT.items() if keys}))
    run("run", config=first / "project.yaml")
    for copy in (shutil.copy2, shutil.copyfile):
        elsewhere = shutil.copytree(first, tmp_path / copy.__name__, copy_function=copy)
        capsys.readouterr()
        run("run", config=elsewhere / "project.yaml")
        states = re.findall(r"^\[\d+/\d+\] \w+ into \S+: (.*)$", capsys.readouterr().out, re.MULTILINE)
        assert len(states) >= 9 and set(states) == {"up to date"}


def test_a_dry_run_of_ten_times_the_files_makes_at_most_twelve_times_the_calls(tmp_path):
    def calls(keys):
        with cProfile.Profile() as profile:
            run("run", **keys)
        return pstats.Stats(profile).total_calls

    one, few, many = (many_files(tmp_path / str(tiles), tiles) for tiles in (1, 4, 31))
    calls(one)  # it also imports
    fixed = calls(one)
    assert calls(many) - fixed <= 12 * (calls(few) - fixed)
