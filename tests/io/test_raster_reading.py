import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.crs import CRS
from rasterio.warp import transform as transform_points
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid, pad_window, union
from lulcnet.io import raster_reading as reading
from lulcnet.io.footprint import Footprint
from lulcnet.io.raster_files import read_header
from lulcnet.io.raster_reading import read_layers
from lulcnet.messages import collected_notices
from lulcnet.series.imagery import open_imagery
from lulcnet.series.years import open_series, years_in
from lulcnet.settings.values import Years
from tests.making import TRANSFORM, write_raster, write_series

GRID = Grid(CRS.from_epsg(32648), TRANSFORM, 60, 40)
VALUES = np.random.default_rng(0).integers(1, 200, (40, 60), np.uint8)


def read(series, grid=None, window=None):
    grid = grid or series.grid
    return read_layers(list(series.layers.values()), grid, window or grid.whole, np.uint8, 0)


def test_grids_are_placed_only_on_their_own_lattice():
    part = GRID.crop(Window(-5, 7, 10, 50))
    assert GRID.place(part) == Window(-5, 7, 10, 50)
    assert union([GRID, part]) == GRID.crop(Window(-5, 0, 65, 57))
    assert GRID.place(Grid(GRID.crs, TRANSFORM @ Affine.translation(0.5, 0), 9, 9)) is None
    assert GRID.place(Grid(CRS.from_epsg(32748), TRANSFORM, 9, 9)) is None
    assert pad_window(Window(1, 30, 10, 10), 3, GRID) == Window(0, 27, 14, 13)


@pytest.mark.parametrize(
    ("names", "years"),
    [
        (["2000", "lc_2001_v2", "notes"], [2000, 2001, None]),
        (["coll2024_1990", "coll2024_1991"], [1990, 1991]),
        (["map_1999-0000020480-0000000000"], [1999]),
        (["2000_2005", "2005_2010"], [None, None]),
    ],
)
def test_years_in_names(names, years):
    assert years_in(names) == years


def test_series_from_a_folder_a_glob_and_bands(tmp_path):
    cube = np.stack([VALUES, VALUES + 1, VALUES + 2])
    folder = write_series(tmp_path / "peta [lama], é", cube)
    write_raster(folder / "zones.tif", VALUES)
    named = write_raster(tmp_path / "cube.tif", cube, names=[f"cover_{year}" for year in (2000, 2001, 2002)])
    bare = write_raster(tmp_path / "bare.tif", cube)
    for source in (folder, folder / "200?.tif", named, bare):
        series = open_series((source,), "maps", Years.parse("2000-2002"))
        assert list(series.layers) == [2000, 2001, 2002] and (read(series) == cube).all()
    with pytest.raises(InputError, match=r"3 maps .* names hold no year"):
        open_series((bare,), "maps")
    write_raster(folder / "2003.tif", VALUES, transform=TRANSFORM @ Affine.scale(2))
    with pytest.raises(InputError, match="different grids"):
        open_series((folder,), "maps")


def test_a_window_asks_only_the_tiles_near_it(tmp_path, monkeypatch):
    for top, left in np.ndindex(4, 6):
        part = VALUES[10 * top :, 10 * left :][:10, :10]
        where = TRANSFORM @ Affine.translation(10 * left, 10 * top)
        write_raster(tmp_path / f"2000-{top}-{left}.tif", part, transform=where)
    series, asked, locate = open_series((tmp_path,), "maps"), [], reading.locate
    assert (read(series) == VALUES).all()
    monkeypatch.setattr(reading, "locate", lambda *arguments: asked.append(1) or locate(*arguments))
    assert (read(series, window=Window(15, 15, 10, 10)) == VALUES[15:25, 15:25]).all() and len(asked) == 4


