"""Our TIFF writer, with GDAL as the reader and as the reference."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.crs import CRS
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io import block_encoding, tiff_writing
from lulcnet.io.band import Band
from lulcnet.io.cog_parts import read_part, write_part
from lulcnet.io.raster_writing import Cog, Profile, cog_options, write_cog, write_tile
from lulcnet.legends.legend import DEFAULT, load_legend
from lulcnet.series.maps import map_profile
from tests.making import TRANSFORM

GRID = Grid(CRS.from_epsg(32648), TRANSFORM, 1101, 599)
PROFILES = {
    "map": map_profile(load_legend(DEFAULT), "uint8", 0),
    "wide map": map_profile(load_legend("klhk"), "uint16", 0),
    "probabilities": Profile("uint8", 255, tuple(Band(name, 0.01) for name in "abcd")),
    "features": Profile("int16", -32768, (Band("red", 1e-4), Band("nir <é>", 2, 3)), {"RECIPE": "{}"}),
    "heights": Profile("float32", np.nan, (Band("low"), Band("high"))),
    "segments": Profile("uint32", None, (Band("segment"),)),
}


def values_for(profile):
    coarse = np.random.default_rng(0).integers(-30_000, 30_000, (len(profile.bands), GRID.height, 1 + GRID.width // 7))
    values = np.repeat(coarse, 7, axis=2)[:, :, : GRID.width].astype(profile.dtype)
    values[:, :520, :520] = profile.nodata or 0
    return values


def described(path):
    with rasterio.open(path) as dataset:
        names = "crs", "transform", "dtypes", "descriptions", "scales", "offsets", "colorinterp", "mask_flag_enums"
        return [getattr(dataset, name) for name in names], str(dataset.nodata), dataset.tags()


def join(path, cog, values, windows):
    for number, window in enumerate(windows):
        write_part(path.with_name(str(number)), [[], cog.pieces(values[:, *window.toslices()], window)])
    cog.write(path, [(window, read_part(path.with_name(str(number)), 1)) for number, window in enumerate(windows)])
    return path


def tiles_of(height, width):
    corners = [(left, top) for top in range(0, GRID.height, height) for left in range(0, GRID.width, width)]
    return [Window(*corner, width, height).intersection(GRID.whole) for corner in corners]


@pytest.mark.parametrize("name", PROFILES)
def test_a_cog_is_as_gdals_and_has_the_same_bytes_from_any_tiles(tmp_path, name):
    profile, ours, theirs = PROFILES[name], tmp_path / "ours.tif", tmp_path / "theirs.tif"
    values = values_for(profile)
    write_cog(ours, values, GRID, profile)
    rasterio.shutil.copy(ours, theirs, driver="COG", **cog_options(profile))
    assert described(ours) == described(theirs)
    with rasterio.open(ours) as dataset, rasterio.open(theirs) as reference:
        np.testing.assert_array_equal(dataset.read(), values)
        assert (dataset.crs, dataset.transform) == (GRID.crs, GRID.transform)
        assert dataset.descriptions == tuple(band.name for band in profile.bands)
        assert dataset.tags(ns="IMAGE_STRUCTURE") == reference.tags(ns="IMAGE_STRUCTURE")
        assert not {"red", "alpha"} & {meaning.name for meaning in dataset.colorinterp}
        factors = [2, 4, 8][: 2 if dataset.block_shapes[0][0] == 512 else 3]
        assert dataset.overviews(1) == factors
    for level, factor in enumerate(factors):
        with rasterio.open(ours, overview_level=level) as overview:
            expected = values[:, ::factor, ::factor][:, : GRID.height // factor, : GRID.width // factor]
            np.testing.assert_array_equal(overview.read(), expected)
    for shape in ((512, 512), (301, 555)):
        assert (
            join(tmp_path / "joined.tif", Cog(GRID, profile), values, tiles_of(*shape)).read_bytes()
            == ours.read_bytes()
        )


@pytest.mark.parametrize("name", PROFILES)
def test_a_tile_reads_as_the_cog_does(tmp_path, name):
    profile, values, grid = (
        PROFILES[name],
        values_for(PROFILES[name])[:, 300:, 400:],
        GRID.crop(Window(400, 300, 701, 299)),
    )
    write_cog(tmp_path / "cog.tif", values, grid, profile)
    write_tile(tmp_path / "tile.tif", values, grid, profile)
    assert described(tmp_path / "tile.tif") == described(tmp_path / "cog.tif")
    with rasterio.open(tmp_path / "tile.tif") as dataset:
        np.testing.assert_array_equal(dataset.read(), values)


@pytest.mark.parametrize("fill", [None, 7])
def test_holes_are_left_out_unless_they_have_a_value(tmp_path, fill):
    values, window = values_for(PROFILES["map"]), Window(600, 520, 100, 70)
    expected = np.full_like(values, fill or 0)
    expected[:, *window.toslices()] = values[:, *window.toslices()]
    with rasterio.open(join(tmp_path / "a.tif", Cog(GRID, PROFILES["map"], fill), values, [window])) as dataset:
        np.testing.assert_array_equal(dataset.read(), expected)
        assert (dataset.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", bidx=1) is None) == (fill is None)


def test_a_file_of_over_four_gigabytes_is_a_bigtiff_and_zlib_serves_without_libdeflate(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_writing, "LARGEST_CLASSIC_BYTES", 100)
    monkeypatch.setattr(block_encoding, "_deflate", lambda: block_encoding.zlib.compress)
    values = values_for(PROFILES["map"])
    write_cog(tmp_path / "big.tif", values, GRID, PROFILES["map"])
    with rasterio.open(tmp_path / "big.tif") as dataset:
        assert (tmp_path / "big.tif").read_bytes()[:3] == b"II+" and (dataset.read() == values).all()
        assert dataset.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and dataset.colormap(1)[3][:3] == (31, 141, 73)
