"""The one reader of users' points and polygons."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from rasterio.features import rasterize
from rasterio.transform import Affine
from rasterio.windows import Window

from lulcnet.errors import InputError, listing
from lulcnet.messages import notice
from lulcnet.raster.files import Stamp, stamp
from lulcnet.raster.grid import Grid
from lulcnet.raster.tables import TABLE_SUFFIXES, column, find_column, numbers, read_table

LONGITUDES = ("lon", "lng", "long", "longitude", "bujur")
LATITUDES = ("lat", "latitude", "lintang")


def read_vectors(path: Path) -> gpd.GeoDataFrame:
    """A vector file or a table with coordinates, with flat and valid geometries."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    frame = _from_table(path) if path.suffix.lower() in TABLE_SUFFIXES else _from_file(path)
    empty = frame.geometry.isna() | frame.geometry.is_empty
    if empty.all():
        raise InputError(f"{path} has no points or polygons. Check that it is the right file.")
    if empty.any():
        notice(f"{path}: {empty.sum()} rows have no geometry, and are left out.")
    frame = frame[~empty].reset_index(drop=True)
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return frame.set_geometry(gpd.GeoSeries(shapes, crs=frame.crs, name=frame.geometry.name))


def _from_file(path: Path) -> gpd.GeoDataFrame:
    try:
        layers = [name for name, kind in pyogrio.list_layers(path) if kind]
        if len(layers) != 1:
            raise InputError(f"{path} has {len(layers)} layers of shapes ({listing(layers)}). Save one on its own.")
        return gpd.read_file(path, layer=layers[0])
    except RuntimeError as error:
        raise InputError(f"{path} cannot be read as points or polygons ({error}). Save it as a GeoPackage.") from None


def _from_table(path: Path) -> gpd.GeoDataFrame:
    if path.suffix.lower() == ".parquet":
        try:
            return gpd.read_parquet(path)
        except ValueError:  # a plain table
            pass
    table = read_table(path)
    x, y = (numbers(column(table, names, path), path) for names in ((*LONGITUDES, "x"), (*LATITUDES, "y")))
    in_degrees = not ((x.abs() > 180) | (y.abs() > 90)).any()
    if not in_degrees and find_column(table, LONGITUDES, path, required=False):
        raise InputError(f"{path} has {x.name} or {y.name} beyond ±180 or ±90. Are they swapped, or not degrees?")
    points = np.where(x.isna() | y.isna(), np.array(None), shapely.points(x, y))
    return gpd.GeoDataFrame(table, geometry=points, crs="EPSG:4326" if in_degrees else None)


def vector_stamps(path: Path) -> list[Stamp]:
    """For fingerprints; a shapefile keeps its attributes and CRS in other files."""
    others = [path.with_suffix(suffix) for suffix in (".dbf", ".prj")] if path.suffix.lower() == ".shp" else []
    return [stamp(file) for file in (path, *others) if file.exists()]


class Shapes:
    """Geometries in the pixel coordinates of one grid, so that every window burns them alike."""

    def __init__(self, geometries: gpd.GeoSeries, grid: Grid, path: Path) -> None:
        if geometries.crs is None and grid.crs is not None:
            notice(f"{path} has no CRS, so it is taken to be in that of the rasters.")
        elif grid.crs is not None:
            geometries = geometries.to_crs(grid.crs.to_wkt())
        inverse = ~grid.transform
        with np.errstate(invalid="ignore"):
            self.pixels = shapely.transform(geometries.to_numpy(), lambda x, y: inverse @ (x, y), interleaved=False)
        # A place that the CRS cannot show comes out infinite.
        self.pixels[~np.isfinite(shapely.bounds(self.pixels)).all(axis=1)] = shapely.Point()
        self._tree = shapely.STRtree(self.pixels)

    def near(self, window: Window) -> NDArray[np.intp]:
        """The shapes whose boxes meet the window, ascending."""
        left, top = window.col_off, window.row_off
        return np.sort(self._tree.query(shapely.box(left, top, left + window.width, top + window.height)))

    def burn(self, window: Window, indices: NDArray[np.intp]) -> NDArray[np.int32]:
        """For each pixel, the last of `indices` whose shape holds its centre (or lies in it), else -1."""
        out = np.full((window.height, window.width), -1, np.int32)
        if len(indices):
            shapes = zip(self.pixels[indices], indices.tolist(), strict=True)
            rasterize(shapes, out=out, transform=Affine.translation(window.col_off, window.row_off))
        return out