@pytest.mark.parametrize("tiled", [False, True])
def test_another_crs_is_read_by_nearest_neighbour_in_any_window(tmp_path, monkeypatch, tiled):
    monkeypatch.setattr(reading, "MAX_PIXELS_READ", 100)
    fine = np.random.default_rng(1).integers(1, 200, (300, 300), np.uint8)
    (lon,), (lat,) = transform_points(GRID.crs, "EPSG:4326", [TRANSFORM.c + 100], [TRANSFORM.f - 100])
    transform, side = Affine(4e-5, 0, lon, 0, -4e-5, lat), 100 if tiled else 300
    for top, left in np.ndindex(300 // side, 300 // side):
        part, where = fine[top * side :, left * side :][:side, :side], Affine.translation(left * side, top * side)
        write_raster(tmp_path / f"2000_{top}_{left}.tif", part, crs="EPSG:4326", transform=transform @ where)
    rows, cols = np.indices((40, 60)).reshape(2, -1)
    points = transform_points(GRID.crs, "EPSG:4326", *rasterio.transform.xy(TRANSFORM, rows, cols))
    down, across = map(np.array, rasterio.transform.rowcol(transform, *points))
    inside = (np.minimum(down, across) >= 0) & (np.maximum(down, across) < 300)
    expected = np.where(inside, fine[down.clip(0, 299), across.clip(0, 299)], 0).reshape(40, 60)
    series = open_series((tmp_path,), "maps")
    assert 0.3 < inside.mean() < 0.9 and (read(series, GRID)[0] == expected).all()
    assert (read(series, GRID, Window(13, 7, 20, 21))[0] == expected[7:28, 13:33]).all()


def test_footprint_of_a_sparse_file(tmp_path):
    values = np.zeros((512, 768), np.uint8)
    values[300, 700] = 3
    write_raster(tmp_path / "2000.tif", values, nodata=0, tiled=True, sparse_ok=True)
    series = open_series((tmp_path,), "maps")
    footprint = Footprint(series.grid, series.layers.values())
    covered = [[footprint.covers(Window(x, y, 256, 256)) for x in (0, 256, 512)] for y in (0, 256)]
    assert covered == [[False, False, False], [False, False, True]]


def test_band_names_of_users_imagery(tmp_path):
    path = write_raster(tmp_path / "stack.tif", [VALUES, VALUES], names=["red", "Band 2"])
    assert list(open_imagery((path,)).first.bands) == ["band_1", "band_2"]
    for name in ("B1", "srtm"):
        write_raster(tmp_path / "folder" / f"{name}.tif", VALUES)
    with collected_notices() as notices:
        open_imagery((tmp_path / "folder",))
    assert "one image of the bands B1, srtm" in notices[0]


def test_nodata_setting_finds_the_frame_of_imagery_that_declares_none(tmp_path):
    image = np.full((3, 2, 2), 9, np.uint8)
    image[:, 0, 0] = image[0, 1, 1] = 0
    path = write_raster(tmp_path / "photo.tif", image)
    for nodata, observed in ((None, [[1, 1], [1, 1]]), (0, [[0, 1], [1, 1]])):
        block = open_imagery((path,), nodata=nodata).first.read(Window(0, 0, 2, 2), ["band_1"])
        assert block.observed.tolist() == observed and block.stored[0, 1, 1] == 0


@pytest.mark.parametrize(
    ("side", "bands", "cause"),
    [(3_000_000, 1, "limit of 2,000,000"), (1_000_000, 1, "limit of 200,000,000,000"), (10, 5000, "limit of 4,096")],
)
def test_limits_are_checked_from_the_header(tmp_path, side, bands, cause):
    body = '<VRTRasterBand dataType="Byte"/>' * bands
    (tmp_path / "a.vrt").write_text(f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">{body}</VRTDataset>')
    with pytest.raises(InputError, match=cause):
        read_header(tmp_path / "a.vrt")


def test_a_file_that_is_cut_short_is_named(tmp_path):
    path = write_raster(tmp_path / "2000.tif", VALUES, compress="deflate")
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match=r"2000\.tif cannot be read"):
        read(open_series((path,), "maps"))
