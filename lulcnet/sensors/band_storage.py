"""How a band is stored: its grid, its type, its blocks, and how it marks missing pixels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io.archives import SceneFile
from lulcnet.io.raster_files import open_raster
from lulcnet.io.tiff_layout import TiffLayout, read_layout
from lulcnet.provenance.identity import stamp
from lulcnet.storage.locations import Location

_GDAL_ONLY_SUFFIXES = (".jp2",)
_SIDECAR_SUFFIXES = (".aux.xml", ".msk")
_MOST_BLOCKS_KEPT = 256
"""The layout of a larger file is read again when it is needed: a country's would fill gigabytes."""

_grids: dict[object, Grid] = {}
"""One object for each grid, also by `TiffLayout.georeference`. GDAL takes longer over a CRS than over a small band."""
_crss: dict[str, Any] = {}
"""One object for each CRS, since comparing two is slow."""


@dataclass(frozen=True, eq=False)
class StoredBand:
    """A raster of one band. It holds no open handle, so it can go to other threads and processes."""

    file: SceneFile
    grid: Grid
    dtype: str
    block: tuple[int, int]
    nodata: float | None
    has_mask: bool
    is_tiff: bool = False
    kept_layout: TiffLayout | None = None
    sidecars: tuple[Any, ...] = ()
    """What the files beside it say, for fingerprints."""

    @property
    def layout(self) -> TiffLayout | None:
        """None for a file that is no TIFF."""
        return (self.kept_layout or _layout_again(self)) if self.is_tiff else None

    @contextmanager
    def dataset(self, window: Window) -> Iterator[Any]:
        """Opened by GDAL, so as to read this window."""
        # The grid is known, and working out a CRS again costs more than reading a small window.
        options = {"GEOREF_SOURCES": "NONE"} if self.is_tiff else {}
        with self.file.for_gdal(window) as name, open_raster(name, None, **options) as dataset:
            yield dataset

    def read_mask(self, window: Window) -> NDArray[np.bool_]:
        """The pixels that its mask band leaves valid."""
        with self.dataset(window) as dataset:
            return np.asarray(dataset.read_masks(1, window=window) > 0)


def _read_layout(file: SceneFile) -> TiffLayout:
    with file.reader() as read:
        return read_layout(read, file.size)


@lru_cache(maxsize=2048)
def _layout_again(band: StoredBand) -> TiffLayout:
    layout = _read_layout(band.file)
    band.file.forget_head()
    if (layout.shape, layout.block) != ((band.grid.height, band.grid.width), band.block):
        raise ValueError("it has been replaced since it was opened")
    return layout


def open_stored_band(file: SceneFile) -> StoredBand:
    """Check a raster without decoding it. Raises ValueError with what is wrong."""
    if file.name.lower().endswith(_GDAL_ONLY_SUFFIXES) or not _may_be_tiff(file):
        return _open_with_gdal(file)
    sidecars = _sidecars(file)
    layout = _read_layout(file)
    grid = None if sidecars else _grids.get(layout.georeference)
    if grid and layout.dtype:
        band = StoredBand(file, grid, layout.dtype, layout.block, layout.nodata, layout.has_mask)
    else:
        band = _open_with_gdal(file)
        if layout.georeference and not sidecars:
            _grids[layout.georeference] = band.grid
    # A .aux.xml mostly holds only the statistics that QGIS has left, so it counts by what it changes.
    changes: list[Any] = [stamp(path) for path in sidecars if path.suffix == ".msk"]
    if sidecars and repr(band.nodata) != repr(layout.nodata):
        changes.append(repr(band.nodata))
    if sidecars and any(b"<GeoTransform>" in path.read_bytes() for path in sidecars if path.suffix == ".xml"):
        changes.append(band.grid.as_json())
    kept = layout if layout.starts.size <= _MOST_BLOCKS_KEPT else None
    return replace(band, block=layout.block, is_tiff=True, kept_layout=kept, sidecars=tuple(changes))


def _may_be_tiff(file: SceneFile) -> bool:
    """False for raw pixels with an ENVI header beside them."""
    if file.name.lower().endswith((".tif", ".tiff")) or file.member or file.is_remote:
        return True
    return not any(file.path.with_name(f"{stem}.hdr").exists() for stem in (file.path.name, file.path.stem))


def _sidecars(file: SceneFile) -> list[Location]:
    if file.member or file.is_remote:
        return []
    paths = (file.path.with_name(file.path.name + suffix) for suffix in _SIDECAR_SUFFIXES)
    return [path for path in paths if path.exists()]


def _open_with_gdal(file: SceneFile) -> StoredBand:
    with file.for_gdal(None) as name, open_raster(name) as dataset:
        if dataset.count != 1:
            raise ValueError(f"it has {dataset.count} bands, not one")
        if not dataset.crs:
            raise ValueError("it has no CRS")
        wkt = dataset.crs.to_wkt()
        grid = Grid(_crss.setdefault(wkt, dataset.crs), dataset.transform, dataset.width, dataset.height)
        grid = _grids.setdefault((wkt, grid.transform, grid.width, grid.height), grid)
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[0]
        return StoredBand(file, grid, dataset.dtypes[0], dataset.block_shapes[0], dataset.nodata, has_mask)
