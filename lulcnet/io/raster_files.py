"""The one way to open a raster, and what its header says."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import Grid, check_size
from lulcnet.io.embeddings import ALPHAEARTH_BANDS, Embedding, embedding_in, north_up
from lulcnet.io.file_kinds import TABLE_SUFFIXES, has_vector_format
from lulcnet.io.gdal_datasets import gdal_environment, open_dataset
from lulcnet.io.netcdf import netcdf_crs, netcdf_years
from lulcnet.io.raster_masks import Masking, masking_of
from lulcnet.io.vrt_reading import TileIndex, split_vrt
from lulcnet.provenance.identity import SOURCE_FINDERS, Stamp, input_identity, stamp
from lulcnet.settings.limits import MAX_BANDS, check_limit
from lulcnet.storage.locations import Location
from lulcnet.storage.secrets import without_secrets

FORMAT_TAG, FORMAT = "LULCNET_FORMAT", 1
"""The version of the tags in the rasters that lulcnet writes."""

# Chips often have no georeferencing, and catching the warning at each open is not thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


@contextmanager
def open_raster(path: Location | str, text: str | None = None, **options: str) -> Iterator[Any]:
    """A rasterio dataset, or the VRT `text` in its place. A file that cannot be opened or read raises `InputError`."""
    try:
        with open_dataset(text or path, **options) as dataset:
            yield dataset
    except (RasterioError, CPLE_BaseError) as error:
        cause = without_secrets(str(error.__cause__ or error)).rstrip(".")
        raise InputError(f"{path} cannot be read as a raster ({cause}). {_remedy(path)}") from None


def _remedy(path: Location | str) -> str:
    if not isinstance(path, str) and path.suffix.lower() in (".zip", ".gz", ".tar", ".7z", ".rar"):
        return "Unpack the archive, and give its rasters."
    if not isinstance(path, str) and (has_vector_format(path) or path.suffix.lower() in TABLE_SUFFIXES):
        return "Shapes and tables do not serve here, so rasterize them first."
    return "Download or make it again."


@dataclass(frozen=True, eq=False)
class RasterFile:
    """A raster's header. It holds no open handle, so it can go to other threads and processes."""

    path: Location
    grid: Grid
    dtype: str
    nodata: tuple[float | None, ...]
    descriptions: tuple[str | None, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    tags: dict[str, str]
    is_striped: bool
    stamps: tuple[Stamp, ...]
    """Of the file, its sidecars and, for a VRT, the files behind it."""
    tiles: TileIndex | None = None
    """The index of tiles, if the file is a VRT that lulcnet wrote."""
    masking: Masking | None = None
    embedding: Embedding | None = None
    is_flipped: bool = False
    """Whether the file stores the rows of `grid` from last to first."""
    band_years: tuple[int | None, ...] = ()
    """The bands' years, in a file with a dimension of time."""

    @property
    def count(self) -> int:
        return len(self.descriptions)

    @property
    def data_bands(self) -> list[int]:
        """The numbers of the bands, without an alpha band."""
        return [band for band in range(1, self.count + 1) if not self.masking or band != self.masking.alpha]

    @property
    def is_masked(self) -> bool:
        """Whether anything but its nodata tag marks pixels as missing."""
        return self.masking is not None

    @property
    def identity(self) -> Any:
        """Its `stamps`, and whatever in its reading the first release overlooked, so that such results are redone."""
        return (self.stamps, self.is_masked, self.embedding) if self.masking or self.embedding else self.stamps


@lru_cache(maxsize=256)
def _first_seen(crs: CRS) -> CRS:
    """One object for each CRS, since comparing two is slow."""
    return crs


def read_header(path: Location) -> RasterFile:
    header, tiles = _split_own_vrt(path) or (None, None)
    # At each open GDAL lists the folder, which with thousands of tiles costs more than asking for each sidecar.
    with gdal_environment(GDAL_READDIR_LIMIT_ON_OPEN="100"), open_raster(path, header) as dataset:
        if not dataset.count:
            layers = join_names(name.rpartition(":")[2] for name in dataset.subdatasets)
            fault = f"several layers ({layers})" if layers else "no bands"
            raise InputError(f"{path} has {fault}. Export the layer that you want as a GeoTIFF.")
        check_limit(path, dataset.count, MAX_BANDS, "bands", "Keep only those that are needed.")
        if dataset.dtypes[0].startswith("complex"):
            raise InputError(f"{path} holds complex numbers. Save their amplitude, or give another raster.")
        tags = dataset.tags()
        if tags.get(FORMAT_TAG, str(FORMAT)) != str(FORMAT):
            raise InputError(f"{path} has format version {tags[FORMAT_TAG]}, from a newer lulcnet. Upgrade lulcnet.")
        is_netcdf = dataset.driver == "netCDF"
        crs = dataset.crs or (netcdf_crs(dataset) if is_netcdf else None)
        grid = Grid(_first_seen(crs) if crs else None, dataset.transform, dataset.width, dataset.height)
        check_size(grid, path)
        if grid.transform.is_degenerate:
            raise InputError(f"{path} has pixels of no size. Export it again with its georeferencing.")
        for name in tiles.names if tiles else ():
            if not (path.parent / name).exists():
                raise InputError(
                    f"{path} needs {path.parent / name}, which is missing. Copy the whole folder, or make it again."
                )
        file = RasterFile(
            path,
            grid,
            dataset.dtypes[0],
            dataset.nodatavals,
            dataset.descriptions,
            dataset.scales,
            dataset.offsets,
            tags,
            dataset.block_shapes[0][1] == dataset.width and not tiles,
            input_identity(path),
            tiles,
            masking_of(dataset),
            embedding_in(dataset, path),
            band_years=netcdf_years(dataset) if is_netcdf else (),
        )
    return _as_decoded(file) if file.embedding == "alphaearth" else file


def _as_decoded(file: RasterFile) -> RasterFile:
    """The header of an AlphaEarth tile as it is read: north up, and in physical values."""
    grid = north_up(file.grid)
    return replace(
        file,
        grid=grid,
        is_flipped=grid != file.grid,
        dtype="float32",
        nodata=(None,) * file.count,
        descriptions=file.descriptions if all(file.descriptions) else ALPHAEARTH_BANDS,
        scales=(1.0,) * file.count,
        offsets=(0.0,) * file.count,
    )


def _split_own_vrt(path: Location) -> tuple[str, TileIndex] | None:
    return _split_vrt_once(stamp(path), path) if path.suffix == ".vrt" and path.is_file() else None


@lru_cache(maxsize=1)  # the header and the identity both need it, and a nation's VRT is long
def _split_vrt_once(version: Stamp, path: Location) -> tuple[str, TileIndex] | None:
    return split_vrt(path)


def _vrt_sources(path: Location) -> list[Location]:
    split = _split_own_vrt(path)
    if split:
        return [path.parent / name for name in split[1].names]
    with open_raster(path) as dataset:
        return [Path(name) for name in dataset.files]


SOURCE_FINDERS[".vrt"] = _vrt_sources
