"""Downloads the part of one file that an area needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from lulcnet.catalogs.remote_files import AssetFile, asset_file
from lulcnet.catalogs.retries import RetryPolicy
from lulcnet.errors import InputError
from lulcnet.geo.area import Area
from lulcnet.io.archives import ServiceError
from lulcnet.io.band import Band
from lulcnet.io.raster_files import open_raster, read_header
from lulcnet.io.raster_writing import Profile, write_cog
from lulcnet.outputs.atomic import StagedFile, digest_of, staging
from lulcnet.sensors.band_files import gdal_cause
from lulcnet.sensors.selection import OUTSIDE
from lulcnet.sensors.stac_items import Asset, CatalogScene

MARGIN, MARGIN_IN_METRES = 8, 240
"""The least pixels and distance around the area, so that texture and slope at its edge see their neighbours."""
LARGEST_WHOLE_FILE = 1 << 29
"""From a server that ignores ranges."""
MAX_METADATA_BYTES = 1 << 20
BROKEN, UNREACHABLE = "broken: ", "not reached: "


@dataclass(frozen=True)
class Download:
    owner: str
    """The scene or the DEM tile that the file belongs to."""
    name: str
    """The file's name in the output folder."""
    asset: Asset
    check_metadata: Callable[[bytes], object] = CatalogScene.check_metadata
    is_optional: bool = False
    """Whether its scene is of use without it."""


def download(folder: Path, area: Area, retry_policy: RetryPolicy, task: Download) -> StagedFile | str:
    """Download one file.

    Returns it, or the reason why there is none: `OUTSIDE`, or a text that begins with `BROKEN` or, if the
    fault is that of the service, with `UNREACHABLE`.
    """
    remote = asset_file(task.asset, task.name.rpartition("/")[2], retry_policy, LARGEST_WHOLE_FILE)
    try:
        if task.name.lower().endswith((".tif", ".jp2")):
            return _clip(remote, area, folder, task.name)
        text = remote.read(0, MAX_METADATA_BYTES + 1)
        task.check_metadata(text)
        with staging(folder, task.name) as staged:
            staged.write_bytes(text)
        return StagedFile(task.name, staged, digest_of(staged))
    except ServiceError as error:
        return f"{UNREACHABLE}{error}"
    except InputError as error:
        cause = gdal_cause(error)
        if cause is None:
            raise
    except ValueError as error:
        cause = str(error)
    except OSError as error:
        raise InputError(f"The temporary folder cannot be written: {error.strerror}. Set TMPDIR to another.") from None
    return f"{BROKEN}{task.asset} cannot be read ({cause})."


def _clip(remote: AssetFile, area: Area, folder: Path, name: str) -> StagedFile | str:
    with remote.for_gdal(None) as path:
        file = read_header(Path(str(path)))
    if file.grid.crs is None:
        raise ValueError("it has no CRS")
    fine_margin = math.ceil(MARGIN_IN_METRES / abs(file.grid.transform.a)) if file.grid.crs.is_projected else 0
    window = area.part_on(file.grid, max(MARGIN, fine_margin))
    if window is None:
        return OUTSIDE
    with remote.for_gdal(window) as path, open_raster(path) as dataset:
        values = dataset.read(window=window)
    profile = Profile(file.dtype, file.nodata[0], (Band("", file.scales[0], file.offsets[0]),))
    with staging(folder, name) as staged:
        write_cog(staged, values, file.grid.crop(window), profile, overviews=False)
    return StagedFile(name, staged, digest_of(staged))
