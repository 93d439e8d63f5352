"""The raster files of a scene's bands, and reading a window of them on any grid."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid
from lulcnet.io.archives import SceneFile, ServiceError
from lulcnet.sensors.band_storage import StoredBand, open_stored_band
from lulcnet.sensors.bands import BackscatterUnit
from lulcnet.sensors.block_reading import SharedBlocks, WantedPixels, WindowRead
from lulcnet.sensors.resampling import Resampling, Resamplings
from lulcnet.storage.locations import StoreError

SKIP_HINT = "Download it again, or leave it out with exclude= or skip_broken=true."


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
    except (ServiceError, StoreError):  # the server is at fault, not the file
        raise
    except InputError as error:  # from GDAL, which may have seen another name
        raise BrokenSceneError(f"{file} cannot be read ({gdal_cause(error) or error}).") from None
    except (ValueError, OSError) as error:
        raise BrokenSceneError(f"{file} cannot be read ({error}).") from None


@dataclass(frozen=True)
class BandFile:
    """One band: whole numbers or, of radar, any numbers."""

    stored: StoredBand
    invalid: tuple[float, ...]
    """The stored numbers that mark fill or saturation."""
    highest: int | None = None
    """The largest valid number."""
    backscatter: BackscatterUnit | None = None

    @property
    def file(self) -> SceneFile:
        return self.stored.file

    @property
    def grid(self) -> Grid:
        return self.stored.grid

    @property
    def rules(self) -> tuple[Any, ...]:
        """What shapes its values besides the file and the gain, for fingerprints.

        `highest` is left out, so that mosaics which were stored before it existed stay up to date.
        """
        return self.backscatter, *self.stored.sidecars, *(["mask"] if self.stored.has_mask else [])


def open_band(
    file: SceneFile,
    invalid: tuple[float, ...] = (),
    *,
    highest: int | None = None,
    backscatter: BackscatterUnit | None = None,
) -> BandFile:
    """Check a raster of one band without decoding it.

    Args:
        file: A GeoTIFF, or another raster that GDAL reads.
        invalid: The stored numbers that mark fill or saturation. The file's own nodata value counts too.
        highest: The largest valid number, above which a pixel is missing.
        backscatter: For radar, the unit of the stored numbers. Only then may they be decimals.
    """
    with naming_broken_file(file):
        stored = open_stored_band(file)
        is_whole_numbers = np.dtype(stored.dtype).kind in "iu"
        if not is_whole_numbers and backscatter is None:
            raise ValueError("it holds decimals, not the whole numbers that were delivered")
    if stored.nodata is not None and stored.nodata not in invalid:
        invalid = (*invalid, stored.nodata)
    if stored.has_mask and not invalid:  # a number is needed to stand for the masked pixels
        invalid = (np.iinfo(stored.dtype).max if is_whole_numbers else 0,)
    return BandFile(stored, invalid, highest, backscatter)


@dataclass
class SceneWindow:
    """A scene's bands in one window of a grid. The bands need not all be on one grid themselves."""

    bands: Mapping[str, BandFile]
    grid: Grid
    window: Window
    shared_blocks: SharedBlocks | None = None
    resamplings: Resamplings = field(default_factory=Resamplings)
    """Scenes that are read in one window can share them."""
    _started: dict[str, WindowRead] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.window.height, self.window.width

    def resampling(self, band: str) -> Resampling | None:
        """How the band's pixels fill the window; None if they do not meet it."""
        return self.resamplings.of(self.bands[band].grid, self.grid, self.window)

    def start(self, band: str, wanted: WantedPixels | None = None) -> None:
        """Ask for a band's bytes, if they are remote. Its next read is then right only in the `wanted` pixels."""
        resampling = self.resampling(band)
        if resampling is not None:
            with naming_broken_file(self.bands[band].file):
                self._started[band] = WindowRead(self.bands[band].stored, resampling, wanted, self.shared_blocks)

    def read_source(self, band: str, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """The stored numbers in the source window of the band's `resampling`, which must not be None."""
        if band not in self._started:
            self.start(band)
        file, reading = self.bands[band], self._started.pop(band)
        window = reading.window
        out = np.zeros((window.height, window.width), file.stored.dtype) if out is None else out
        with naming_broken_file(file.file):
            reading.finish(out)
            if file.stored.has_mask:
                out[~file.stored.read_mask(window)] = file.invalid[-1]
        return out

    def read(self, band: str, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """The stored numbers by nearest neighbour. Beyond the file they are 0 or, if `out` is given, anything."""
        resampling = self.resampling(band)
        out = np.zeros(self.shape, self.bands[band].stored.dtype) if out is None else out
        if resampling is not None and resampling.is_aligned:
            self.read_source(band, out[resampling.target])
        elif resampling is not None:
            out[...] = resampling.pick(self.read_source(band))
        return out

    def covered_by(self, bands: Iterable[str]) -> NDArray[np.bool_]:
        """The pixels that lie within the files of all these bands, and not under a mask band of theirs."""
        out, counted = np.ones(self.shape, bool), set()
        for band in bands:
            resampling, stored = self.resampling(band), self.bands[band].stored
            if resampling is None:
                return np.zeros(self.shape, bool)
            if stored.has_mask:
                with naming_broken_file(stored.file):
                    out &= resampling.pick(stored.read_mask(resampling.source))
            elif id(resampling) not in counted:
                counted.add(id(resampling))
                resampling.keep_covered(out)
        return out
