"""Every band of ``full`` and ``burned`` on real scenes."""

import datetime

import numpy as np
import pytest
import rasterio
from skimage.filters.rank import entropy

from tests.making import read_features, read_series, run, write_raster
from tests.references import features as reference
from tests.test_washington import clear_reflectance

YEAR = 2003  # with stripes, and with two rows of one overpass
OTHER_YEARS = 2000, 2001, 2002, 2004, 2005
HEIGHTS = np.random.default_rng(0).normal(0, 3, (128, 128)).cumsum(axis=0).astype(np.float32)  # simulated
STEPS = dict.fromkeys(("evi", "cai", "gcvi", "hall_cover"), 0.001)
STEPS |= dict.fromkeys(("gv", "npv", "soil", "cloud", "shade", "gvs", "tgi", "total_nitrate"), 0.01)


@pytest.fixture(scope="module")
def keys(washington, tmp_path_factory):
    with rasterio.open(next(washington.glob("L*/*band1.tif"))) as band:
        dem = write_raster(tmp_path_factory.mktemp("dem") / "dem.tif", HEIGHTS, crs=band.crs, transform=band.transform)
    return {"scenes": washington, "years": YEAR, "dem": dem}


@pytest.fixture(scope="module")
def bands(keys, tmp_path_factory):
    return read_features(run("mosaic", bands="full", tile=70, out=tmp_path_factory.mktemp("full"), **keys), YEAR)


def test_every_variable_under_every_reducer(bands, washington):
    values = reference.variables(clear_reflectance(washington, YEAR))
    reducers = reference.reducers(values["ndvi"])
    assert len(bands) == len(values) * len(reducers) + 4 + 2
    for variable, observations in values.items():
        step = STEPS.get(variable, 0.0001)
        for name, reducer in reducers.items():
            expected = reducer(observations).clip(-32767 * step, 32767 * step)
            np.testing.assert_allclose(bands[f"{variable}_{name}"], expected, 0, step, err_msg=f"{variable}_{name}")


@pytest.mark.parametrize("year", [YEAR, *(pytest.param(year, marks=pytest.mark.slow) for year in OTHER_YEARS)])
def test_the_burned_preset_equals_numpy(washington, tmp_path, year):
    bands = read_features(run("mosaic", scenes=washington, years=year, bands="burned", out=tmp_path), year)
    overpasses = dict.fromkeys(path.name[:6] + path.name[9:16] for path in sorted(washington.glob(f"L????????{year}*")))
    dates = np.array([datetime.datetime.strptime(name[6:], "%Y%j") for name in overpasses])
    order = dates.argsort(kind="stable")
    _, _, red, nir, swir1, swir2 = clear_reflectance(washington, year)[:, order].clip(0, 1)
    with np.errstate(invalid="ignore"):
        nbr = reference.nd(nir, swir2)
    month = np.array([date.month for date in dates[order]])[:, None, None]
    # The kernel works in float32, which may order two observations otherwise if their NBR is all but equal.
    lowest, second = np.sort(nbr, axis=0)[:2]
    is_decided = ~(second - lowest < 1e-6)
    assert is_decided.mean() > 0.999
    np.testing.assert_allclose(bands["nbr_at_min_nbr"], lowest, atol=0.51e-4)
    for name, values in {"red": red, "nir": nir, "swir1": swir1, "swir2": swir2, "month": month}.items():
        expected = reference.at_min_nbr(values, nbr)
        np.testing.assert_allclose(bands[f"{name}_at_min_nbr"][is_decided], expected[is_decided], atol=1e-6)


def levels(band):
    return (np.rint(band * 1e4) // 50 + 1).astype(np.uint8)


def test_texture_and_slope(bands):
    for name in ("green", "nir"):
        expected = entropy(levels(bands[f"{name}_median"]), np.ones((11, 11)))
        np.testing.assert_allclose(bands[f"{name}_entropy"], expected, atol=0.000501)
    around_the_tiles_corner = np.s_[55:85, 55:85]
    contrast, correlation = reference.cooccurrence(levels(bands["nir_median"])[around_the_tiles_corner])[:, 1:-1, 1:-1]
    np.testing.assert_allclose(bands["nir_contrast"][56:84, 56:84], contrast, atol=0.0502)
    np.testing.assert_allclose(bands["nir_correlation"][56:84, 56:84], correlation, atol=0.0000502)
    np.testing.assert_allclose(bands["slope"], reference.slope(HEIGHTS, 30, 30), atol=0.00502)


def test_infer_from_scenes_follows_the_models_recipe(keys, washington, tmp_path):
    chosen = "[red_median,ndvi_amp,nir_contrast,green_entropy,slope]"
    place = keys | {"area": "[-123.3,46.855,-123.26,46.885]", "exclude": "LT50460272003205"}
    features = run("mosaic", bands=chosen, months="5-9", sensors="tm", out=tmp_path / "features", **place)
    labels = {"labels": washington / "labels.geojson", "label_field": "code"}
    model = run("train", model="forest", logger="csv", features=features, **labels, out=tmp_path / "model")
    two_steps = run("infer", checkpoint=model, features=features, out=tmp_path / "a")
    direct = run("infer", checkpoint=model, tile=64, out=tmp_path / "b", **place)
    np.testing.assert_array_equal(read_series(direct), read_series(two_steps))
