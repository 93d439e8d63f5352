"""Public labelled sets, each with the split of its README.

A set is a function of the data's folder and a scratch folder. It gives the keys of ``train`` for each of its folds.
"""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import rasterio

OPTICAL = ["B2", "B3", "B4", "B5", "B6", "B7"]
SENTINEL_2 = [*OPTICAL, "B8", "B8A", "B11", "B12"]


def _split_raster(path, work, parts):
    """Keys for the parts of a label raster, each given as a function of the rows and columns."""
    with rasterio.open(path) as source:
        labels, profile = source.read(1), source.profile
    for key, is_in_part in parts.items():
        with rasterio.open(work / f"{key}.tif", "w", **profile | {"nodata": 0}) as part:
            part.write(np.where(is_in_part(*np.indices(labels.shape)), labels, 0), 1)
    return {key: work / f"{key}.tif" for key in parts}


def gewata(data, work, step=1):
    """The western half trains. Every fourth row and column of the eastern half tests."""
    folder = data / "labelled/landsat7-gewata-2001"
    parts = {
        "labels": lambda rows, cols: (cols < 774) & (rows % step == 0) & (cols % step == 0),
        "test": lambda rows, cols: (cols >= 774) & (rows % 4 == 0) & (cols % 4 == 0),
    }
    return [{"features": folder / "landsat7_2001.tif", **_split_raster(folder / "lulc_2011.tif", work, parts)}]


def gewata_west(data, work):
    """For choosing settings: a district of the western half is held out, and the eastern half is not touched."""
    folder = data / "labelled/landsat7-gewata-2001"
    parts = {
        "labels": lambda rows, cols: (cols < 582) | ((cols < 774) & (rows < 200)),
        "test": lambda rows, cols: (cols >= 582) & (cols < 774) & (rows >= 200) & (rows % 4 == 0) & (cols % 4 == 0),
    }
    return [{"features": folder / "landsat7_2001.tif", **_split_raster(folder / "lulc_2011.tif", work, parts)}]


def slovenia(data, work):
    """Blocks of 20 pixels train and test in turn, like the squares of a chessboard."""
    folder = data / "series/sentinel2-slovenia-ndvi-dense"
    parts = {
        "labels": lambda rows, cols: (rows // 20 + cols // 20) % 2 == 0,
        "test": lambda rows, cols: (rows // 20 + cols // 20) % 2 == 1,
    }
    return [{"features": folder / "ndvi.tif", **_split_raster(folder / "reference.tif", work, parts)}]


def _split_masks(masks, work, is_test):
    for mask in masks.iterdir():
        part = work / ("test" if is_test(mask.stem) else "train")
        part.mkdir(exist_ok=True)
        shutil.copy(mask, part)
    return {"features": masks.parent / "images", "labels": work / "train", "test": work / "test"}


def mangrove(data, work):
    return [_split_masks(data / "labelled/sentinel2-mangrove-chips/masks", work, lambda name: name[0] in "37")]


def bali(data, work):
    keys = _split_masks(data / "labelled/landsat8-bali-rice-2013/masks", work, lambda name: "B4" in name)
    return [keys | {"nodata": "none", "features_nodata": 0}]


def oil_palm_chips(data, work):
    return [_split_masks(data / "labelled/oil-palm-malaysia-rgb-chips/labels", work, lambda name: int(name) > 237)]


def tanintharyi(data, work, folder="landsat8-tanintharyi-pixels-2015", name="SetA_2015_L", bands=OPTICAL):
    training, test = (data / "labelled" / folder / f"{part}_{name}_30m_RF.csv" for part in ("Training", "Validation"))
    return [{"samples": training, "test": test, "label_field": "ClassID", "bands": bands}]


def _table_folds(table, column, work, **keys):
    """Each value of the column is tested on in turn."""
    folds = []
    for value, test in table.groupby(column):
        paths = {"samples": work / f"without_{value}.parquet", "test": work / f"{value}.parquet"}
        table.drop(test.index).to_parquet(paths["samples"])
        test.to_parquet(paths["test"])
        folds.append(paths | keys)
    return folds


def series(folder, data, work, column="fold", **keys):
    table = pd.read_csv(data / "series" / folder / "series.csv.gz")
    return _table_folds(table, column, work, label_field="label", **keys)


def uganda(data, work, bands):
    """One row for each point, with all six years."""
    table = pd.read_csv(data / "labelled/sentinel12-uganda-oil-palm-2019-2024/samples.csv")
    wide = table.pivot(index=["location_id", "class", "fold"], columns="year", values=bands)
    wide.columns = [f"{band}_{year - 2018:02}" for band, year in wide.columns]
    return _table_folds(wide.reset_index(), "fold", work, bands=list(wide.columns), group_field="location_id")


_with_palsar = partial(tanintharyi, folder="landsat8-palsar2-tanintharyi-2015", name="SetB_2015_LP")
SETS = {
    "gewata": gewata,
    "gewata_grid": partial(gewata, step=4),
    "gewata_west": gewata_west,
    "slovenia": slovenia,
    "mangrove": mangrove,
    "bali": bali,
    "oil_palm_chips": oil_palm_chips,
    "tanintharyi": tanintharyi,
    "tanintharyi_optical": _with_palsar,
    "tanintharyi_radar": partial(_with_palsar, bands=[*OPTICAL, "HH", "HV"]),
    "uganda_optical": partial(uganda, bands=SENTINEL_2),
    "uganda_radar": partial(uganda, bands=[*SENTINEL_2, "VV", "VH"]),
    "amazon_land_use": partial(series, "landsat-amazon-land-use-series-2010"),
    "rondonia_landsat": partial(series, "landsat-rondonia-series-2022"),
    "amazon_clearing": partial(series, "landsat8-amazon-clearing-series", column="site"),
    "mato_grosso": partial(series, "modis-mato-grosso-series", bands=["ndvi", "evi", "nir", "mir"]),
    "rondonia_sentinel": partial(series, "sentinel2-rondonia-series"),
}
