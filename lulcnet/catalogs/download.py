"""Downloads the part of one file that an area needs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from lulcnet.catalogs.remote_files import RemoteFile
from lulcnet.errors import InputError
from lulcnet.geo.area import Area
from lulcnet.io.band import Band
from lulcnet.io.raster_files import open_raster, read_header
from lulcnet.io.raster_writing import Profile, write_cog
from lulcnet.io.tiff_layout import HEAD, read_layout, sparse_copy
from lulcnet.outputs.atomic import StagedFile, digest_of, staging
from lulcnet.sensors.band_files import gdal_cause
from lulcnet.sensors.stac_items import Asset, CatalogScene

MARGIN = 8
"""Pixels around the area, so that texture and slope at its edge see their neighbours."""
MAX_METADATA_BYTES = 1 << 20
OUTSIDE = "outside area="
BROKEN = "broken: "


@dataclass(frozen=True)
class Download:
    owner: str
    """The scene or the DEM tile that the file belongs to."""
    name: str
    """The file's name in the output folder."""
    asset: Asset
    check_metadata: Callable[[bytes], object] = CatalogScene.check_metadata


def download(folder: Path, area: Area, retries: int, task: Download) -> StagedFile | str:
    """Download one file.

    Returns it, or the reason why there is none: `OUTSIDE`, or a text that begins with `BROKEN`.
    """
    remote = RemoteFile(task.asset, retries)
    try:
        if task.name.lower().endswith(".tif"):
            return _clip(remote, area, folder, task.name)
        text = remote.read(0, MAX_METADATA_BYTES + 1)
        task.check_metadata(text)
        with staging(folder, task.name) as staged:
            staged.write_bytes(text)
        return StagedFile(task.name, staged, digest_of(staged))
    except InputError as error:
        cause = gdal_cause(error)
        if cause is None:
            raise
    except ValueError as error:
        cause = str(error)
    except OSError as error:
        raise InputError(f"The temporary folder cannot be written: {error.strerror}. Set TMPDIR to another.") from None
    return f"{BROKEN}{task.asset} cannot be read ({cause})."


def _clip(remote: RemoteFile, area: Area, folder: Path, name: str) -> StagedFile | str:
    head = remote.read(0, 4 * HEAD)

    def read(offset: int, length: int) -> bytes:
        known = head[offset : offset + length]
        rest = min(length, remote.size - offset) - len(known)
        return known + remote.read(offset + len(known), rest) if rest > 0 else known

    layout = read_layout(read, remote.size)
    with sparse_copy(read, remote.size, layout, None) as path:
        file = read_header(path)
    if file.grid.crs is None:
        raise ValueError("it has no CRS")
    window = area.part_on(file.grid, MARGIN)
    if window is None:
        return OUTSIDE
    with sparse_copy(read, remote.size, layout, window) as path, open_raster(path) as dataset:
        values = dataset.read(window=window)
    profile = Profile(file.dtype, file.nodata[0], (Band("", file.scales[0], file.offsets[0]),))
    with staging(folder, name) as staged:
        write_cog(staged, values, file.grid.crop(window), profile, overviews=False)
    return StagedFile(name, staged, digest_of(staged))
