"""The one writer of rasters: Cloud-Optimised GeoTIFFs, their parts, and the tiles of VRTs."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io import block_encoding
from lulcnet.io.band import Band
from lulcnet.io.block_encoding import Encoding, Piece, cut_into_pieces, level_shapes
from lulcnet.io.cog_parts import CogAssembler
from lulcnet.io.gdal_datasets import open_dataset
from lulcnet.io.qgis_styles import category_names
from lulcnet.io.raster_files import FORMAT, FORMAT_TAG
from lulcnet.io.tiff_writing import Level, Tag, TiffLayout, tags_of
from lulcnet.storage.locations import Location, file_size

Colour = tuple[int, int, int, int]
MAX_CACHED_TAGS = 8

_cached_tags: dict[Any, dict[int, Tag]] = {}


@dataclass(frozen=True)
class Profile:
    """Everything about a raster but its grid and its pixels."""

    dtype: str
    nodata: float | None
    bands: tuple[Band, ...]
    tags: dict[str, str] = field(default_factory=dict)
    colours: dict[int, Colour] = field(default_factory=dict)
    class_names: dict[int, str] = field(default_factory=dict)

    @property
    def bytes_per_pixel(self) -> int:
        return len(self.bands) * np.dtype(self.dtype).itemsize

    @property
    def all_tags(self) -> dict[str, str]:
        names = {f"CLASS_{code}": name for code, name in self.class_names.items()}
        return {FORMAT_TAG: str(FORMAT), **self.tags, **names}


def georeferencing(grid: Grid) -> dict[str, Any]:
    transform = None if grid.crs is None and grid.transform.is_identity else grid.transform
    return {"crs": grid.crs, "transform": transform, "width": grid.width, "height": grid.height}


def _is_imagery(profile: Profile) -> bool:
    return profile.dtype in ("int16", "uint16", "float32") and not profile.colours


def _encoding(profile: Profile, compression: int = block_encoding.DEFLATE) -> Encoding:
    if not _is_imagery(profile):
        # Level 5 is twice as fast as the default, for 0 to 5 % in size.
        return Encoding(256 if len(profile.bands) > 1 else 512, block_encoding.DEFLATE, 5, block_encoding.NO_PREDICTOR)
    # Imagery is read in windows that straddle blocks, so small blocks waste less.
    predictor = block_encoding.FLOAT_DIFFERENCES if profile.dtype == "float32" else block_encoding.DIFFERENCES
    return Encoding(256, compression, 1, predictor)


def cog_options(profile: Profile, overviews: bool = True) -> dict[str, str | int]:
    """The options with which GDAL's COG driver writes a file like ours."""
    encoding = _encoding(profile)
    return {
        "compress": "deflate",
        "level": encoding.level,
        "predictor": "yes" if _is_imagery(profile) else "no",
        "blocksize": encoding.side,
        "overviews": "auto" if overviews else "none",
        "overview_resampling": "nearest",
        "bigtiff": "if_safer",
    }


def tile_options(profile: Profile) -> dict[str, Any]:
    """The options with which GDAL writes a file like `write_tile`'s."""
    encoding = _encoding(profile)
    codec = {"compress": "zstd", "zstd_level": 1} if _is_imagery(profile) else {"compress": "deflate", "zlevel": 5}
    blocks = {"tiled": True, "blockxsize": encoding.side, "blockysize": encoding.side, "interleave": "band"}
    return {"driver": "GTiff", "predictor": encoding.predictor, **blocks, **codec}


def _tags(grid: Grid, profile: Profile) -> dict[int, Tag]:
    """GDAL's tags for a raster, from a file of one pixel. The years of a series share them."""
    key = grid.transform, grid.crs and grid.crs.wkt, repr(profile)
    tags = _cached_tags.get(key)
    if tags is None:
        layout = {"count": len(profile.bands), "dtype": profile.dtype, "nodata": profile.nodata}
        layout |= georeferencing(grid) | {"width": 1, "height": 1, "endianness": "little", "bigtiff": "no"}
        # Three or four bands of bytes would otherwise be taken for colours and transparency.
        layout |= {} if profile.colours else {"photometric": "minisblack"}
        with MemoryFile() as file:
            with file.open(driver="GTiff", **layout) as dataset:
                dataset.descriptions = [band.name for band in profile.bands]
                dataset.scales = [band.scale for band in profile.bands]
                dataset.offsets = [band.offset for band in profile.bands]
                dataset.update_tags(**profile.all_tags)
                if profile.colours:
                    dataset.write_colormap(1, profile.colours)
            tags = tags_of(bytes(file.getbuffer()))
        if len(_cached_tags) >= MAX_CACHED_TAGS:
            _cached_tags.clear()
        _cached_tags[key] = tags
    return tags


