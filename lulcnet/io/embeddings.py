"""Annual embeddings as their makers deliver them: AlphaEarth's int8 tiles, and TESSERA's GeoTIFFs."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid
from lulcnet.storage.locations import Location

Embedding: TypeAlias = Literal["alphaearth", "tessera"]

ALPHAEARTH_BANDS = tuple(f"A{band:02}" for band in range(64))
_ALPHAEARTH_NODATA = -128


def embedding_in(dataset: Any, path: Location) -> Embedding | None:
    """None for other rasters, and for AlphaEarth exports of Earth Engine, which need no conversion."""
    names = dataset.descriptions
    is_unnamed_tile = len(names) == len(ALPHAEARTH_BANDS) and not any(names) and dataset.nodata == _ALPHAEARTH_NODATA
    if dataset.dtypes[0] == "int8" and (is_unnamed_tile or set(names) <= set(ALPHAEARTH_BANDS)):
        return "alphaearth"
    if all(re.fullmatch(r"Tessera_Band_\d+", name or "") for name in names):
        return "tessera"
    if re.fullmatch(r"grid_-?[\d.]+_-?[\d.]+", path.stem) and path.with_name(f"{path.stem}_scales.npy").exists():
        raise InputError(f"{path} is only the land mask of a TESSERA tile. Export the tile as GeoTIFF with geotessera.")
    return None


def decode_alphaearth(stored: NDArray[np.int8]) -> NDArray[np.float32]:
    """The values from -1 to 1, and NaN where missing. A tile stores their signed square roots."""
    levels = np.arange(256, dtype=np.uint8).view(np.int8) / 127.5
    values = (np.sign(levels) * levels**2).astype(np.float32)
    values[_ALPHAEARTH_NODATA] = np.nan
    return values[stored.view(np.uint8)]


def north_up(grid: Grid) -> Grid:
    """The same pixels with the northernmost row first. AlphaEarth's rows run from south to north."""
    if grid.crs is None or grid.transform.e < 0:
        return grid
    return replace(grid, transform=grid.transform @ Affine(1, 0, 0, 0, -1, grid.height))


def embedding_year(path: Location, tags: Mapping[str, str]) -> int | None:
    """The year in a tile's tags or folders, as in ``annual/2019/48S/x8qq-0000008192-0000000000.tiff``."""
    folder = path.absolute().parent
    candidates = tags.get("TESSERA_YEAR", ""), folder.name, folder.parent.name
    return next((int(text) for text in candidates if re.fullmatch(r"20\d\d", text)), None)


def is_mirror_vrt(path: Location) -> bool:
    """Whether a file is the VRT that AlphaEarth's mirror keeps beside each tile, to turn it."""
    return bool(re.fullmatch(r"\w+-\d{10}-\d{10}\.vrt", path.name)) and path.with_name(f"{path.stem}.tiff").exists()
