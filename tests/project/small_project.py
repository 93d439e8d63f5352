"""Three years of scenes with three classes, and a project that maps them."""

import geopandas as gpd
import numpy as np
import shapely

from tests.making import CRS, TRANSFORM, write_scene

COVER = np.repeat([[3, 21, 33]], 12, axis=1).repeat(30, axis=0).astype(np.uint8)
SPECTRA = {
    3: (8000, 8900, 8200, 18500, 12200, 9200),
    21: (8700, 9900, 9600, 18000, 15500, 11500),
    33: (8900, 9700, 9400, 8500, 7800, 7600),
}
PROJECT = {
    "years": "2018-2020",
    "scenes": "scenes",
    "mosaic": {"bands": "medians"},
    "themes": {"basic": {"train": {"model": {"trees": 5}, "labels": "labels.gpkg", "logger": "csv"}}},
    "transitions": False,
    "deforestation": False,
    "stats": False,
    "report": False,
}


def add_year(folder, year):
    numbers = np.moveaxis(np.array([[SPECTRA[code] for code in row] for row in COVER]), -1, 0)
    noise = np.random.default_rng(year).integers(-40, 40, numbers.shape)
    write_scene(folder / "scenes", numbers + noise, date=f"{year}0615", processed=f"{year}0825")


def write_labels(folder, codes):
    boxes = shapely.box([1, 13, 25], 2, [10, 22, 34], 20)
    ground = shapely.transform(boxes, lambda x, y: TRANSFORM @ (x, y), interleaved=False)
    gpd.GeoDataFrame({"code": codes}, geometry=ground, crs=CRS).to_file(folder / "labels.gpkg")