@dataclass(frozen=True)
class Cog:
    """A Cloud-Optimised GeoTIFF that is to be written."""

    grid: Grid
    profile: Profile
    fill: float | None = None
    """The value of the pixels that no tile has, if that is not nodata."""
    has_overviews: bool = True

    @property
    def _fill(self) -> float:
        return (self.profile.nodata or 0) if self.fill is None else self.fill

    @property
    def _shapes(self) -> list[tuple[int, int]]:
        shapes = level_shapes(self.grid.height, self.grid.width, _encoding(self.profile).side)
        return shapes if self.has_overviews else shapes[:1]

    def pieces(self, array: NDArray[Any], window: Window) -> Iterator[Piece]:
        """Compress the (bands, rows, cols) of a window."""
        values = array.astype(self.profile.dtype, copy=False)
        return cut_into_pieces(
            values, window.row_off, window.col_off, self._shapes, _encoding(self.profile), self._fill
        )

    def write(self, path: Path, tiles: Iterable[tuple[Window, Iterable[Piece]]]) -> None:
        """Join tiles, which come from the top down. If they leave holes, blocks of nodata are left out of the file."""
        profile, covered = self.profile, 0
        assembler = CogAssembler(
            self._shapes, _encoding(profile), len(profile.bands), profile.dtype, self._fill, path.parent
        )
        with closing(assembler):
            for window, pieces in tiles:
                assembler.add(window.row_off, pieces)
                covered += window.width * window.height
            holes_are_nodata = profile.nodata is not None and self.fill in (None, profile.nodata)
            sparse = holes_are_nodata and covered < self.grid.width * self.grid.height
            assembler.write(path, _tags(self.grid, profile), sparse)


def write_cog(path: Path, array: NDArray[Any], grid: Grid, profile: Profile, overviews: bool = True) -> None:
    """Write (bands, rows, cols)."""
    cog = Cog(grid, profile, has_overviews=overviews)
    cog.write(path, [(grid.whole, cog.pieces(array, grid.whole))])


def write_tile(path: Path, array: NDArray[Any], grid: Grid, profile: Profile) -> None:
    """Write one tile of a VRT. Its bands are stored apart, so that a model decodes only its own."""
    encoding, fill = _encoding(profile, block_encoding.ZSTD), profile.nodata or 0
    side, values = encoding.side, array.astype(profile.dtype, copy=False)
    blocks = [
        encoding.encode(values[band : band + 1, top : top + side, left : left + side], fill)
        for band in range(len(values))
        for top in range(0, grid.height, side)
        for left in range(0, grid.width, side)
    ]
    level = Level(grid.height, grid.width, np.array([len(block) for block in blocks], np.int64))
    TiffLayout(_tags(grid, profile), encoding, [level], is_cog=False).write(path, lambda _, number: blocks[number])


def _block_ends(dataset: Any) -> Iterator[int]:
    """Where in the file each block of the last band ends; 0 if it is not stored."""
    height, width = dataset.block_shapes[0]
    for row, col in np.ndindex(-(-dataset.height // height), -(-dataset.width // width)):
        items = (f"BLOCK_{item}_{col}_{row}" for item in ("OFFSET", "SIZE"))
        yield sum(int(dataset.get_tag_item(item, "TIFF", bidx=dataset.count) or 0) for item in items)


def is_truncated(path: Location) -> bool:
    """Whether a file starts as a TIFF, but lacks its end."""
    with path.open("rb") as file:
        if file.read(3) not in (b"II*", b"II+"):
            return False
    try:
        with open_dataset(path) as dataset:
            # A COG repeats the last four bytes of a block after it.
            trailer = 4 * (dataset.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG")
            end = max(_block_ends(dataset))
            return not end or end + trailer > file_size(path)
    except (RasterioError, CPLE_BaseError):
        return True


def sidecar_text(profile: Profile) -> str:
    """The ``.aux.xml`` of a class map."""
    return category_names(profile.class_names)
