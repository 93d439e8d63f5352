"""Small simulated inputs for every tiled command, and what a clean run makes of them."""

import json
from functools import cache

import geopandas as gpd
import numpy as np
import pytest
import shapely

from lulcnet.io.tables import read_table
from tests.fires.test_fire import simulated, write_level_1
from tests.making import CRS, TRANSFORM, patchy_cube, read_raster, run, write_raster, write_scene, write_series

SHAPE = 96, 128


def contents(folder):
    """Every result in a folder: the pixels of rasters, and the text of tables."""
    found = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if name.parts[0] not in (".lulcnet", "tiles") and path.suffix.lower() in (".tif", ".vrt", ".csv"):
            found[name.with_suffix("")] = path.read_text() if path.suffix == ".csv" else read_raster(path).tobytes()
        elif path.suffix == ".parquet":
            found[name] = read_table(path).to_csv()
    assert found and json.loads((folder / "lulcnet.json").read_text())["complete"]
    return found


@pytest.fixture(scope="session")
def commands(tmp_path_factory):
    """The keys of each command."""
    folder, random = tmp_path_factory.mktemp("peta [é], 1"), np.random.default_rng(0)
    cube = patchy_cube(0, (6, *SHAPE))
    maps = write_series(folder / "maps", cube, nodata=0)
    theme = write_series(folder / "palm", np.where(cube[::-1] == 21, 35, 0).astype(np.uint8), nodata=0)
    for month in (3, 6, 9):
        numbers = 9000 + 200 * cube[0].astype(int) + random.integers(0, 900, (6, *SHAPE))
        write_scene(folder / "scenes", numbers, np.where(cube[month // 3], 21824, 22280), date=f"20200{month}15")
    halves = [shapely.box(*TRANSFORM @ (left, 90), *TRANSFORM @ (left + 55, 3)) for left in (4, 60)]
    gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=halves, crs=CRS).to_file(folder / "zones.gpkg")
    features = run("mosaic", scenes=folder / "scenes", bands="medians", tile=64, out=folder / "features")
    labels = write_raster(folder / "labels.tif", cube[0], nodata=0)
    model = run("train", features=features, labels=labels, per_class=50, logger="csv", out=folder / "model")
    return {
        "mosaic": {"scenes": folder / "scenes", "bands": "medians"},
        "infer": {"checkpoint": model, "features": features, "confidence": True},
        "sample": {"features": features, "labels": labels, "per_class": 50},
        "filter": {"maps": maps},
        "integrate": {"maps": maps, "themes": theme},
        "transitions": {"maps": maps, "periods": "whole"},
        "deforestation": {"maps": maps},
        "stats": {"maps": maps, "zones": folder / "zones.gpkg", "zone_field": "name"},
        "fire": {"scenes": write_level_1(folder / "burning", simulated((31, 31), (32, 32), (150, 70)))},
        "design": {"maps": maps, "years": 2003, "size": 200},
    }


@pytest.fixture(scope="session")
def clean(commands, tmp_path_factory):
    """The contents of a command's folder after a local run in one tile."""
    return cache(lambda command: contents(run(command, **commands[command], out=tmp_path_factory.mktemp(command))))
