"""Small pictures of rasters that have been written, each a job of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.drafts import Draft, digest_of, drafting
from lulcnet.execution.output import Output
from lulcnet.execution.runner import Runner
from lulcnet.raster.files import inspect, opened
from lulcnet.raster.reading import read_sampled

LONGEST_SIDE = 1536


def read_shrunk(path: Path, bands: Sequence[int]) -> NDArray[Any]:
    """Every so many pixels, so that the longer side has at most `LONGEST_SIDE`."""
    file = inspect(path)
    sides = file.grid.height, file.grid.width
    stride = -(-max(sides) // LONGEST_SIDE)
    height, width = (-(-side // stride) for side in sides)
    if file.tiles:  # GDAL would hold a hundred tiles open, each with a block of all its bands
        return read_sampled(file, bands, height, width)
    with opened(path) as dataset:
        values: NDArray[Any] = dataset.read(list(bands), out_shape=(len(bands), height, width))
    return values


@dataclass(frozen=True)
class Picture:
    name: str
    """Of its PNG file. It is a job of its own, under this name."""
    mark: str
    draw: Callable[[Path], NDArray[np.uint8]]
    """From the output folder to (rows, cols, 4)."""
    peak_bytes: int = 250_000_000


def _save(folder: Path, picture: Picture) -> Draft:
    from PIL import Image

    image = Image.fromarray(picture.draw(folder))
    with drafting(folder, picture.name) as path:
        image.save(path, "PNG", compress_level=1)
    return Draft(picture.name, path, digest_of(path))


def draw_pictures(output: Output, runner: Runner, pictures: Sequence[Picture]) -> None:
    """Those that are missing or outdated."""
    missing = [picture for picture in pictures if not output.keep(picture.name, picture.mark)]
    for picture, draft in runner.as_done(partial(_save, output.folder.absolute()), missing, "Pictures"):
        output.accept([draft], picture.mark, picture.name)
        output.finish(picture.name, [picture.name])
