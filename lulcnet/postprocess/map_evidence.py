"""What is known about class maps beside their classes: their probabilities, and the number of clear observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.markov import UNKNOWN
from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid
from lulcnet.io.raster_files import read_header
from lulcnet.io.raster_reading import BandSource, Layer, read_layers
from lulcnet.messages import inform, notice
from lulcnet.series.imagery import CLEAR_COUNT, StoredImage, open_imagery
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Sources, Years

PROBABILITIES = "probabilities"
"""The folder beside the maps in which ``infer`` writes a file of the same name for each."""


@dataclass(frozen=True)
class MapEvidence:
    grid: Grid
    probabilities: Mapping[Year, Mapping[int, Layer]]
    """For the years that have them, a layer of per cent for each class."""
    clear_counts: Mapping[Year, StoredImage]

    @classmethod
    def open(cls, maps: Maps, years: Sequence[Year], features: Sources) -> Self:
        """Find what there is for these years of the maps."""
        found = {year: _probabilities_beside(maps.series.layers[year]) for year in years}
        probabilities = {year: layers for year, layers in found.items() if layers}
        lacking = Years.among(year for year in years if year not in probabilities)
        if probabilities and lacking:
            notice(f"The maps of {lacking} have no {PROBABILITIES}/, so hidden_markov weighs only their classes.")
        clear_counts = _clear_counts(features, maps.grid, years) if features else {}
        weighed = ["probabilities" if probabilities else "classes", *["clear observations"] * bool(clear_counts)]
        inform(f"hidden_markov weighs the maps' {' and '.join(weighed)}.")
        return cls(maps.grid, probabilities, clear_counts)

    @property
    def identity(self) -> Any:
        pieces = [
            piece for layers in self.probabilities.values() for layer in layers.values() for piece in layer.pieces
        ]
        files = dict.fromkeys(piece.file for piece in pieces)
        return [file.identity for file in files], [(year, image.identity) for year, image in self.clear_counts.items()]

    def read_probabilities(self, year: Year, window: Window) -> dict[int, NDArray[np.uint8]]:
        """A plane of per cent for each class, with `UNKNOWN` where it has no value."""
        layers = self.probabilities.get(year, {})
        planes = read_layers(list(layers.values()), self.grid, window, np.uint8, UNKNOWN) if layers else ()
        return dict(zip(layers, planes, strict=True))

    def read_clear_counts(self, year: Year, window: Window) -> NDArray[np.uint8]:
        if year not in self.clear_counts:
            return np.full((window.height, window.width), UNKNOWN, np.uint8)
        (counts,) = self.clear_counts[year].read(window, [CLEAR_COUNT]).physical()
        return np.asarray(np.nan_to_num(counts.clip(0, UNKNOWN - 1), nan=UNKNOWN), np.uint8)


def _probabilities_beside(layer: Layer) -> dict[int, Layer]:
    pieces: dict[int, list[BandSource]] = {}
    for piece in layer.pieces:
        path = piece.file.path.parent / PROBABILITIES / piece.file.path.name
        if piece.file.count > 1 or not path.is_file():
            continue
        file = read_header(path)
        codes = [(description or "").strip() for description in file.descriptions]
        if file.dtype != "uint8" or not all(code.isdecimal() for code in codes) or len(set(codes)) < len(codes):
            raise InputError(
                f"{path} is not a uint8 band of per cent for each class, named by its code. "
                "Write it with 'lulcnet infer probabilities=true', or move it away to filter the classes alone."
            )
        for index, code in enumerate(codes, 1):
            pieces.setdefault(int(code), []).append(BandSource(file, index, UNKNOWN))
    return {code: Layer(str(code), tuple(bands)) for code, bands in pieces.items()}


def _clear_counts(features: Sources, grid: Grid, years: Sequence[Year]) -> dict[Year, StoredImage]:
    images = {
        year: StoredImage(image.files, grid)
        for year, image in open_imagery(features).images.items()
        if year in years and isinstance(image, StoredImage) and CLEAR_COUNT in image.bands
    }
    lacking = Years.among(year for year in years if year not in images)
    if lacking:
        notice(f"features= has no band {CLEAR_COUNT} in {lacking}, so hidden_markov gives those years full weight.")
    return images
