import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from scipy import ndimage

from lulcnet.series.maps import Maps
from tests.making import TRANSFORM, patchy_cube, read_raster, run, write_raster, write_series


def test_codes_and_typology(tmp_path):
    pairs = {(3, 3): 0, (3, 33): 2, (33, 35): 3, (3, 35): 4, (35, 9): 4, (21, 9): 4, (76, 21): 5, (5, 13): 5}
    pairs |= {(35, 3): 1, (3, 76): 0, (21, 24): 0, (35, 35): 0, (33, 33): 0, (0, 35): 0, (3, 27): 0}
    maps = write_series(tmp_path / "maps", np.array(list(pairs), np.uint8).T[:, None], nodata=0)
    out = run("transitions", maps=maps, out=tmp_path / "out")
    codes = [0 if {a, b} & {0, 27} else 100 * a + b for a, b in pairs]
    assert read_raster(out / "2000_2001.tif").ravel().tolist() == codes
    assert read_raster(out / "typology" / "2000_2001.tif").ravel().tolist() == list(pairs.values())
    with rasterio.open(out / "2000_2001.tif") as dataset:
        assert (dataset.nodata, dataset.tags()["CLASS_335"]) == (0, "Forest Formation to Oil Palm")


@pytest.mark.parametrize("classes", [(0, 1, 99), (3, 100, 20041, 50011)])
def test_the_table_explains_every_code(tmp_path, classes):
    cube = patchy_cube(0, (3, 20, 30), classes, gaps=0).astype(np.uint16)
    cube[1, 0, :2] = 77, 65535  # a class of one middle year, and a gap
    out = run("transitions", maps=write_series(tmp_path / "maps", cube, nodata=65535), tile=16, out=tmp_path / "out")
    assert sorted(path.stem for path in out.glob("*.tif")) == ["2000_2001", "2000_2002", "2001_2002"]
    with rasterio.open(out / "2001_2002.tif") as dataset:
        codes = dataset.read(1, masked=True)
    np.testing.assert_array_equal(codes.mask, cube[1] == 65535)
    rows = pd.read_csv(out / "codes.csv").set_index("code").loc[codes.compressed()]
    np.testing.assert_array_equal(rows[["class_from", "class_to"]].T, cube[1:, ~codes.mask])


def absorbed(codes, min_pixels):
    large = np.zeros_like(codes)
    for code in np.unique(codes[codes > 0]):
        patches, _ = ndimage.label(codes == code, np.ones((3, 3)))
        large[(patches > 0) & (np.bincount(patches.ravel())[patches] >= min_pixels)] = code
    out, framed = codes.copy(), np.pad(large, 1)
    for row, col in np.argwhere(codes != large):
        around = framed[row : row + 3, col : col + 3]
        if around.any():
            out[row, col] = np.bincount(around[around > 0]).argmax()
    return out


@pytest.mark.parametrize("tile", [16, 512])
def test_the_spatial_filter_with_more_codes_than_bytes(tmp_path, tile):
    cube = np.concatenate([patchy_cube(seed, (1, 61, 83), range(28, 68), noise=0.1, gaps=0.02) for seed in (0, 1)])
    codes = np.where(cube.all(axis=0), 100 * cube[0].astype(int) + cube[1], 0)
    assert len(np.unique(codes)) > 500
    maps = write_series(tmp_path / "maps", cube, nodata=0)
    out = run("transitions", maps=maps, legend="mapbiomas_brazil", min_pixels=6, tile=tile, out=tmp_path / "out")
    expected = absorbed(codes, 6)
    np.testing.assert_array_equal(read_raster(out / "2000_2001.tif")[0], expected)
    gained_water = (expected % 100 == 33) & (expected != 3333)
    np.testing.assert_array_equal(read_raster(out / "typology" / "2000_2001.tif")[0] == 2, gained_water)


def test_one_year_has_no_transitions(tmp_path, refused):
    maps = write_series(tmp_path / "maps", patchy_cube(0, (1, 9, 9)))
    assert "has 2000, which gives none" in refused("transitions", maps=maps, out=tmp_path / "out")


def test_amapa(amapa, tmp_path):
    out = run("transitions", maps=amapa, legend="mapbiomas_brazil", periods="whole", out=tmp_path)
    codes = read_raster(out / "1985_2022.tif")
    assert [(codes // 100 == 9).sum(), (codes % 100 == 9).sum(), (codes % 100 == 3).sum()] == [7805, 806_294, 2_917_842]


def test_bungo(bungo, bungo_legend, tmp_path):
    out = run("transitions", maps=bungo / "*landcover*", legend=bungo_legend, periods="whole", out=tmp_path / "out")
    first, last = (read_raster(bungo / f"bungo_landcover_{year}r.tif").astype(int) for year in (1990, 2010))
    expected = np.where((first == 128) | (last == 128), 0, 100 * first + last)
    np.testing.assert_array_equal(read_raster(out / "1990_2010.tif"), expected)
    assert set(read_raster(out / "typology" / "1990_2010.tif")[expected == 117]) == {4}


def test_the_sea_between_islands_is_nodata_whatever_the_tiles(tmp_path):
    for name, column in (("west", 0), ("east", 600)):
        for year, code in ((2000, 3), (2001, 35)):
            place = TRANSFORM @ Affine.translation(column, 0)
            write_raster(tmp_path / "maps" / f"{name}_{year}.tif", np.uint8([[code]]), nodata=0, transform=place)
    folders = [run("transitions", maps=tmp_path / "maps", tile=tile, out=tmp_path / str(tile)) for tile in (100, 1024)]
    tiled, whole = (read_raster(folder / "typology" / "2000_2001.tif").ravel() for folder in folders)
    np.testing.assert_array_equal(tiled, whole)
    assert whole[[0, 1, 300, 600]].tolist() == [4, 0, 255, 4]


def test_hundreds_of_classes_are_named_in_the_table_alone(tmp_path):
    cube = np.random.default_rng(0).integers(1, 101, (2, 40, 40), np.uint8)
    out = run("transitions", maps=write_series(tmp_path / "maps", cube, nodata=0), out=tmp_path / "out")
    rows = pd.read_csv(out / "codes.csv").set_index("code").loc[read_raster(out / "2000_2001.tif").ravel()]
    np.testing.assert_array_equal(rows[["class_from", "class_to"]].T, cube.reshape(2, -1))


@pytest.mark.parametrize("command", ["transitions", "deforestation"])
def test_the_sea_round_three_islands_is_neither_read_nor_stored(tmp_path, monkeypatch, command):
    """The box has 400 million pixels."""
    for index, corner in enumerate([(0, 0), (19_900, 9_000), (6_000, 19_900)]):
        for year, plane in enumerate(patchy_cube(index, (2, 100, 100)), 2000):
            transform = TRANSFORM @ Affine.translation(*corner)
            write_raster(tmp_path / "maps" / f"{'abc'[index]}_{year}.tif", plane, nodata=0, transform=transform)
    windows, read = [], Maps.read
    monkeypatch.setattr(Maps, "read", lambda *given, **keys: windows.append(given[1]) or read(*given, **keys))
    out = run(command, maps=tmp_path / "maps", out=tmp_path / "out")
    assert 0 < sum(window.width * window.height for window in windows) < 40_000_000
    assert 0 < max(path.stat().st_size for path in out.rglob("*.tif")) < 1_000_000  # the sea would take 3 MB
