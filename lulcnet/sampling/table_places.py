"""Where the rows of a sample table lie, and which of them validation must hold out together."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.io.number_formats import parse_degrees
from lulcnet.io.tables import column, find_column, to_numbers
from lulcnet.sampling.labels import BLOCKS_ACROSS
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd

FEWEST_BLOCKS = 5
_NEAR = 3
"""Places within so many usual distances between neighbours are one cluster, such as the pixels of a polygon."""


def places_of(table: "pd.DataFrame", path: Location) -> tuple[NDArray[np.float64], str | None]:
    """(rows, 2) of x and y, NaN where unknown, and their CRS if the columns tell it."""
    names = [find_column(table, (name,), path, required=False) for name in ("x", "y")]
    if all(names):
        return np.column_stack([to_numbers(table[name], path) for name in names]), None

    import shapely

    from lulcnet.io.table_shapes import GEOMETRIES, LATITUDES, LONGITUDES, parse_geometry

    names = [find_column(table, spellings, path, required=False) for spellings in (LONGITUDES, LATITUDES)]
    if all(names):
        return np.column_stack([to_numbers(table[name].map(parse_degrees), path) for name in names]), "EPSG:4326"
    name = next((name for name in GEOMETRIES if name in table), None)
    if name is None:
        return np.full((len(table), 2), np.nan), None
    centres = shapely.centroid([parse_geometry(cell, name, path) for cell in table[name]])
    places: NDArray[np.float64] = shapely.bounds(centres)[:, :2]
    return places, "EPSG:4326" if (np.abs(places) <= 180).all(axis=1).any() else None


def groups_of(
    table: "pd.DataFrame", group_field: str | None, codes: "pd.Series", places: NDArray[np.float64], path: Location
) -> tuple[NDArray[Any], str | None]:
    """Each row's group, and a warning if the table does not say which rows belong together."""
    if group_field or "group" in table:
        return np.asarray(column(table, (group_field or "group",), path).factorize(use_na_sentinel=False)[0]), None
    polygons = _earth_engine_polygons(table, codes)
    if polygons is not None:
        return polygons, None
    blocks = _spatial_blocks(places)
    if blocks is not None:
        return blocks, f"{path} has no groups, so nearby rows are held out together. For your own, give group_field=."
    warning = f"{path} does not say which rows are of one place, so validation may flatter. Give group_field=."
    return np.arange(len(table)), warning


def _earth_engine_polygons(table: "pd.DataFrame", codes: "pd.Series") -> NDArray[Any] | None:
    """Earth Engine numbers a polygon's pixels after its own index, as in ``7_0`` and ``7_1``."""
    if "system:index" not in table:
        return None
    prefixes = table["system:index"].astype(str).str.replace(r"_\d+$", "", regex=True)
    # Merging collections puts 1_ or 2_ before an index. Those alone name a collection, usually that of one class.
    are_collections = prefixes.str.fullmatch(r"[12](_[12])*").all() and prefixes.groupby(codes).nunique().min() == 1
    is_unique = prefixes.nunique() == len(table)
    return None if are_collections or is_unique else np.asarray(prefixes.factorize(use_na_sentinel=False)[0])


def _spatial_blocks(places: NDArray[np.float64]) -> NDArray[Any] | None:
    """About a hundred square blocks, whose borders cut no small cluster. None if most rows have no place."""
    known = np.isfinite(places).all(axis=1)
    distinct, place_of_row = np.unique(places[known], axis=0, return_inverse=True)
    if 2 * known.sum() < len(places) or len(distinct) < 2:
        return None
    width, height = np.ptp(distinct, axis=0)
    side = max(np.sqrt(width * height), max(width, height) / BLOCKS_ACROSS) / BLOCKS_ACROSS
    clusters = _clusters(distinct)
    # Sites that lie far apart would each be one block, which leaves too few to hold out.
    for _ in range(40):
        cells = np.floor((_anchors(distinct, clusters, side) - distinct.min(axis=0)) / side)
        found, block_of_place = np.unique(cells, axis=0, return_inverse=True)
        if len(found) >= min(FEWEST_BLOCKS, len(distinct)):
            break
        side /= 2
    blocks = len(found) + np.arange(len(places))
    blocks[known] = block_of_place[place_of_row]
    return blocks


def _clusters(places: NDArray[np.float64]) -> NDArray[Any]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    distances, neighbours = KDTree(places).query(places, k=min(9, len(places)))
    rows, ranks = np.nonzero(distances <= _NEAR * np.median(distances[:, 1]))
    links = coo_array((np.ones(len(rows), bool), (rows, neighbours[rows, ranks])), (len(places), len(places)))
    return np.asarray(connected_components(links, directed=False)[1])


def _anchors(places: NDArray[np.float64], clusters: NDArray[Any], side: float) -> NDArray[np.float64]:
    """The corner of each place's cluster or, in a cluster that is wider than two blocks, the place itself."""
    low, high = np.full((clusters.max() + 1, 2), np.inf), np.full((clusters.max() + 1, 2), -np.inf)
    np.minimum.at(low, clusters, places)
    np.maximum.at(high, clusters, places)
    is_small = (high - low).max(axis=1) <= 2 * side
    return np.where(is_small[clusters, None], low[clusters], places)
