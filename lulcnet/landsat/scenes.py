"""A scene that has been checked and calibrated, and is ready to be read."""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError, listing
from lulcnet.landsat import mtl
from lulcnet.landsat.archives import SceneFile
from lulcnet.landsat.calibration import Thermal, reflectance_gains, sun_elevation, thermal_calibration
from lulcnet.landsat.discovery import SKIP_HINT, Delivery
from lulcnet.landsat.names import SceneName
from lulcnet.landsat.products import BANDS, SENSORS, THERMAL, Gain, Product
from lulcnet.landsat.quality import BEFORE_COLLECTIONS
from lulcnet.landsat.tiff import read_layout
from lulcnet.raster.files import opened, stamp
from lulcnet.raster.grid import Grid
from lulcnet.raster.reading import Placement

QUALITY, SATURATION = "quality", "qa_radsat"
_MTL_ENDS = ("mtl.txt", "mtl.json", "mtl.xml")
_ROWS_CHECKED_AT_ONCE = 1024
_grids: dict[tuple[bytes, ...], Grid] = {}
"""By `Layout.georeference`. GDAL takes longer to work out a CRS than to read a small band."""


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
def _blaming(file: SceneFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:  # from GDAL, which may have seen another name
        raise BrokenSceneError(f"{file} cannot be read ({gdal_cause(error) or error}).") from None
    except (ValueError, OSError) as error:
        raise BrokenSceneError(f"{file} cannot be read ({error}).") from None


@dataclass(frozen=True)
class BandFile:
    file: SceneFile
    grid: Grid
    invalid: tuple[float, ...]

    def read(self, placement: Placement) -> NDArray[Any]:
        with _blaming(self.file), self.file.for_gdal(placement.source) as name:
            values: NDArray[Any] = placement.read(name)[0]
        return values


@dataclass(frozen=True, eq=False)
class Scene:
    name: SceneName
    product: Product
    bands: dict[str, BandFile]
    """Of `BANDS`, `THERMAL`, `QUALITY` and `SATURATION`, those that were asked for and are there."""
    quality: str | None
    """A key of `lulcnet.landsat.quality.LAYOUTS`."""
    gains: tuple[Gain, ...]
    thermal: Thermal | None
    cloud_cover: float | None
    time: datetime.time | None
    """UTC, at the centre."""

    @property
    def grid(self) -> Grid:
        return self.bands["nir"].grid

    @property
    def identity(self) -> Any:
        """For fingerprints."""
        files = [(role, stamp(band.file.path), band.file.member) for role, band in self.bands.items()]
        return files, self.gains, self.thermal

    def check_pixels(self) -> None:
        """Decode everything, to find damage that a file's header does not show."""
        for band in self.bands.values():
            for top in range(0, band.grid.height, _ROWS_CHECKED_AT_ONCE):
                window = Window(0, top, band.grid.width, min(_ROWS_CHECKED_AT_ONCE, band.grid.height - top))
                band.read(Placement(window, (slice(None), slice(None))))


def open_scene(
    delivery: Delivery, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
) -> Scene | str:
    """The scene with these bands, or why it is of no use. Raises `BrokenSceneError`."""
    name, product, files = delivery.name, delivery.product, delivery.files
    if product is None:
        raise BrokenSceneError(delivery.fault)
    sensor = SENSORS[name.satellite]
    ends = {role: product.band.format(number) for role, number in zip(BANDS, sensor.bands, strict=True)}
    where = f"The scene {name.id} in {_home(delivery)}"
    if missing := [ends[role].upper() for role in needed if ends[role] not in files]:
        raise BrokenSceneError(f"{where} lacks {listing(missing)}.")
    thermals = {form.format(band): band for form in product.thermal for band in sensor.thermal}
    choices = {THERMAL: thermals, QUALITY: product.quality, SATURATION: (SATURATION,)}
    ends = {role: ends[role] for role in needed}
    ends |= {role: end for role in optional if (end := next((e for e in choices[role] if e in files), None))}

    source = next((files[end] for end in _MTL_ENDS if end in files), None)
    if source is None and product.reflectance is None:
        raise BrokenSceneError(f"{where} lacks its MTL file, without which Level 1 cannot be calibrated.")
    with _blaming(source or files[ends["nir"]]):
        metadata = _metadata(source if product.has_own_metadata or max_cloud is not None else None)
        cover = metadata.number(mtl.SCENE, "CLOUD_COVER")
        cover = None if cover is None or cover < 0 else cover
        if reason := too_cloudy(cover, max_cloud):
            return reason
        if product.reflectance is None and sun_elevation(metadata) <= 0:
            return "taken at night"
        gains = reflectance_gains(product, sensor, name.date, metadata)
        thermal = thermal_calibration(product, sensor, thermals[ends[THERMAL]], metadata) if THERMAL in ends else None
        clock = metadata.text(mtl.SCENE, "SCENE_CENTER_TIME")
        time = datetime.time.fromisoformat(clock[:8]) if clock and re.match(r"\d\d:\d\d:[0-5]\d", clock) else None
    bands = {role: _band(files[end], product) for role, end in ends.items()}
    quality = ends.get(QUALITY)
    if quality and not name.collection:
        quality = BEFORE_COLLECTIONS.get(quality, quality)
    return Scene(name, product, bands, quality, gains, thermal, cover, time)


def too_cloudy(cover: float | None, max_cloud: float | None) -> str:
    return f"cloud cover of {cover:g} %" if cover is not None and max_cloud is not None and cover > max_cloud else ""


def _home(delivery: Delivery) -> object:
    file = next(iter(delivery.files.values()))
    return file.path if file.member else file.path.parent


def _metadata(file: SceneFile | None) -> mtl.Metadata:
    if file is None:
        return mtl.Metadata({})
    with file.reader() as read:
        return mtl.parse_mtl(read(0, mtl.MOST_BYTES + 1))


def _band(file: SceneFile, product: Product) -> BandFile:
    with _blaming(file):
        with file.reader() as read:
            layout = read_layout(read, file.size)
        if not layout.is_whole_numbers:
            raise ValueError("it holds decimals, not the whole numbers that were delivered")
        grid = _grids.get(layout.georeference or ())
        if grid is None:
            with file.for_gdal(None) as name, opened(name) as dataset:
                grid = Grid(dataset.crs or None, dataset.transform, dataset.width, dataset.height)
            if grid.crs is None:
                raise ValueError("it has no CRS")
            if layout.georeference:
                grid = _grids.setdefault(layout.georeference, grid)
    tagged = () if layout.nodata is None or layout.nodata in product.invalid else (layout.nodata,)
    return BandFile(file, grid, (*product.invalid, *tagged))
