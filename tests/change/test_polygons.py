"""The maps are simulated."""

import json

import geopandas as gpd
import numpy as np
import pytest
import shapely
from rasterio.features import rasterize
from scipy import ndimage

from lulcnet import InputError, polygons
from tests.making import CRS, TRANSFORM, patchy_cube, run, write_series
from tests.zonal.test_stats import write_zones


@pytest.mark.parametrize("connectivity", [4, 8])
def test_patches_are_whole_valid_and_the_same_in_any_tiles(tmp_path, connectivity):
    cube = patchy_cube(0, (2, 41, 53), (3, 21, 35), noise=0.4)
    keys = {"maps": write_series(tmp_path / "maps", cube, nodata=0), "classes": [3, 35], "connectivity": connectivity}
    whole, tiled = (
        gpd.read_file(polygons(**keys, min_area=0.27, tile=tile, out=tmp_path / str(tile)) / "polygons.gpkg")
        for tile in (64, 12)
    )
    assert whole.to_wkt().equals(tiled.to_wkt())
    assert tiled.is_valid.all() and tiled.crs == CRS
    np.testing.assert_allclose([tiled.area / 10_000, tiled.area_ha], [tiled.pixels * 0.09] * 2, rtol=1e-3)
    for (year, code), found in tiled.groupby(["year", "class"]):
        labels, _ = ndimage.label(cube[year - 2000] == code, ndimage.generate_binary_structure(2, connectivity // 4))
        sizes = np.bincount(labels.ravel())
        assert sorted(found.pixels) == sorted(sizes[1:][sizes[1:] >= 3])
        drawn = rasterize(found.geometry, labels.shape, transform=TRANSFORM)
        np.testing.assert_array_equal(drawn, (labels > 0) & (sizes[labels] >= 3))
    account = json.loads((tmp_path / "12" / "lulcnet.json").read_text())["accounting"]["pixels of those classes"]
    assert (account["total"], account["used"]) == (np.isin(cube, (3, 35)).sum(), tiled.pixels.sum())


def test_clearings_with_their_later_class_and_zones(tmp_path):
    cube = np.full((6, 20, 30), 3, np.uint8)
    cube[2:, 2:8, 4:20], cube[4:, 2:8, 4:16], cube[:, 4, 10], cube[3:, 15:17, 25:27] = 13, 35, 3, 21
    loss = run("deforestation", maps=write_series(tmp_path / "maps", cube, nodata=0), out=tmp_path / "loss")
    districts = write_zones(tmp_path / "d.gpkg", [shapely.box(0, 0, 8, 20), shapely.box(8, 0, 30, 20)], ["W", "E"])
    concessions = write_zones(tmp_path / "c.gpkg", [shapely.box(0, 0, 6, 6)], ["<b>PT A & B</b>"])
    keys = {"zones": [districts, concessions], "zone_field": ["desa", "desa"], "tile": 8, "language": "id"}
    out = polygons(maps=loss / "annual", **keys, out=tmp_path / "out")
    found = gpd.read_file(out / "polygons.gpkg")
    assert found[["year", "class", "pixels", "later_class", "later_class_name", "zone", "zone_2"]].values.tolist() == [
        [2002, 4, 95, 35, "Sawit", "E; W", "<b>PT A & B</b>"],
        [2003, 4, 4, 21, "Pertanian Lainnya", "E", "(outside)"],
    ]
    kml = gpd.read_file(out / "polygons.kml").to_crs(CRS)
    assert (kml.symmetric_difference(found.geometry).area < 10).all()
    assert kml.Name[1] == "2 · 2003 · 0.36 ha"
    assert kml.area_ha.tolist() == found.area_ha.tolist() and "<" not in kml.zone_2[0]
    written = (out / "polygons.gpkg").stat().st_mtime_ns
    assert (polygons(maps=loss, **keys, out=out) / "polygons.gpkg").stat().st_mtime_ns == written
    assert gpd.read_file(polygons(maps=loss, years=2001, out=out) / "polygons.gpkg").empty
    with pytest.raises(InputError, match="35, which is no class"):
        polygons(maps=loss, classes=35, out=out)
