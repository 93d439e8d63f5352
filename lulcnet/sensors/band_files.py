"""The raster files of a scene's bands, and reading a window of them on any grid."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid
from lulcnet.io.archives import SceneFile
from lulcnet.io.raster_files import open_raster
from lulcnet.io.raster_reading import Placement, locate
from lulcnet.io.tiff_layout import read_layout
from lulcnet.sensors.bands import BackscatterUnit

SKIP_HINT = "Download it again, or leave it out with exclude= or skip_broken=true."

_grids: dict[tuple[bytes, ...], Grid] = {}
"""By `TiffLayout.georeference`. GDAL takes longer to work out a CRS than to read a small band."""


class BrokenSceneError(InputError):
    def __init__(self, fault: str) -> None:
        super().__init__(fault)
        self.fault = fault

    def __str__(self) -> str:
        return f"{self.fault} {SKIP_HINT}"


def gdal_cause(error: InputError) -> str | None:
    """Why a raster could not be read, if that is what the error is about."""
    cause = re.search(r"cannot be read as a raster \((.*)\)\.", str(error), re.DOTALL)
    return cause[1] if cause else None


@contextmanager
def naming_broken_file(file: SceneFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:  # from GDAL, which may have seen another name
        raise BrokenSceneError(f"{file} cannot be read ({gdal_cause(error) or error}).") from None
    except (ValueError, OSError) as error:
        raise BrokenSceneError(f"{file} cannot be read ({error}).") from None


@dataclass(frozen=True)
class BandFile:
    """One band: whole numbers or, of radar, any numbers."""

    file: SceneFile
    grid: Grid
    invalid: tuple[float, ...]
    """The stored numbers that mark fill or saturation."""
    highest: int | None = None
    """The largest valid number."""
    backscatter: BackscatterUnit | None = None

    @property
    def rules(self) -> tuple[Any, ...]:
        """What shapes its values besides the file and the gain, for fingerprints."""
        return self.highest, self.backscatter

    def read(self, placement: Placement) -> NDArray[Any]:
        with naming_broken_file(self.file), self.file.for_gdal(placement.source) as name:
            values: NDArray[Any] = placement.read(name)[0]
        return values


def open_band(
    file: SceneFile,
    invalid: tuple[float, ...] = (),
    *,
    highest: int | None = None,
    backscatter: BackscatterUnit | None = None,
) -> BandFile:
    """Check a raster of one band without decoding it.

    Args:
        file: A GeoTIFF or a JPEG 2000 file.
        invalid: The stored numbers that mark fill or saturation. The file's own nodata value counts too.
        highest: The largest valid number, above which a pixel is missing.
        backscatter: For radar, the unit of the stored numbers. Only then may they be decimals.
    """
    with naming_broken_file(file):
        grid, nodata, is_whole_numbers = _open_jpeg2000(file) if _is_jpeg2000(file) else _open_tiff(file)
        if not is_whole_numbers and backscatter is None:
            raise ValueError("it holds decimals, not the whole numbers that were delivered")
    tagged = () if nodata is None or nodata in invalid else (nodata,)
    return BandFile(file, grid, (*invalid, *tagged), highest, backscatter)


def _is_jpeg2000(file: SceneFile) -> bool:
    return file.name.lower().endswith(".jp2")


def _grid_of(dataset: Any) -> Grid:
    if not dataset.crs:
        raise ValueError("it has no CRS")
    return Grid(dataset.crs, dataset.transform, dataset.width, dataset.height)


def _open_jpeg2000(file: SceneFile) -> tuple[Grid, float | None, bool]:
    with file.for_gdal(None) as name, open_raster(name) as dataset:
        if dataset.count != 1:
            raise ValueError(f"it has {dataset.count} bands, not one")
        return _grid_of(dataset), dataset.nodata, True


def _open_tiff(file: SceneFile) -> tuple[Grid, float | None, bool]:
    with file.reader() as read:
        layout = read_layout(read, file.size)
    grid = _grids.get(layout.georeference or ())
    if grid is None:
        with file.for_gdal(None) as name, open_raster(name) as dataset:
            grid = _grid_of(dataset)
        if layout.georeference:
            grid = _grids.setdefault(layout.georeference, grid)
    return grid, layout.nodata, layout.is_whole_numbers


class SceneWindow:
    """A scene's bands in one window of a grid. The bands need not all be on one grid themselves."""

    def __init__(self, bands: Mapping[str, BandFile], grid: Grid, window: Window) -> None:
        self.bands, self.grid, self.window = bands, grid, window
        self.shape = window.height, window.width
        self._placements: dict[int, Placement | None] = {}

    def placement(self, band: str) -> Placement | None:
        source = self.bands[band].grid
        if id(source) not in self._placements:
            self._placements[id(source)] = locate(source, self.grid, self.window)
        return self._placements[id(source)]

    def read_covered(self, band: str) -> tuple[Any, NDArray[Any]]:
        """An index of the pixels that the file covers, and their stored numbers."""
        placement = self.placement(band)
        if placement is None:
            return np.s_[:0, :0], np.zeros((0, 0), np.uint16)
        values = self.bands[band].read(placement)
        if values.size == self.shape[0] * self.shape[1]:
            return np.s_[:, :], values.reshape(self.shape)
        return placement.target, values

    def read(self, band: str) -> NDArray[Any]:
        """The stored numbers, with 0 beyond the file."""
        target, values = self.read_covered(band)
        if values.shape == self.shape:
            return values
        out = np.zeros(self.shape, values.dtype)
        out[target] = values
        return out

    def covered_by(self, bands: Iterable[str]) -> NDArray[np.bool_]:
        """The pixels that lie within the files of all these bands."""
        out = np.ones(self.shape, bool)
        distinct = {id(placement): placement for placement in map(self.placement, bands)}
        for placement in distinct.values():
            inside = np.zeros(self.shape, bool)
            if placement:
                inside[placement.target] = True
            out &= inside
        return out
