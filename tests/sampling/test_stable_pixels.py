import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from lulcnet.sampling.screening import find_steady_samples
from tests.making import CRS, TRANSFORM, read_series, run, write_raster, write_series

SPECTRA = {3: (200, 3000, 1200), 5: (220, 2800, 1000), 21: (700, 3300, 2200), 33: (400, 300, 100)}


def earlier_maps():
    """Columns 0-59 forest (once called mangrove, once a gap), 60-89 farms, 90-95 water, 96-119 cleared."""
    cube = np.broadcast_to(np.repeat([3, 21, 33, 3], [60, 30, 6, 24]), (5, 80, 120)).astype(np.uint8)
    cube[1, :40, :60], cube[2, 40:, :60], cube[3:, :, 96:] = 5, 0, 21
    return cube


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("stable"), np.random.default_rng(0)
    for year in range(2010, 2016):
        cover = earlier_maps()[-1]
        if year >= 2013:
            cover[:20, :30] = 21  # cleared after the earlier maps end
        image = np.zeros((34, 3))
        image[list(SPECTRA)] = list(SPECTRA.values())
        image = np.moveaxis(image[cover], -1, 0) + random.normal(0, 30, (3, 80, 120))
        image[:, 75:] = -32768
        write_raster(folder / "features" / f"{year}.tif", image.astype(np.int16), nodata=-32768)
    stable = write_series(folder / "earlier", earlier_maps(), nodata=0)
    return {"features": folder / "features", "stable": stable, "remap": "basic", "per_class": 200}


def drawn(out, **keys):
    table = pd.read_parquet(run("sample", out=out, **keys) / "samples.parquet")
    table["col"], table["row"] = np.floor(~TRANSFORM @ (table["x"].to_numpy(), table["y"].to_numpy())).astype(int)
    return table


def test_places_follow_area_with_a_floor_and_keep_off_edges_changes_and_nodata(keys, tmp_path):
    table = drawn(tmp_path / "a", **keys, screen="none")
    assert table.groupby("class").size().to_dict() == {3: 6 * 200, 21: 6 * 100, 33: 6 * 40}
    assert table.groupby("class")["col"].agg(["min", "max"]).to_numpy().tolist() == [[0, 58], [61, 88], [91, 94]]
    assert table["row"].max() == 74
    assert table.groupby(["row", "col"])["group"].nunique().max() == 1
    assert table.equals(drawn(tmp_path / "b", **keys, screen="none", tile=23))


def test_a_river_with_no_inside_is_not_lost(keys, tmp_path):
    table = drawn(tmp_path, **keys, edge=3, screen="none", years=2010)
    assert table["class"].value_counts()[33] == 40
    assert table.query("`class` == 21")["col"].between(63, 86).all()


def test_without_the_remap_a_change_between_kinds_of_forest_is_not_stable(keys, tmp_path):
    table = drawn(tmp_path, **keys | {"remap": "null"}, leave_out=33)
    assert set(table["class"]) == {3, 21}
    assert table[table["class"] == 3]["row"].min() == 41


def test_a_year_in_a_class_that_is_left_out_is_not_a_gap(keys, tmp_path):
    assert drawn(tmp_path, **keys | {"remap": "{5: null}"}).query("`class` == 3")["row"].min() == 41


def test_screening_replaces_places_that_changed_after_the_earlier_maps(keys, tmp_path):
    assert len(drawn(tmp_path / "all", **keys, screen="none").query("row < 20 and col < 30"))
    table = drawn(tmp_path / "screened", **keys)
    assert table.query("row < 20 and col < 30").empty
    assert len(table.query("`class` == 3").groupby(["row", "col"])) == 200


def test_one_hazy_year_is_dropped_alone_and_a_year_that_shifts_the_whole_class_stays():
    random = np.random.default_rng(0)
    cube = random.normal(0, 1, (100, 8, 6)) + random.normal(0, 20, (100, 1, 6))
    cube[:, 5] += 30
    cube[0, 3] += 30
    cube[1, 6:] += 30
    places, years = np.indices((100, 8)).reshape(2, -1)
    keep = find_steady_samples(cube.reshape(-1, 6).astype(np.float32), places, years, 0 * years, 3).reshape(100, 8)
    assert np.argwhere(~keep).tolist() == [[0, 3], *([1, year] for year in range(8))]


def on_ground(shapes, path, **columns):
    shapes = shapely.transform(shapes, lambda x, y: TRANSFORM @ (x, y), interleaved=False)
    gpd.GeoDataFrame(columns, geometry=shapes, crs=CRS).to_file(path)
    return path


def test_each_region_has_its_own_allocation(keys, tmp_path):
    regions = on_ground(shapely.box([0, 45], 0, [45, 120], 80), tmp_path / "regions.gpkg", name=["west", "east"])
    table = drawn(tmp_path / "out", **keys, regions=regions, class_floor=50, screen="none", years=2010)
    counts = {("east", 3): 100, ("east", 21): 200, ("east", 33): 50, ("west", 3): 200}
    assert table.groupby(["region", "class"]).size().to_dict() == counts
    assert ((table["col"] < 45) == (table["region"] == "west")).all()


def test_complementary_labels_are_added_and_overrule_the_earlier_maps(keys, tmp_path):
    labels = on_ground([shapely.box(62, 0, 72, 10)], tmp_path / "more.gpkg", label=["Urban Area"])
    table = drawn(tmp_path / "out", **keys, labels=labels)
    assert table.query("62 <= col < 72 and row < 10")["class"].value_counts().to_dict() == {25: 600}


def test_a_user_with_no_labels_gets_a_map(keys, tmp_path):
    model = run("train", **keys, out=tmp_path / "model")
    maps = read_series(run("infer", checkpoint=model, features=keys["features"], years=2010, out=tmp_path / "raw"))
    assert np.array_equal(maps[0, :75], earlier_maps()[-1, :75])


def test_maps_with_nothing_stable_or_of_another_place_are_refused(keys, tmp_path, refused):
    cube = np.broadcast_to(np.uint8([3, 21])[:, None, None], (2, 80, 120))
    restless = write_series(tmp_path / "restless", cube)
    assert "no pixel that keeps its class" in refused("sample", **keys | {"stable": restless}, out=tmp_path / "a")
    elsewhere = write_series(tmp_path / "elsewhere", cube, crs="EPSG:32650")
    assert "The labels span" in refused("sample", **keys | {"stable": elsewhere}, out=tmp_path / "b")


def test_stable_places_of_the_published_amapa_series_never_change(data, tmp_path):
    import rasterio
    from rasterio.windows import Window

    path = data / "cubes" / "mapbiomas-amapa-1985-2022" / "utm_cover_UHEFerreiraGomes_85a22.tif"
    with rasterio.open(path) as dataset:
        window = Window(1200, 1000, 400, 300)
        cube, crs, transform = dataset.read(window=window), dataset.crs, dataset.window_transform(window)
    features = write_raster(tmp_path / "2022.tif", cube[-1:].astype(np.int16), crs=crs, transform=transform)
    out = run("sample", features=features, stable=path, per_class=300, out=tmp_path / "out")
    table = pd.read_parquet(out / "samples.parquet")
    cols, rows = np.floor(~transform @ (table["x"].to_numpy(), table["y"].to_numpy())).astype(int)
    assert table["class"].nunique() > 2 and table["class"].value_counts().max() == 300
    assert (cube[:, rows, cols] == table["class"].to_numpy()).all()
