"""From imagery to burned area with ``experiment=burned_area``. ``benchmarks/bench_burned.py`` uses several seeds."""

import numpy as np
import pandas as pd
import pytest

import lulcnet
from tests.fires.real_burns import california, cerrado, chile
from tests.making import read_series, write_raster
from tests.postprocess.test_corrections import box, write_polygons

BANDS = [f"{name}_at_min_nbr" for name in ("red", "nir", "swir1", "swir2", "month")]
GREEN, DARK, ASH = (400, 3000, 1500, 600), (500, 900, 1300, 1300), (1500, 1800, 2800, 2900)


def test_each_region_has_its_own_model_and_clouds_stay_unobserved(tmp_path):
    """Simulated. A dark surface is a burn in the west, and bare peat in the east, where burns are pale."""
    rows, cols = np.indices((48, 96))
    is_west, stripe = cols < 48, rows // 8 % 3
    spectra = np.moveaxis(np.array([GREEN, DARK, ASH])[stripe], -1, 0)
    burns = stripe == np.where(is_west, 1, 2)
    values = np.concatenate([np.random.default_rng(0).normal(spectra, 60), np.full((1, 48, 96), 9)]).astype(np.int16)
    values[:, 9:12, 20:24] = -32768  # a cloud over a scar, smaller than the holes that the chain fills
    features = write_raster(tmp_path / "features/2019.tif", values, names=BANDS, nodata=-32768).parent
    model = lulcnet.train(
        experiment="burned_area",
        features=features,
        labels=write_raster(tmp_path / "labels/2019.tif", burns.astype(np.uint8)),
        regions=write_polygons(tmp_path / "r.gpkg", [box(0, 0, 48, 48), box(48, 0, 48, 48)], name=["west", "east"]),
        region_field="name",
        validation=0,
        trainer={"max_epochs": 1, "limit_train_batches": 40},
        logger="csv",
        out=tmp_path / "model",
    )
    raw = lulcnet.infer(checkpoint=model, features=features, out=tmp_path / "raw")
    with pytest.raises(lulcnet.InputError, match="a burn lasts one year"):
        lulcnet.filter(maps=raw, out=tmp_path / "maps")
    maps = lulcnet.filter(maps=raw, chain="burned", out=tmp_path / "maps")
    out = lulcnet.burned(maps=maps, features=features, out=tmp_path / "burned")
    expected = np.where(values[0] == -32768, 255, burns)
    np.testing.assert_array_equal(read_series(out / "annual")[0], expected)
    assert pd.read_csv(out / "months.csv")[["month", "pixels"]].to_numpy().tolist() == [[9, burns.sum() - 12]]


@pytest.mark.slow
def test_the_california_fires(data, tmp_path):
    plain = california(data, tmp_path / "plain")
    assert plain["burned"] > plain["raw"] + 0.02 and plain["burned_brazil"] >= 0.88
    assert california(data, tmp_path / "smooth", model={"kind": "mlp", "smooth": 2})["burned"] >= 0.88


def test_the_cerrado_candidates_and_a_scar_in_chile(data, tmp_path):
    model, accuracy = cerrado(data, tmp_path / "model")
    assert accuracy >= 0.955
    scar, before, after = chile(data, tmp_path, model)
    assert after[scar].mean() > 0.5 > before[scar].mean()
