"""Joins the parts that a job's tiles have left into one file for each raster."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from rasterio.windows import Window

from lulcnet.io.block_encoding import Piece
from lulcnet.io.cog_parts import SPOOL_BYTES, read_part
from lulcnet.io.raster_files import open_raster
from lulcnet.io.raster_writing import Cog
from lulcnet.outputs.atomic import StagedFile, digest_of, staging
from lulcnet.storage.locations import Location, Url

DOWNLOADS_AT_ONCE = 16


@dataclass(frozen=True)
class JoinTask:
    """One file to be made from the parts of a job's product."""

    job: str
    name: str
    cog: Cog
    parts: Sequence[tuple[str, Window]]
    """Their names in the output folder, from the top down."""
    position: int
    """Which of the product's rasters it is."""

    @property
    def peak_bytes(self) -> int:
        """At worst, two rows of blocks wait for their other fragments and do not compress."""
        return 2 * SPOOL_BYTES + 2 * 512 * self.cog.grid.width * self.cog.profile.bytes_per_pixel


def _pieces(folder: Location, task: JoinTask, part: tuple[str, Window]) -> tuple[Window, Iterable[Piece]]:
    name, window = part
    if not name.endswith(".tif"):
        return window, read_part(folder / name, task.position)
    # The first release left its parts as plain rasters.
    count = len(task.cog.profile.bands)
    with open_raster(folder / name) as dataset:
        values = dataset.read(list(range(task.position * count + 1, (task.position + 1) * count + 1)))
    return window, task.cog.pieces(values, window)


def _tiles(folder: Location, task: JoinTask) -> Iterator[tuple[Window, Iterable[Piece]]]:
    read = partial(_pieces, folder, task)
    if not isinstance(folder, Url):
        yield from map(read, task.parts)
        return
    with ThreadPoolExecutor(DOWNLOADS_AT_ONCE) as pool:
        for start in range(0, len(task.parts), DOWNLOADS_AT_ONCE):
            yield from pool.map(read, task.parts[start : start + DOWNLOADS_AT_ONCE])


def join_parts(folder: Location, task: JoinTask) -> StagedFile:
    with staging(folder, task.name) as path:
        task.cog.write(path, _tiles(folder, task))
    return StagedFile(task.name, path, digest_of(path))
