import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from lulcnet import InputError
from lulcnet.legends.remapping import resolve_classes
from lulcnet.settings.values import Name
from tests.making import CRS, TRANSFORM, read_raster, run, write_raster


def drawn(out, **keys):
    return pd.read_parquet(run("sample", out=out, **keys) / "samples.parquet")


def on_ground(shapes, **columns):
    ground = shapely.transform(shapes, lambda x, y: TRANSFORM @ (x, y), interleaved=False)
    return gpd.GeoDataFrame(columns, geometry=ground, crs=CRS)


@pytest.fixture
def features(tmp_path):
    """Two years whose bands are each pixel's row and column, inside a nodata frame two pixels wide."""
    image = np.pad(np.indices((40, 50), np.int16)[:, 2:-2, 2:-2], ((0, 0), (2, 2), (2, 2)), constant_values=-9999)
    for year in (2000, 2001):
        write_raster(tmp_path / "features" / f"{year}.tif", image, nodata=-9999, names=["row", "col"])
    return tmp_path / "features"


BOXES = shapely.box([0, 20], [0, 10], [10, 30], [10, 25])


def test_every_format_and_crs_gives_the_same_samples_and_none_on_the_frame(features, tmp_path):
    frame = on_ground(BOXES, code=[3, 35])
    frame.to_file(tmp_path / "a.gpkg")
    frame.to_crs(4326).to_file(tmp_path / "b.geojson")
    frame.to_crs(3857).to_file(tmp_path / "c.shp")
    frame.to_parquet(tmp_path / "d.parquet")
    first, *others = (
        drawn(tmp_path / p.stem, features=features, labels=p) for p in sorted(tmp_path.glob("?.[gsp]*[gnpt]"))
    )
    assert len(others) == 3 and all(first.equals(other) for other in others)
    assert first["class"].value_counts().to_dict() == {3: 2 * 8 * 8, 35: 2 * 10 * 15}
    assert np.array_equal(~TRANSFORM @ (first["x"], first["y"]), first[["col", "row"]].T + 0.5)


def test_labels_off_the_imagery_are_refused_with_both_extents(features, tmp_path, refused):
    gpd.GeoDataFrame({"code": [3]}, geometry=[shapely.box(110, -7, 111, -6)], crs=4326).to_file(tmp_path / "a.gpkg")
    message = refused("sample", features=features, labels=tmp_path / "a.gpkg", out=tmp_path / "out")
    assert "(110, -7) to (111, -6)" in message and "imagery (103.2" in message


def test_years_conflicts_and_a_class_with_no_pixel(features, tmp_path, capsys):
    shapes = [*BOXES, shapely.box(25, 10, 35, 25), shapely.box(40.6, 30.6, 40.9, 30.9)]
    on_ground(shapes, code=[5, 3, 76, 35], year=[2000, None, 2001, None]).to_file(tmp_path / "a.gpkg")
    table = drawn(tmp_path / "out", features=features, labels=tmp_path / "a.gpkg")
    expected = {(2000, 3): 150, (2000, 5): 64, (2001, 3): 75, (2001, 76): 75}
    assert table.groupby(["year", "class"]).size().to_dict() == expected
    notices = capsys.readouterr().err
    assert "75 pixels two classes" in notices and "35 Oil Palm" in notices


def test_thinning_depends_on_the_seed_but_not_on_the_tiles(features, tmp_path):
    labels = write_raster(tmp_path / "labels.tif", (np.indices((40, 50))[1] > 4).astype(np.uint8))
    keys = {"features": features, "labels": labels, "per_class": 30}
    table = drawn(tmp_path / "a", **keys)
    assert table["class"].value_counts().to_dict() == {0: 60, 1: 60}
    assert table.equals(drawn(tmp_path / "b", **keys, tile=9))
    assert not table.equals(drawn(tmp_path / "c", **keys, seed=1))


