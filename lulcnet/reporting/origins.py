"""Checks that the folders of a report are about its maps, and collects the caveats that they carry."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid, may_overlap
from lulcnet.io.manifest import manifest_of, settings_of
from lulcnet.io.tables import read_table
from lulcnet.messages import collected_notices
from lulcnet.reporting.totals import Totals
from lulcnet.reporting.translation import Translator
from lulcnet.series.maps import Maps
from lulcnet.series.years import open_series
from lulcnet.storage.locations import Location

MATRIX, LABELS = "matrix.csv", "labels.csv"


def _recorded_grid(manifest: dict[str, Any]) -> Grid | None:
    with suppress(KeyError, TypeError, ValueError):
        grid = manifest["grid"]
        crs = CRS.from_wkt(grid["crs"]) if grid["crs"] else None
        return Grid(crs, Affine(*grid["transform"]), int(grid["width"]), int(grid["height"]))
    return None


def _recorded_box(manifest: dict[str, Any]) -> Grid | None:
    """The box round a folder's samples, as a grid of one pixel."""
    with suppress(KeyError, TypeError, ValueError):
        west, south, east, north = np.array(manifest["sample_bounds"], float) + 1e-6 * np.array([-1, -1, 1, 1])
        return Grid(CRS.from_epsg(4326), Affine(east - west, 0, west, 0, south - north, north), 1, 1)
    return None


def _named_grid(folder: Location) -> Grid | None:
    """For a folder that records no grid: that of the maps which its keys name, if they are still there."""
    keys = settings_of(folder)
    with suppress(InputError, TypeError, KeyError), collected_notices():
        return open_series(tuple(map(Path, keys["maps"])), "maps").grid if keys["maps"] else None
    return None


def _meets(grid: Grid, other: Grid) -> bool:
    return (grid.crs is None) == (other.crs is None) and may_overlap(grid, other)


def check_origin(name: str, table: Location, maps: Maps, translator: Translator) -> list[str]:
    """Refuse a table that is about another place. Return a warning if it is about other maps of this one.

    Args:
        name: The key that gave the table.
        table: A file in a folder that lulcnet wrote.
        maps: The report's maps.
        translator: For the warning.
    """
    manifest = manifest_of(table.parent)
    grid, box = _recorded_grid(manifest), _recorded_box(manifest)
    for place in (grid, box if maps.grid.crs else None):
        if place and not _meets(maps.grid, place):
            raise InputError(
                f"{name}={table.parent} is about another area ({place}) than the maps ({maps.grid}). "
                f"Give the folder that was made from these maps, or leave {name}= out."
            )
    grid = grid or _named_grid(table.parent)
    if grid is None or grid.place(maps.grid) == grid.whole:
        return []
    return [translator("other_extent" if _meets(maps.grid, grid) else "other_area", name=translator(f"from_{name}"))]


def is_accuracy_of_other_maps(table: Location, year: int | None, totals: Totals) -> bool:
    """Whether the assessed map had more of a class than these maps have.

    The rows of the error matrix add up to the map's areas, if the strata were the map's own classes.
    """
    folder, keys = table.parent, settings_of(table.parent)
    is_recoded = any(keys.get(name) for name in ("change", "remap", "map_remap"))
    if is_recoded or year not in totals.years or not all((folder / name).is_file() for name in (MATRIX, LABELS)):
        return False
    labels, matrix = (read_table(folder / name, text=True).astype("string").fillna("") for name in (LABELS, MATRIX))
    with suppress(KeyError, ValueError):  # classes that are no codes, or a table that was edited
        if not ((labels["stratum"] == "") | (labels["stratum"] == labels["map"])).all():
            return False
        cells = matrix[(matrix["year"] == str(year or "")) & (matrix["region"] == "")]
        time = totals.years.index(year)
        for code, area in cells["area"].astype(float).groupby(cells["map"].astype(int)).sum().items():
            if area > 1.01 * totals.area_of([code])[time] + 0.001 * totals.mapped[time]:
                return True
    return False


def stored_caveats(folder: Location) -> list[str]:
    """The sentences of warning that a command left in its folder."""
    caveats = manifest_of(folder).get("caveats")
    return [text for text in caveats if isinstance(text, str)] if isinstance(caveats, list) else []


def left_out_of(folder: Location) -> list[str]:
    """A sentence for each input of which the folder's command left something out."""
    accounts, sentences = manifest_of(folder).get("accounting"), []
    for subject, account in accounts.items() if isinstance(accounts, dict) else ():
        with suppress(KeyError, TypeError, ValueError, AttributeError):
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in account["left_out"].items())
            if reasons and not subject.startswith("pixels"):
                unused = account["total"] - account["used"]
                sentences.append(f"{unused:,} of {account['total']:,} {subject} were left out: {reasons}.")
    return sentences
