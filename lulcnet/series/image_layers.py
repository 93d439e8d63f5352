"""Sorts the files of one image into its bands and tiles, and names the bands."""

import re
from collections.abc import Sequence
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.io.raster_files import RasterFile
from lulcnet.io.raster_reading import BandSource, Layer
from lulcnet.io.raster_search import natural_sort_key


def image_layers(files: Sequence[RasterFile]) -> list[Layer]:
    """Files of one place are bands of the image, and files of different places are its tiles."""
    places: dict[Any, list[RasterFile]] = {}
    for file in files:
        zone = file.grid.crs if file.embedding else None
        places.setdefault((zone, file.grid.transform, file.grid.width, file.grid.height), []).append(file)
    by_name = sorted(places.values(), key=lambda place_files: natural_sort_key(place_files[0].path))
    tiles = [dict(zip(_band_names(place_files), _pieces(place_files), strict=True)) for place_files in by_name]
    if any(tile.keys() != tiles[0].keys() for tile in tiles):
        names = join_names(file.path.name for file in files)
        raise InputError(f"{names} differ in both extent and bands. Name only the files of one image.")
    layers = [Layer(name, tuple(tile[name] for tile in tiles)) for name in tiles[0]]
    for layer in layers:
        by_units = {(p.file.scales[p.index - 1], p.file.offsets[p.index - 1]): p.file.path for p in layer.pieces}
        if len(by_units) > 1:
            names = join_names(by_units.values())
            raise InputError(f"The tiles {names} give {layer.name} different scales or offsets. Store them alike.")
    return layers


def _pieces(files: Sequence[RasterFile]) -> list[BandSource]:
    return [BandSource(file, index + 1, file.nodata[index]) for file in files for index in range(file.count)]


def _band_names(files: Sequence[RasterFile]) -> list[str]:
    described = [(description or "").strip() for file in files for description in file.descriptions]
    has_placeholder = len(files) == 1 and any(text == f"Band {index}" for index, text in enumerate(described, 1))
    if all(described) and not has_placeholder and len(set(described)) == len(described):
        return described
    if len(files) == 1:
        return [f"band_{index + 1}" for index in range(len(described))]
    if len(described) > len(files):
        names = join_names(file.path.name for file in files)
        raise InputError(f"{names} are several images of one place. Name one, or give each a year with years=.")
    # A band keeps its name from scene to scene: the last word of the file's name that tells them apart.
    words = [re.split(r"[_\-. ]", file.path.stem)[::-1] for file in files]
    return next(
        (list(choice) for choice in zip(*words, strict=False) if len(set(choice)) == len(files)),
        [file.path.stem for file in files],
    )