@pytest.mark.parametrize(
    ("values", "remap", "codes"),
    [
        (["35", 3.0, " oil  PALM ", "Sawah"], None, [35, 3, 35, 40]),
        (["Oil Palm", "Mangrove", 24], Name("basic"), [21, 3, 25]),
        ([35, 3, 27], {"oil palm": None}, [-1, 3, -1]),
        (["water", "Forest", "forest"], None, [2, 1, 1]),
        (["hutan alam", "kebun"], {"Hutan Alam": "3", "kebun": "Oil Palm"}, [3, 35]),
    ],
)
def test_classes_are_found_by_code_or_name(values, remap, codes):
    found = resolve_classes(values, None, remap, "labels").codes
    assert [found[value] for value in values] == codes


@pytest.mark.parametrize(
    ("values", "words"), [([3, "Oil Plam"], "Oil Palm"), ([-1], "0 to 65535"), (range(300), "limit")]
)
def test_unusable_classes_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        resolve_classes(values, None, None, "labels")


@pytest.mark.parametrize(
    ("folder", "image", "labels", "keys", "pixels", "places"),
    [
        ("landsat5-para-1988", "*_B[1-57].TIF", "training_polygons.gpkg", {}, 2334 + 2076, 36),
        ("landsat7-chiapas-1999-2002", "*1999*.gtif", "training_data.shp", {}, 391 + 327, 30),
        ("landsat7-gewata-2001", "landsat7_2001.tif", "training_polygons.gpkg", {"tile": 300}, 18_102 + 20_663, 16),
    ],
)
def test_real_polygons_hold_the_published_pixel_counts(data, tmp_path, folder, image, labels, keys, pixels, places):
    folder = data / "labelled" / folder
    table = drawn(tmp_path, features=folder / image, labels=folder / labels, **keys)
    assert (len(table), table["group"].nunique()) == (pixels, places)


def test_a_real_map_of_another_year_labels_the_image(data, tmp_path):
    folder = data / "labelled" / "landsat7-gewata-2001"
    table = drawn(tmp_path, features=folder / "landsat7_2001.tif", labels=folder / "lulc_2011.tif", per_class=20_000)
    assert table["class"].value_counts().to_dict() == {1: 20_000, 2: 17_301, 3: 943, 4: 13_645, 5: 20_000, 6: 20_000}


def test_a_real_mask_whose_nodata_tag_is_its_class(data, tmp_path, capsys):
    folder = data / "labelled" / "landsat8-bali-rice-2013"
    keys = {"features": next(folder.glob("images/*B3*")), "labels": next(folder.glob("masks/*B3*"))}
    assert set(drawn(tmp_path / "a", **keys, per_class=10)["class"]) == {0}
    assert "nodata=none" in capsys.readouterr().err
    share = drawn(tmp_path / "b", **keys, nodata="none")["class"].mean()
    assert share == pytest.approx(read_raster(keys["labels"]).mean(), abs=0.005)


def test_real_points_keep_their_five_digit_codes(data, tmp_path):
    from rasterio.transform import from_bounds

    labels = data / "labelled" / "klhk-kerinci-points" / "Sample_LC_v1.geojson"
    points = gpd.read_file(labels)
    transform = from_bounds(*points.total_bounds + np.array([-1, -1, 1, 1]) * 1e-3, 900, 900)
    image = write_raster(tmp_path / "image.tif", np.ones((900, 900), np.uint8), crs="EPSG:4326", transform=transform)
    table = drawn(tmp_path / "out", features=image, labels=labels, label_field="lc")
    points["col"], points["row"] = np.floor(~transform @ (points.geometry.x, points.geometry.y))
    pixels = points.groupby(["row", "col"])["lc"].agg(["nunique", "first"]).query("nunique == 1")
    assert table["class"].value_counts().to_dict() == pixels["first"].value_counts().to_dict()
    assert 50_011 in set(table["class"])
