"""Small pictures of rasters that have been written, each a job of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.runner import Runner
from lulcnet.io.raster_files import open_raster, read_header
from lulcnet.io.raster_reading import read_sampled
from lulcnet.outputs.atomic import StagedFile, digest_of, staging
from lulcnet.outputs.folder import OutputFolder

LONGEST_SIDE = 1536


def read_downsampled(path: Path, bands: Sequence[int]) -> NDArray[Any]:
    """Every so many pixels, so that the longer side has at most `LONGEST_SIDE`."""
    file = read_header(path)
    sides = file.grid.height, file.grid.width
    stride = -(-max(sides) // LONGEST_SIDE)
    height, width = (-(-side // stride) for side in sides)
    if file.tiles:  # GDAL would hold a hundred tiles open, each with a block of all its bands
        return read_sampled(file, bands, height, width)
    with open_raster(path) as dataset:
        values: NDArray[Any] = dataset.read(list(bands), out_shape=(len(bands), height, width))
    return values


@dataclass(frozen=True)
class Quicklook:
    name: str
    """The name of the PNG file, which is also the name of its job."""
    fingerprint: str
    draw: Callable[[Path], NDArray[np.uint8]]
    """A function from the output folder to an RGBA array (rows, cols, 4)."""
    peak_bytes: int = 250_000_000


def _save(folder: Path, picture: Quicklook) -> StagedFile:
    from PIL import Image

    image = Image.fromarray(picture.draw(folder))
    with staging(folder, picture.name) as path:
        image.save(path, "PNG", compress_level=1)
    return StagedFile(picture.name, path, digest_of(path))


def draw_quicklooks(output: OutputFolder, runner: Runner, pictures: Sequence[Quicklook]) -> None:
    """Draw the pictures that are missing or outdated."""
    missing = [picture for picture in pictures if not output.keep(picture.name, picture.fingerprint)]
    for picture, staged in runner.as_done(partial(_save, output.folder.absolute()), missing, "Pictures"):
        output.accept([staged], picture.fingerprint, picture.name)
        output.finish(picture.name, [picture.name])
