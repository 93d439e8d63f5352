"""Published samples with their authors' results, and two worked examples recomputed to six decimals."""

import pandas as pd
import pytest
from pytest import approx

from tests.accuracy.helpers import figures, save
from tests.making import run

MEASURES = {
    "area_ha": "area",
    "area_proportion": "area",
    "users_accuracy": "user",
    "producers_accuracy": "producer",
    "overall_accuracy": "overall",
}


def expected(folder):
    rows = pd.read_csv(folder / "expected.csv").replace("all", "").to_dict("records")
    return {(MEASURES[row["quantity"]], row["class"]): row for row in rows if row["quantity"] in MEASURES}


@pytest.mark.parametrize("form", ["matrix", "samples"])
def test_olofsson_2014(data, tmp_path, form):
    folder = data / "published/olofsson-2014"
    mapped, counts = pd.read_csv(folder / "mapped_area.csv"), pd.read_csv(folder / "counts.csv")
    cells = counts.melt("map", var_name="reference")
    rows = cells.loc[cells.index.repeat(cells["value"]), ["map", "reference"]].reset_index(drop=True)
    given = folder / "counts.csv" if form == "matrix" else save(tmp_path / "s.csv", **rows)
    areas = save(tmp_path / "areas.csv", stratum=mapped["class"], area=mapped["area_ha"])
    out = run("assess", **{form: given}, areas=areas, out=tmp_path / "out")
    found, wanted = figures(out), expected(folder)
    assert len(wanted) == 13
    for key, row in wanted.items():
        assert [found[key].estimate, found[key].standard_error] == approx(
            [row["recomputed"], row["recomputed_se"]], 1e-7, 1e-6
        )
    assert found["area", "deforestation"].ci95_high == approx(21158 + 6158, abs=1)
    shares = pd.read_csv(out / "matrix.csv").pivot(index="map", columns="reference", values="proportion")
    assert shares.to_numpy() == approx(pd.read_csv(folder / "proportions.csv", index_col=0).to_numpy(), abs=5e-5)


def test_stehman_2014(data, tmp_path):
    folder = data / "published/stehman-2014"
    found = figures(run("assess", samples=folder / "sample.csv", areas=folder / "strata.csv", out=tmp_path))
    assert len(expected(folder)) == 13
    for key, row in expected(folder).items():
        scale = 100_000 if key[0] == "area" else 1
        assert found[key].estimate / scale == approx(row["recomputed"], abs=1e-6)
        assert found[key].standard_error / scale == approx(row["recomputed_se"], abs=1e-6)


def test_ecuador_2016(data, tmp_path):
    folder = data / "accuracy/ecuador-stratified-sample-2016"
    strata = pd.read_csv(folder / "strata.csv")
    areas = save(tmp_path / "areas.csv", stratum=strata.stratum, area=strata.area_m2 / 1e4, pixels=strata.area_m2 / 900)
    found = figures(run("assess", samples=folder / "sample.csv", areas=areas, out=tmp_path / "out"))
    for name, (area, interval, user, producer) in {
        "Forest_Lands": (14_781_331, 813_416, 0.835, 0.763),
        "Grasslands": (6_242_268, 734_806, 0.895, 0.290),
        "Croplands": (3_365_095, 619_140, 0.304, 0.759),
        "Wetlands": (508_008, 222_470, 0.535, 0.726),
        "Settlements": (475_130, 216_709, 0.339, 0.462),
        "Other_Lands": (307_536, 208_360, 0.155, 0.205),
    }.items():
        assert [found["area", name].estimate, 1.96 * found["area", name].standard_error] == approx(
            [area, interval], abs=1
        )
        assert [found[side, name].estimate for side in ("user", "producer")] == approx([user, producer], abs=5e-4)
    assert [found["overall", ""].estimate, found["overall", ""].standard_error] == approx([0.634, 0.0167], abs=5e-4)


def test_tyukavina_2025_with_shares_of_a_pixel(data, tmp_path):
    folder = data / "accuracy/global-stratified-sample"
    keys = {"samples": folder / "A.1.2.Sample_data.txt", "areas": folder / "A.1.2.Strata_info.txt"}
    found = figures(run("assess", **keys, out=tmp_path))
    assert [found["area", "1"].estimate, found["area", "1"].standard_error] == approx(
        [1223903.833, 31611.122], abs=0.01
    )
    accuracies = [found[key].estimate for key in (("overall", ""), ("user", "1"), ("producer", "1"))]
    assert accuracies == approx([0.9208917, 0.8069107, 0.9362679], abs=1e-6)
