"""The one writer of rasters: Cloud-Optimised GeoTIFFs and their parts."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import NDArray
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io.band import Band
from lulcnet.io.raster_files import FORMAT, FORMAT_TAG

Colour = tuple[int, int, int, int]
UNPACKED_SCRATCH_CELLS = 1 << 28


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


def cog_options(profile: Profile, overviews: bool = True) -> dict[str, str | int]:
    # Imagery is read in windows that straddle blocks, so small blocks waste less.
    is_imagery = profile.dtype in ("int16", "uint16", "float32") and not profile.colours
    return {
        "compress": "deflate",
        "level": 1 if is_imagery else 5,  # twice as fast as the default, for 0 to 5 % in size
        "predictor": "yes" if is_imagery else "no",
        "blocksize": 256 if is_imagery or len(profile.bands) > 1 else 512,
        "overviews": "auto" if overviews else "none",
        "overview_resampling": "nearest",
        "bigtiff": "if_safer",
    }


def tile_options(profile: Profile) -> dict[str, str | int]:
    """As in a COG, but band by band, which GDAL's COG driver cannot do. A model then decodes only its own bands."""
    cog = cog_options(profile)
    is_imagery = cog["predictor"] != "no"
    return {
        "driver": "GTiff",
        "interleave": "band",
        "tiled": True,
        "blockxsize": cog["blocksize"],
        "blockysize": cog["blocksize"],
        **({"compress": "zstd", "zstd_level": 1} if is_imagery else {"compress": "deflate", "zlevel": cog["level"]}),
        "predictor": 1 if not is_imagery else 3 if profile.dtype == "float32" else 2,
        "bigtiff": cog["bigtiff"],
    }


def _copy_as_cog(source: Any, path: Path | str, **options: Any) -> None:
    # GDAL builds overviews in a scratch file, and would spend a third of the whole time compressing that.
    is_small = source.width * source.height * source.count <= UNPACKED_SCRATCH_CELLS
    with rasterio.Env(COG_TMP_COMPRESSION="NONE" if is_small else "PACKBITS"):
        # Unlike closing a dataset opened with driver="COG", this lets other threads run.
        rasterio.shutil.copy(source, path, driver="COG", **options)


def _layout(array: NDArray[Any], grid: Grid, profile: Profile) -> dict[str, Any]:
    return {"count": len(array), "dtype": profile.dtype, "nodata": profile.nodata, **georeferencing(grid)}


def _fill(dataset: Any, array: NDArray[Any], profile: Profile) -> None:
    # The header first, or GDAL would write it a second time at the end of the file.
    dataset.descriptions = [band.name for band in profile.bands]
    dataset.scales = [band.scale for band in profile.bands]
    dataset.offsets = [band.offset for band in profile.bands]
    dataset.update_tags(**profile.all_tags)
    if profile.colours:
        dataset.write_colormap(1, profile.colours)
    for index in dataset.indexes:  # rasterio would copy the whole of a view at once
        dataset.write(array[index - 1 : index], [index])


@contextmanager
def _through_memory(path: Path) -> Iterator[MemoryFile]:
    """Write the file in memory first, since GDAL itself may not report a full disk."""
    with MemoryFile() as file:
        yield file
        path.write_bytes(file.getbuffer())


def write_cog(path: Path, array: NDArray[Any], grid: Grid, profile: Profile, overviews: bool = True) -> None:
    """Write (bands, rows, cols)."""
    with (
        rasterio.open("", "w+", driver="MEM", **_layout(array, grid, profile)) as memory,
        _through_memory(path) as file,
    ):
        _fill(memory, array, profile)
        _copy_as_cog(memory, file.name, **cog_options(profile, overviews))


def write_tile(path: Path, array: NDArray[Any], grid: Grid, profile: Profile) -> None:
    """Write one tile of a VRT."""
    with _through_memory(path) as file, file.open(**_layout(array, grid, profile), **tile_options(profile)) as dataset:
        _fill(dataset, array, profile)


def write_part(path: Path, array: NDArray[Any]) -> None:
    """A tile that waits to be joined, so it is compressed for speed."""
    count, height, width = array.shape
    layout = {"count": count, "height": height, "width": width, "dtype": array.dtype}
    blocks = {"interleave": "band", "blockysize": min(height, 64), "compress": "zstd", "zstd_level": 1}
    with _through_memory(path) as file, file.open(driver="GTiff", **layout, **blocks) as dataset:
        dataset.write(array)


def merge_into_cog(path: Path, vrt: str, profile: Profile, sparse: bool = False) -> None:
    """Write a VRT's text as one file, without holding it in memory. `sparse` leaves out blocks of nodata."""
    sparse = sparse and profile.nodata is not None
    try:
        with rasterio.open(vrt) as source:
            _copy_as_cog(source, path, sparse_ok=sparse, **cog_options(profile))
            with rasterio.open(path) as written:
                is_whole = _is_whole(written, path.stat().st_size, source if sparse else None)
    except (RasterioError, CPLE_BaseError, SystemError) as error:
        cause = str(error.__cause__ or error).rstrip(".")
    else:
        if is_whole:
            return
        cause = "GDAL left it incomplete"
    free = shutil.disk_usage(path.parent).free
    raise OSError(errno.EIO, f"{cause}; the disk has {free / 1e6:,.0f} MB free")


def _blocks(dataset: Any, overview: int | None = None) -> Iterator[tuple[Window, int]]:
    """Each block of the first band, with the place in the file where it ends; 0 if it is not stored."""
    height, width = dataset.block_shapes[0]
    shrink = 1 if overview is None else 2 << overview
    for row in range(-(-(dataset.height // shrink) // height)):
        for col in range(-(-(dataset.width // shrink) // width)):
            items = (f"BLOCK_{item}_{col}_{row}" for item in ("OFFSET", "SIZE"))
            end = sum(int(dataset.get_tag_item(item, "TIFF", bidx=1, ovr=overview) or 0) for item in items)
            yield Window(col * width, row * height, width, height), end


def _is_whole(written: Any, size: int, sparse_source: Any) -> bool:
    """Whether each block lies within the file or, in a sparse one, is left out for having no data."""
    for window, end in _blocks(written):
        if not end and sparse_source is not None:
            values = sparse_source.read(window=window)
            if not (np.isnan(values) if np.isnan(written.nodata) else values == written.nodata).all():
                return False
        elif not 0 < end <= size:
            return False
    ends = (end for level in range(len(written.overviews(1))) for _, end in _blocks(written, level))
    return all(end <= size and (end or sparse_source is not None) for end in ends)


def is_truncated(path: Path) -> bool:
    """Whether a file starts as a TIFF, but lacks its end."""
    with path.open("rb") as file:
        if file.read(3) not in (b"II*", b"II+"):
            return False
    try:
        with rasterio.open(path) as dataset:
            # A COG repeats the last four bytes of a block after it.
            trailer = 4 * (dataset.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG")
            ends = [end for _, end in _blocks(dataset)]
            return not any(ends) or max(ends) + trailer > path.stat().st_size
    except (RasterioError, CPLE_BaseError):
        return True


def sidecar_text(profile: Profile) -> str:
    """The ``.aux.xml`` from which QGIS takes class names; it does not look for them inside a GeoTIFF."""
    root = Element("PAMDataset")
    names = SubElement(SubElement(root, "PAMRasterBand", band="1"), "CategoryNames")
    for code in range(max(profile.class_names) + 1):
        SubElement(names, "Category").text = profile.class_names.get(code, "")
    return tostring(root, encoding="unicode")
