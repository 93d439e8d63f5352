"""Opens a Landsat scene: finds its bands, and calibrates them by its metadata."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import join_names
from lulcnet.io.archives import SceneFile
from lulcnet.sensors.band_files import BandFile, BrokenSceneError, SceneWindow, naming_broken_file, open_band
from lulcnet.sensors.bands import BANDS, QUALITY, THERMAL, Flag, Gain
from lulcnet.sensors.base import NO_BAND_IN_USE, SceneFiles, open_bands
from lulcnet.sensors.landsat import mtl
from lulcnet.sensors.landsat.calibration import Thermal, reflectance_gains, sun_elevation, thermal_calibration
from lulcnet.sensors.landsat.names import LandsatName
from lulcnet.sensors.landsat.products import INSTRUMENTS, Product
from lulcnet.sensors.landsat.quality import BEFORE_COLLECTIONS, CLEAR, FILL, classify_quality
from lulcnet.sensors.scene import QualityMasks, Scene, too_cloudy

SATURATION = "qa_radsat"
BRIGHTNESS: Gain = (0.004, 125)
"""Level 1's temperatures are not linear in its numbers, so they are converted to whole numbers of these steps."""
_MTL_ENDS = ("mtl.txt", "mtl.json", "mtl.xml")


@dataclass(frozen=True, eq=False, kw_only=True)
class LandsatFiles(SceneFiles):
    """The keys of `files` are the ends of their names in lower case, such as ``sr_b4`` or ``mtl.txt``."""

    name: LandsatName
    product: Product


@dataclass(frozen=True, eq=False, kw_only=True)
class LandsatScene(Scene):
    averages_finer_pixels: ClassVar[bool] = False
    quality: str | None
    """A key of `lulcnet.sensors.landsat.quality.LAYOUTS`."""
    thermal: Thermal | None

    @property
    def identity(self) -> tuple[Any, ...]:
        return *super().identity, self.thermal

    def masks(self, view: SceneWindow, drop: tuple[Flag, ...]) -> QualityMasks | None:
        if not self.quality:
            return None
        classes = classify_quality(view.read(QUALITY), self.quality, drop)
        return QualityMasks(view.covered_by([QUALITY]) & (classes != FILL), classes == CLEAR)

    def read_temperature(self, view: SceneWindow) -> tuple[NDArray[Any], Gain]:
        assert self.thermal is not None
        values, _ = super().read_temperature(view)
        if self.thermal.planck is None:
            return values, self.thermal.gain
        return _brightness_table(self.thermal).take(values, mode="clip"), BRIGHTNESS


@lru_cache(maxsize=32)
def _brightness_table(thermal: Thermal) -> NDArray[np.uint16]:
    steps = np.rint((thermal.kelvin(np.arange(65_536)) - BRIGHTNESS[1]) / BRIGHTNESS[0]).clip(1, 65_535)
    table: NDArray[np.uint16] = np.nan_to_num(steps).astype(np.uint16)
    return table


def open_landsat_scene(
    found: LandsatFiles, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
) -> LandsatScene | str:
    name, product, files = found.name, found.product, found.files
    instrument = INSTRUMENTS[name.satellite]
    where = f"The scene {name.id} in {found.place}"
    band_ends = {band: product.band.format(number) for band, number in zip(BANDS, instrument.bands, strict=True)}
    ends = {band: band_ends[band] for band in needed}
    missing = [end.upper() for end in ends.values() if end not in files]
    if missing:
        raise BrokenSceneError(f"{where} lacks {join_names(missing)}.")
    thermal_bands = {form.format(band): band for form in product.thermal for band in instrument.thermal}
    possible_ends = {THERMAL: tuple(thermal_bands), QUALITY: product.quality, SATURATION: (SATURATION,)}
    possible_ends |= {band: (end,) for band, end in band_ends.items()}
    for band in optional:
        present = [end for end in possible_ends.get(band, ()) if end in files]
        if present:
            ends[band] = present[0]
    # In one order, whichever were needed, since the order is part of the scene's identity.
    ends = {band: ends[band] for band in (*BANDS, *ends) if band in ends}
    if not ends.keys() & {*BANDS, THERMAL}:
        return NO_BAND_IN_USE

    mtl_file = next((files[end] for end in _MTL_ENDS if end in files), None)
    if mtl_file is None and product.reflectance is None:
        raise BrokenSceneError(f"{where} lacks its MTL file, without which Level 1 cannot be calibrated.")
    with naming_broken_file(mtl_file or files[next(iter(ends.values()))]):
        metadata = _read_metadata(mtl_file if product.has_own_metadata or max_cloud is not None else None)
        cover = metadata.number(mtl.SCENE, "CLOUD_COVER")
        cover = None if cover is None or cover < 0 else cover
        if too_cloudy(cover, max_cloud):
            return too_cloudy(cover, max_cloud)
        if product.reflectance is None and sun_elevation(metadata) <= 0:
            return "taken at night"
        gains = reflectance_gains(product, instrument, name.date, metadata)
        thermal = None
        if THERMAL in ends:
            thermal = thermal_calibration(product, instrument, thermal_bands[ends[THERMAL]], metadata)
        clock = metadata.text(mtl.SCENE, "SCENE_CENTER_TIME")
        time = datetime.time.fromisoformat(clock[:8]) if clock and re.match(r"\d\d:\d\d:[0-5]\d", clock) else None

    quality = ends.get(QUALITY)
    if quality and not name.collection:
        quality = BEFORE_COLLECTIONS.get(quality, quality)

    def open_one(band: str, file: SceneFile) -> BandFile:
        return open_band(file, product.invalid, highest=product.highest if band in BANDS else None)

    return LandsatScene(
        name=name,
        bands=open_bands({band: files[end] for band, end in ends.items()}, open_one),
        gains=dict(zip(BANDS, gains, strict=True)),
        radiometry=product.radiometry,
        cloud_cover=cover,
        time=time,
        quality=quality,
        thermal=thermal,
    )


def _read_metadata(file: SceneFile | None) -> mtl.Metadata:
    if file is None:
        return mtl.Metadata({})
    return mtl.parse_mtl(file.read(0, mtl.MAX_BYTES + 1))
