"""What holds for the tables of any maps and zones. The maps are simulated."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.making import TRANSFORM, patchy_cube, run, write_raster
from tests.zonal.test_stats import assert_margins, read, write_zones

YEARS, SHAPE = (2000, 2001, 2002, 2003), (24, 32)
TABLES = {"stats": ("coverage", "transitions"), "deforestation": ("zones", "loss_by_zone", "rates_by_zone")}


def write_halves(folder, cube):
    """Each year in two files."""
    return [
        write_raster(folder / f"{name}_{year}.tif", half, nodata=0, transform=TRANSFORM @ Affine.translation(left, 0))
        for year, plane in zip(YEARS, cube, strict=True)
        for name, left, half in zip(("west", "east"), (0, 16), np.hsplit(plane, 2), strict=True)
    ]


def partition(random, count):
    """Zones with slanted edges that fill the maps."""
    box, seeds = shapely.box(0, 0, *SHAPE[::-1]), shapely.multipoints(random.uniform(0, SHAPE[::-1], (count, 2)))
    return shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=box)), box)


def tables_of(command, files, zones, out, **keys):
    maps = f"[{','.join(map(str, files))}]"
    run(command, maps=maps, zones=zones, zone_field="desa", workbook=False, workers=1, out=out, **keys)
    tables = (read(out, name) for name in TABLES[command])
    return [table.sort_values(list(table)).reset_index(drop=True) for table in tables]


@pytest.mark.parametrize("command", TABLES)
@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_the_order_of_files_and_zones_does_not_matter_and_the_zones_add_up(command, seed):
    random = np.random.default_rng(seed)
    cube, shapes = patchy_cube(seed, (len(YEARS), *SHAPE), (3, 5, 21, 35), noise=0.4), partition(random, 5)
    with tempfile.TemporaryDirectory() as name:
        folder, names, order = Path(name), np.array(list("abcde")), random.permutation(5)
        files = write_halves(folder, cube)
        first = tables_of(command, files, write_zones(folder / "z.gpkg", shapes, names), folder / "first")
        shuffled = random.permutation(files), write_zones(folder / "s.gpkg", shapes[order], names[order])
        for one, other in zip(first, tables_of(command, *shuffled, folder / "second", tile=20), strict=True):
            pd.testing.assert_frame_equal(one, other)
        if command == "stats":
            assert_margins(folder / "first")
    # Loss is followed with the gaps filled.
    mapped = (cube > 0).sum(axis=(1, 2)) if command == "stats" else np.full(len(YEARS), cube.any(axis=0).sum())
    totals = first[0].groupby("year")[["pixels", "area_ha"]].sum()
    assert totals.pixels.tolist() == mapped.tolist()
    assert totals.area_ha.tolist() == pytest.approx(0.09 * mapped, rel=1e-3)
