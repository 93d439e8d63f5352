"""A scene of any sensor: its name, and its calibrated and masked observations by band name."""

import datetime
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.area import Area
from lulcnet.geo.grid import Grid
from lulcnet.sensors.band_files import BandFile, SceneWindow
from lulcnet.sensors.bands import MEASURED_BANDS, THERMAL, Flag, Gain, Radiometry

_ROWS_CHECKED_AT_ONCE, _PIXELS_CHECKED_AROUND = 1024, 64


@dataclass(frozen=True, kw_only=True)
class SceneName:
    """What is known of a scene before any of its files is opened."""

    id: str
    sensor: str
    """The `Sensor.name`."""
    date: datetime.date
    satellite: int | str = ""
    instruments: tuple[str, ...] = ()
    """More names by which ``sensors=`` can choose the scene."""
    path: int | None = None
    """The ground track."""
    row: int | None = None
    """The frame along the track. Where two frames of one overpass overlap, the lower one is used."""
    tier: str | None = None
    version: tuple[int, ...] = ()
    """Larger for a later processing of the same frame, which replaces the earlier one."""
    other_ids: tuple[str, ...] = ()
    """More names by which ``exclude=`` can find the scene."""
    unsupported: str = ""
    """Why the sensor cannot read a scene that it recognises, as in "they are ..."."""

    @property
    def overpass(self) -> tuple[Any, ...]:
        """Equal for the scenes that repeat one observation where they overlap."""
        return self.date, self.sensor, self.satellite, self.path or 0

    @property
    def frame(self) -> tuple[Any, ...]:
        """Equal for two processings of one scene."""
        return self.overpass, self.id if self.row is None else self.row


class QualityMasks(NamedTuple):
    imaged: NDArray[np.bool_]
    """The pixels that are not fill."""
    clear: NDArray[np.bool_]
    """The pixels that have none of the flags that were asked for."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """A scene that has been checked, and is ready to be read. A sensor with a quality band overrides `masks`."""

    averages_finer_pixels: ClassVar[bool] = True
    """Whether a coarser grid gets the mean of the scene's pixels, rather than the nearest one."""
    mask_halo: ClassVar[int] = 0
    """How many pixels of the quality band `masks` needs round a window. It is then called on that band's own grid."""

    name: SceneName
    bands: dict[str, BandFile]
    """By name: those of `MEASURED_BANDS` and `QUALITY` that were asked for and are there. Their grids may differ."""
    gains: dict[str, Gain]
    """By band name."""
    radiometry: Radiometry = "surface_reflectance"
    cloud_cover: float | None = None
    """In per cent."""
    time: datetime.time | None = None
    """The time at the scene's centre, in UTC."""

    @property
    def main_band(self) -> BandFile:
        """The near infrared if it is there, or else the first measured band."""
        return next(self.bands[name] for name in ("nir", *MEASURED_BANDS) if name in self.bands)

    @property
    def grid(self) -> Grid:
        return self.main_band.grid

    @property
    def identity(self) -> tuple[Any, ...]:
        """The values that identify it in fingerprints."""
        files = [(name, *band.file.identity) for name, band in self.bands.items()]
        rules = {name: band.rules for name, band in self.bands.items() if any(band.rules)}
        return files, list(self.gains.values()), *([rules] if rules else [])

    def masks(self, view: SceneWindow, drop: tuple[Flag, ...]) -> QualityMasks | None:
        """What the quality band says of a window; None if the scene has none."""
        return None

    def read_temperature(self, view: SceneWindow) -> tuple[NDArray[Any], Gain]:
        """The thermal band's stored numbers, with 0 where there is none, and their gain to kelvin."""
        values = view.read(THERMAL)
        for invalid in filter(None, self.bands[THERMAL].invalid):
            values[values == invalid] = 0
        return values, self.gains.get(THERMAL, (0, 0))

    def check_pixels(self, area: Area | None = None) -> None:
        """Decode everything, or all that is near an area, to find damage that a file's header does not show."""
        for name, band in self.bands.items():
            part = band.grid.whole if area is None else area.part_on(band.grid, _PIXELS_CHECKED_AROUND)
            if part is None:
                continue
            bottom = part.row_off + part.height
            for top in range(part.row_off, bottom, _ROWS_CHECKED_AT_ONCE):
                window = Window(part.col_off, top, part.width, min(_ROWS_CHECKED_AT_ONCE, bottom - top))
                SceneWindow(self.bands, band.grid, window).read(name)


def too_cloudy(cover: float | None, max_cloud: float | None) -> str:
    """The reason to leave a scene out for its cloud cover, or nothing."""
    return f"cloud cover of {cover:g} %" if cover is not None and max_cloud is not None and cover > max_cloud else ""
