"""Figures that people publish, each against a value that was worked out independently, and the invariants of loss."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

from lulcnet.change.legends import VEGETATED
from lulcnet.legends.legend import load_legend
from tests.change.test_deforestation import cube_of
from tests.making import read_series, run, write_raster, write_series
from tests.reporting.test_caveats import text_of


def test_west_kalimantan_lost_mostly_secondary_forest(data, tmp_path, capsys):
    maps = {"maps": data / "cubes" / "klhk-west-kalimantan-2011-2015" / "*.tif", "legend": "klhk", "workers": 1}
    out = run("deforestation", **maps, years="[2011,2015]", workbook=False, out=tmp_path / "loss")
    pixels = pd.read_csv(out / "deforestation.csv").set_index(["year", "class"]).pixels
    assert (pixels[2015, 4], pixels[2015, 6]) == (23_258, 492_327)
    # 'design strata=change' finds 520,616 ha, since it also counts forest that became water.
    (rates,) = pd.read_csv(out / "rates.csv").itertuples()
    assert rates.loss_ha + rates.to_other_ha == pytest.approx(520_616, abs=1)
    assert "'design strata=change' calls it deforestation" in " ".join(capsys.readouterr().err.split())


def test_bungo_lost_forest_fastest_in_its_last_period(bungo, bungo_legend, tmp_path):
    keys = {"maps": bungo / "*landcover*", "legend": bungo_legend, "workers": 1}
    loss = run("deforestation", **keys, workbook=False, out=tmp_path / "loss")
    rates = pd.read_csv(loss / "rates.csv").set_index("year")
    assert (round(rates.primary_loss_ha[2000] / 10), round(rates.primary_loss_ha[2010] / 5)) == (5_932, 6_208)
    # The report's rate includes 69 ha that had regrown.
    assert round(rates.secondary_loss_ha[2010]) == 69
    page = text_of(run("report", **keys, deforestation=loss, out=tmp_path / "report"))
    assert "The loss was fastest in 2005–2010, at 6,222 ha a year." in page


@pytest.mark.parametrize(("legend", "lost"), [("mapbiomas_indonesia_1_to_4", 71.5), (None, 0)])
def test_other_natural_vegetation_is_natural_in_collections_1_to_4(tmp_path, capsys, legend, lost):
    place = {"crs": "EPSG:4326", "transform": Affine(0.000269495, 0, 102, 0, -0.000269495, 0), "nodata": 0}
    cube = np.repeat(np.uint8([13, 13, 35, 35]), 800).reshape(4, 20, 40)
    keys = {"maps": write_series(tmp_path / "maps", cube, **place), **({"legend": legend} if legend else {})}
    out = run("deforestation", **keys, workbook=False, out=tmp_path / "out")
    assert pd.read_csv(out / "rates.csv").loss_ha.sum() == pytest.approx(lost, abs=0.05)
    said = " ".join("".join(capsys.readouterr()).split())
    assert "mapbiomas_indonesia_1_to_4" in said and (legend or "Collection 4.1" in said)
    assert json.loads((out / "lulcnet.json").read_text())["legend"] == (legend or "mapbiomas_indonesia")


def test_a_solar_plant_in_brazil_is_a_loss(tmp_path):
    maps = write_series(tmp_path / "maps", np.uint8([4, 4, 75, 75]).reshape(4, 1, 1), nodata=0)
    out = run("deforestation", maps=maps, legend="mapbiomas_brazil", workbook=False, out=tmp_path / "out")
    assert read_series(out / "annual").ravel().tolist() == [2, 2, 4, 1]
    assert load_legend("mapbiomas_brazil").is_named(75)


def test_years_label_files_in_the_order_given(tmp_path):
    now, before = (write_raster(tmp_path / f"{name}.tif", np.uint8([[code]])) for name, code in (("a", 35), ("b", 3)))
    out = run("stats", maps=f"[{now},{before}]", years="[2020,2000]", workbook=False, out=tmp_path / "out")
    (row,) = pd.read_csv(out / "transitions.csv").itertuples()
    assert (row.year_from, row.class_from, row.class_to) == (2000, 3, 35)


@settings(max_examples=6)
@given(st.integers(2, 9), st.integers(0, 2**32), st.booleans())
def test_land_in_human_use_is_never_vegetation_and_the_areas_add_up(count, seed, are_consecutive):
    """On 3,000 random histories, with water, clouds and gaps."""
    letters = np.random.default_rng(seed).choice(list("VVVPAAASWC-"), (3000, count))
    cube = cube_of(*letters)
    with tempfile.TemporaryDirectory() as name:
        for time, plane in enumerate(cube):
            write_raster(Path(name, "maps", f"{2000 + time * (1 if are_consecutive else 3)}.tif"), plane, nodata=0)
        out = run("deforestation", maps=Path(name, "maps"), workbook=False, workers=1, out=Path(name, "out"))
        annual = read_series(out / "annual")[:, 0]
        classes, losses = (pd.read_csv(out / table) for table in ("deforestation.csv", "loss.csv"))
    in_use, is_vegetation = np.isin(letters.T, list("AS")), np.isin(annual, VEGETATED)
    # A single year may be an error of the map, and is not believed in an annual series.
    confirmed = in_use & (np.r_[in_use[1:], in_use[:1] & False] | np.r_[in_use[:1] & False, in_use[:-1]])
    assert not (is_vegetation & (confirmed if are_consecutive else in_use)).any()
    observed = (~np.isin(letters, list("C-"))).any(axis=1).sum()
    assert classes.groupby("year").pixels.sum().tolist() == [observed] * count
    assert losses.pixels.sum() == np.isin(annual, (4, 6)).sum() > 0
