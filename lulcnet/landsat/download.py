"""Downloads the part of one file that an area needs."""

from dataclasses import dataclass
from pathlib import Path

from lulcnet.errors import InputError
from lulcnet.execution.drafts import Draft, digest_of, drafting
from lulcnet.landsat import mtl
from lulcnet.landsat.area import Area
from lulcnet.landsat.items import Asset
from lulcnet.landsat.remote import RemoteFile
from lulcnet.landsat.scenes import gdal_cause
from lulcnet.landsat.tiff import HEAD, excerpt, read_layout
from lulcnet.raster.files import inspect, opened
from lulcnet.raster.imagery import Band
from lulcnet.raster.writing import Profile, write_cog

MARGIN = 8
"""Pixels around the area, so that texture and slope at its edge see their neighbours."""
OUTSIDE = "outside area="
BROKEN = "broken: "


@dataclass(frozen=True)
class Download:
    owner: str
    """The scene, or the DEM tile."""
    name: str
    """Of the file, in the output folder."""
    asset: Asset


def download(folder: Path, area: Area, retries: int, task: Download) -> Draft | str:
    """The file; or why there is none, as `OUTSIDE` or beginning with `BROKEN`."""
    remote = RemoteFile(task.asset, retries)
    try:
        if task.name.lower().endswith(".tif"):
            return _clip(remote, area, folder, task.name)
        text = remote.read(0, mtl.MOST_BYTES + 1)
        mtl.parse_mtl(text)
        with drafting(folder, task.name) as draft:
            draft.write_bytes(text)
        return Draft(task.name, draft, digest_of(draft))
    except InputError as error:
        if (cause := gdal_cause(error)) is None:
            raise
    except ValueError as error:
        cause = str(error)
    except OSError as error:
        raise InputError(f"The temporary folder cannot be written: {error.strerror}. Set TMPDIR to another.") from None
    return f"{BROKEN}{task.asset} cannot be read ({cause})."


def _clip(remote: RemoteFile, area: Area, folder: Path, name: str) -> Draft | str:
    head = remote.read(0, 4 * HEAD)

    def read(offset: int, length: int) -> bytes:
        known = head[offset : offset + length]
        rest = min(length, remote.size - offset) - len(known)
        return known + remote.read(offset + len(known), rest) if rest > 0 else known

    layout = read_layout(read, remote.size)
    with excerpt(read, remote.size, layout, None) as path:
        file = inspect(path)
    if file.grid.crs is None:
        raise ValueError("it has no CRS")
    window = area.part_on(file.grid, MARGIN)
    if window is None:
        return OUTSIDE
    with excerpt(read, remote.size, layout, window) as path, opened(path) as dataset:
        values = dataset.read(window=window)
    profile = Profile(file.dtype, file.nodata[0], (Band("", file.scales[0], file.offsets[0]),))
    with drafting(folder, name) as draft:
        write_cog(draft, values, file.grid.crop(window), profile, overviews=False)
    return Draft(name, draft, digest_of(draft))
