"""Maps and features as lazy xarray objects, with rioxarray's conventions for the CRS, transform and nodata."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Literal

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401 (it adds the .rio accessor)
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from lulcnet.api.keywords import PathLike
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Grid
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.imagery import Image, open_imagery
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps as open_series
from lulcnet.series.years import Year
from lulcnet.settings.keys import SeriesSettings
from lulcnet.settings.parsing import ConfigValue, convert, parse
from lulcnet.settings.values import Sources, Years

CHUNK_SIDE = 2048


def open_maps(
    maps: PathLike | Iterable[PathLike],
    *,
    years: int | str | Iterable[int] | None = None,
    legend: PathLike | None = None,
    nodata: float | Literal["none"] | None = None,
) -> xr.DataArray:
    """Open a series of class maps, exactly as the commands read ``maps=``.

    Pixels are read only when they are used. The exception is maps that another program wrote, which are scanned
    first to find their classes.

    Args:
        maps: A folder, a glob, a list of files, or one raster with a band for each year.
        years: Picks years or, where the file names hold none, labels the maps in order.
        legend: A legend file or the name of a shipped legend. By default, the maps' own.
        nodata: Overrides the files' nodata tag: a value, or "none".

    Returns:
        Class codes with the dimensions (year, y, x). ``.rio.crs``, ``.rio.transform()`` and ``.rio.nodata`` are
        set, and ``.attrs["legend"]`` is a `Legend`. A single map with no year has no year coordinate.
    """
    keys = {"maps": maps, "years": years, "legend": legend, "nodata": nodata}
    settings = parse(SeriesSettings, [ConfigValue({**keys, "out": ".", "device": "cpu"})])
    series = open_series(settings.maps, Runner(settings), years=settings.years)
    planes = _lazy_planes(partial(_read_map, series), (len(series.years),), series.grid, series.dtype, series.identity)
    array = xr.DataArray(planes, _year_coordinate(series.years), ("year", "y", "x"), "class", {"legend": series.legend})
    return _georeferenced(array, series.grid, series.nodata)


def open_features(
    features: PathLike | Iterable[PathLike],
    *,
    years: int | str | Iterable[int] | None = None,
    nodata: float | None = None,
) -> xr.DataArray:
    """Open feature mosaics or other imagery, exactly as the commands read ``features=``.

    Pixels are read only when they are used.

    Args:
        features: A folder that ``mosaic`` wrote, or your own imagery.
        years: Picks years or, where the file names hold none, labels the images in order.
        nodata: For imagery with no nodata tag: a pixel with this value in all its bands is missing.

    Returns:
        float32 physical values, such as reflectance from 0 to 1, with the dimensions (year, band, y, x).
        They are NaN where missing, and in a year that lacks a band.
    """
    sources = convert(Sources, ConfigValue(features), "features")
    chosen_years = convert(Years | None, ConfigValue(years), "years")
    imagery = open_imagery(sources, years=chosen_years, nodata=convert(float | None, ConfigValue(nodata), "nodata"))
    images = list(imagery.images.values())
    bands = list(dict.fromkeys(name for image in images for name in image.bands))
    identity = [image.identity for image in images]
    planes = _lazy_planes(
        partial(_read_band, images, bands), (len(images), len(bands)), imagery.grid, np.float32, identity
    )
    coordinates = {**_year_coordinate(list(imagery.images)), "band": bands}
    array = xr.DataArray(planes, coordinates, ("year", "band", "y", "x"), "features")
    return _georeferenced(array, imagery.grid, np.nan)


def _read_map(maps: Maps, window: Window, year: int) -> NDArray[Any]:
    return maps.read(window, [maps.years[year]])


def _read_band(images: Sequence[Image], bands: Sequence[str], window: Window, year: int, band: int) -> NDArray[Any]:
    if bands[band] not in images[year].bands:
        return np.full((1, 1, window.height, window.width), np.nan, np.float32)
    return images[year].read(window, [bands[band]]).physical()[None]


def _lazy_planes(
    read: Callable[..., NDArray[Any]], leading: tuple[int, ...], grid: Grid, dtype: DTypeLike, identity: Any
) -> Any:
    """A Dask array whose chunks are windows of one plane, from ``read(window, *indices of the plane)``."""
    dask: Any = da
    shape = (*leading, grid.height, grid.width)
    chunks = dask.core.normalize_chunks((1,) * len(leading) + (CHUNK_SIDE, CHUNK_SIDE), shape)
    name, empty = f"lulcnet-{fingerprint_of(identity, shape)}", np.empty((0,) * len(shape), dtype)
    return dask.map_blocks(partial(_read_chunk, read), chunks=chunks, dtype=dtype, meta=empty, name=name)


def _read_chunk(read: Callable[..., NDArray[Any]], block_info: Any = None) -> NDArray[Any]:
    *leading, rows, cols = block_info[None]["array-location"]
    window = Window(int(cols[0]), int(rows[0]), int(cols[1] - cols[0]), int(rows[1] - rows[0]))
    return read(window, *(start for start, _ in leading))


def _year_coordinate(years: Sequence[Year]) -> dict[str, Any]:
    return {} if None in years else {"year": list(years)}


def _georeferenced(array: xr.DataArray, grid: Grid, nodata: float) -> xr.DataArray:
    transform = grid.transform
    if transform.b == transform.d == 0:  # a rotated grid has no coordinate along each axis, only its transform
        x = transform.c + transform.a * (np.arange(grid.width) + 0.5)
        y = transform.f + transform.e * (np.arange(grid.height) + 0.5)
        array = array.assign_coords(x=x, y=y)
    if grid.crs is not None:
        array = array.rio.write_crs(grid.crs)
    located: xr.DataArray = array.rio.write_transform(transform).rio.write_nodata(nodata)
    return located
