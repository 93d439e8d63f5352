"""The whole stats command against exactextract, from the same files: 38 years in 400 zones.

stats also counts 48 periods of transitions and writes its tables and workbook; exactextract gives coverage alone.
"""

import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource

from benchmarks.timing import alternate, print_table, real_data
from lulcnet.settings.values import Name
from lulcnet.zonal.periods import Periods
from lulcnet.zonal.stats import StatsSettings, stats
from tests.making import patchy_cube, write_raster

YEARS = range(1985, 2023)
ZONES = 400
OPERATIONS = ["unique", "frac", "count"]


def cube_file(folder):
    if data := real_data():
        return "MapBiomas Amapá", next((data / "cubes" / "mapbiomas-amapa-1985-2022").glob("*.tif"))
    cube = np.tile(patchy_cube(0, (len(YEARS), 256, 256), (3, 4, 9, 15, 33), noise=0.007, gaps=0), (1, 8, 8))
    names = [str(year) for year in YEARS]
    return "simulated maps", write_raster(folder / "cube.tif", cube, nodata=0, names=names, compress="deflate")


def write_zones(path, maps, count):
    """Simulated zones that fill the maps."""
    with rasterio.open(maps) as dataset:
        bounds, crs = dataset.bounds, dataset.crs
    box = shapely.box(*bounds)
    seeds = shapely.multipoints(np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (count, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=box)), box)
    gpd.GeoDataFrame({"name": range(count)}, geometry=cells, crs=crs).to_file(path)
    return path


def from_file(maps, zones):
    """exactextract as it is usually called."""
    return exact_extract(str(maps), gpd.read_file(zones), OPERATIONS)


def from_memory(maps, zones):
    """Pixels by zone, year and class, from exactextract with the whole cube read beforehand, which is faster."""
    with rasterio.open(maps) as dataset:
        planes, wkt = zip(YEARS, dataset.read(), strict=True), dataset.crs.to_wkt()
        bands = [NumPyRasterSource(plane, *dataset.bounds, name=str(year), srs_wkt=wkt) for year, plane in planes]
    features = exact_extract(bands, gpd.read_file(zones), OPERATIONS)
    return {
        (zone, year, code): share * found[f"{year}_count"]
        for zone, found in enumerate(feature["properties"] for feature in features)
        for year in YEARS
        for code, share in zip(found[f"{year}_unique"].tolist(), found[f"{year}_frac"], strict=True)
    }


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, maps = cube_file(folder)
        zones = write_zones(folder / "zones.gpkg", maps, ZONES)

        def with_lulcnet(**keys):
            out = Path(tempfile.mkdtemp(dir=folder))
            return stats(
                StatsSettings(maps=(maps,), zones=zones, legend=Name("mapbiomas_brazil"), device="cpu", out=out, **keys)
            )

        own = pd.read_csv(with_lulcnet() / "coverage.csv").set_index(["zone", "year", "class"]).pixels
        theirs = pd.Series(from_memory(maps, zones)).rename_axis(own.index.names)
        # exactextract shares out the pixels on a border, and stats gives each to the zone that holds its centre.
        difference = own.sub(theirs, fill_value=0).abs().sum() / own.sum()
        assert difference < 0.002, difference
        print(f"{source}, {len(YEARS)} years, {ZONES} simulated zones; the counts differ by {difference:.3%}.\n")
        coverage = {"periods": Periods.parse("none"), "workbook": False}
        contenders = {
            "exactextract, from the file": lambda: from_file(maps, zones),
            "exactextract, cube in memory": lambda: from_memory(maps, zones),
            "stats, coverage": lambda: with_lulcnet(**coverage),
            "stats, coverage, one worker": lambda: with_lulcnet(**coverage, workers=1),
            "stats, with transitions and workbook": with_lulcnet,
        }
        times = alternate(contenders)
        peers = list(times.values())[:2]
        rows = [[name, item, *(peer.over(item) for peer in peers)] for name, item in times.items()]
        print_table(["run", "time", "speed-up over the first", "over the second"], rows)
