"""The one writer of rasters: Cloud-Optimised GeoTIFFs, their parts, and VRTs over them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import rasterio
import rasterio.shutil
from numpy.typing import NDArray
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.windows import Window

from lulcnet.raster.files import FORMAT, FORMAT_TAG
from lulcnet.raster.grid import Grid
from lulcnet.raster.imagery import Band

Colour = tuple[int, int, int, int]


@dataclass(frozen=True)
class Profile:
    """Everything about a raster but its grid and its pixels."""

    dtype: str
    nodata: float | None
    bands: tuple[Band, ...]
    tags: dict[str, str] = field(default_factory=dict)
    colours: dict[int, Colour] = field(default_factory=dict)
    class_names: dict[int, str] = field(default_factory=dict)

    @property
    def all_tags(self) -> dict[str, str]:
        names = {f"CLASS_{code}": name for code, name in self.class_names.items()}
        return {FORMAT_TAG: str(FORMAT), **self.tags, **names}


def _placed(grid: Grid) -> dict[str, Any]:
    transform = None if grid.crs is None and grid.transform.is_identity else grid.transform
    return {"crs": grid.crs, "transform": transform, "width": grid.width, "height": grid.height}


def cog_options(profile: Profile, overviews: bool = True) -> dict[str, str | int]:
    return {
        "compress": "deflate",
        "predictor": "yes" if profile.dtype in ("int16", "float32") else "no",
        "blocksize": 512 if len(profile.bands) == 1 else 256,
        "overviews": "auto" if overviews else "none",
        "overview_resampling": "nearest",
        "bigtiff": "if_safer",
    }


def write_cog(path: Path, array: NDArray[Any], grid: Grid, profile: Profile, overviews: bool = True) -> None:
    """Write (bands, rows, cols)."""
    layout = {"count": len(array), "dtype": profile.dtype, "nodata": profile.nodata, **_placed(grid)}
    with rasterio.open("", "w+", driver="MEM", **layout) as memory:
        memory.write(array)
        memory.descriptions = [band.name for band in profile.bands]
        memory.scales = [band.scale for band in profile.bands]
        memory.offsets = [band.offset for band in profile.bands]
        memory.update_tags(**profile.all_tags)
        if profile.colours:
            memory.write_colormap(1, profile.colours)
        # Unlike closing a dataset opened with driver="COG", this lets other threads run.
        rasterio.shutil.copy(memory, path, driver="COG", **cog_options(profile, overviews))


def write_part(path: Path, array: NDArray[Any]) -> None:
    """A tile that waits to be joined, so it is compressed for speed."""
    count, height, width = array.shape
    layout = {"count": count, "height": height, "width": width, "dtype": array.dtype}
    blocks = {"interleave": "band", "blockysize": min(height, 512), "compress": "zstd", "zstd_level": 1}
    with rasterio.open(path, "w", driver="GTiff", **layout, **blocks) as dataset:
        dataset.write(array)


def join_cog(path: Path, vrt: str, profile: Profile) -> None:
    """Write the VRT that `vrt_text` made as one file, without holding it in memory."""
    with rasterio.open(vrt) as source:
        rasterio.shutil.copy(source, path, driver="COG", **cog_options(profile))


def _add(parent: Element, tag: str, text: object = None, **attributes: object) -> Element:
    element = SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
    element.text = None if text is None else str(text)
    return element


def vrt_text(grid: Grid, profile: Profile, tiles: Sequence[tuple[Path, Window]], first_band: int = 1) -> str:
    """A VRT over tile files. Relative paths are relative to it."""
    root = Element("VRTDataset", rasterXSize=str(grid.width), rasterYSize=str(grid.height))
    if grid.crs:
        _add(root, "SRS", grid.crs.to_wkt(version="WKT2_2019"))
    if _placed(grid)["transform"]:
        _add(root, "GeoTransform", ", ".join(repr(float(number)) for number in grid.transform.to_gdal()))
    metadata = _add(root, "Metadata")
    for name, value in profile.all_tags.items():
        _add(metadata, "MDI", value, key=name)
    kind = typename_fwd[dtype_rev[profile.dtype]]
    for index, band in enumerate(profile.bands):
        element = _add(root, "VRTRasterBand", dataType=kind, band=index + 1)
        _add(element, "Description", band.name)
        _add(element, "Scale", band.scale)
        _add(element, "Offset", band.offset)
        if profile.nodata is not None:
            _add(element, "NoDataValue", profile.nodata)
        if profile.colours:
            _add(element, "ColorInterp", "Palette")
            table = _add(element, "ColorTable")
            for code in range(max(profile.colours) + 1):
                red, green, blue, alpha = profile.colours.get(code, (0, 0, 0, 255))
                _add(table, "Entry", c1=red, c2=green, c3=blue, c4=alpha)
        for path, window in tiles:
            source = _add(element, "SimpleSource")
            size = {"xSize": window.width, "ySize": window.height}
            _add(source, "SourceFilename", path.as_posix(), relativeToVRT=int(not path.is_absolute()))
            _add(source, "SourceBand", first_band + index)
            _add(source, "SrcRect", xOff=0, yOff=0, **size)
            _add(source, "DstRect", xOff=window.col_off, yOff=window.row_off, **size)
    return tostring(root, encoding="unicode")


def sidecar_text(profile: Profile) -> str:
    """The ``.aux.xml`` from which QGIS takes class names; it does not look for them inside a GeoTIFF."""
    root = Element("PAMDataset")
    names = _add(_add(root, "PAMRasterBand", band=1), "CategoryNames")
    for code in range(max(profile.class_names) + 1):
        _add(names, "Category", profile.class_names.get(code, ""))
    return tostring(root, encoding="unicode")
