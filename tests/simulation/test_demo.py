import re

import numpy as np
import pandas as pd
import pytest

from tests.making import read_series, run


def test_the_printed_accuracy_is_that_of_the_maps_and_the_filters_raise_it(demo):
    assert "simulated" in demo.printed.splitlines()[0]
    before, after = (float(re.search(rf"{when} filtering: ([\d.]+)%", demo.printed)[1]) for when in ("before", "after"))
    truth, maps = read_series(demo.folder / "simulated/truth"), read_series(demo.folder / "maps")
    seen = read_series(demo.folder / "themes/basic/raw") != 0
    assert after == pytest.approx(100 * (maps == truth)[seen].mean(), abs=0.06)
    assert after > max(before, 85)


@pytest.mark.parametrize("code", [5, 9, 35])
def test_each_cross_cut_theme_reaches_the_collection(demo, code):
    truth, maps = (read_series(demo.folder / name) == code for name in ("simulated/truth", "maps"))
    assert (truth & maps).sum() / (truth | maps).sum() > 0.75


def test_statistics_accuracy_and_report_are_of_the_collection(demo):
    maps = read_series(demo.folder / "maps")
    coverage = pd.read_csv(demo.folder / "stats/coverage.csv").query("year == 2024")
    assert coverage["zone"].nunique() == 4
    assert coverage.groupby("class")["pixels"].sum().to_dict() == dict(
        zip(*np.unique(maps[-1], return_counts=True), strict=True)
    )
    overall = pd.read_csv(demo.folder / "accuracy/accuracy.csv").query("measure == 'overall'").iloc[0]
    right = np.mean(maps[-1] == read_series(demo.folder / "simulated/truth")[-1])
    assert abs(overall["estimate"] - right) < 4 * overall["standard_error"]
    assert (demo.folder / "transitions/2013_2024.tif").exists() and (demo.folder / "deforestation/annual").is_dir()
    assert "are simulated" in (demo.folder / "report.html").read_text("utf-8")


def test_the_demo_again_and_its_project_file_rewrite_no_result(demo):
    def times():
        files = (path for path in demo.folder.rglob("*.*") if path.is_file() and ".lulcnet" not in path.parts)
        return {path: path.stat().st_mtime_ns for path in files if path.name != "lulcnet.json"}

    before = times()
    run("demo", out=demo.folder)
    run("run", config=demo.folder / "project.yaml")
    assert times() == before


def test_a_users_project_file_is_never_overwritten(tmp_path, refused):
    (tmp_path / "project.yaml").write_text("years: 2000")
    assert "lulcnet run config=" in refused("demo", out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["years: 2000"]


def test_an_unedited_project_file_of_an_earlier_release_is_replaced(demo):
    shipped = (demo.folder / "project.yaml").read_text()
    for name in ("project.yaml", ".lulcnet/project.yaml"):
        (demo.folder / name).write_text(f"# as an earlier release had it\n{shipped}")
    run("demo", out=demo.folder)
    assert (demo.folder / "project.yaml").read_text() == shipped
