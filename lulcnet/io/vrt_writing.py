"""Writes VRTs over tile files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io.raster_writing import Profile, georeferencing
from lulcnet.io.vrt_reading import SOURCE


def vrt_lines(grid: Grid, profile: Profile, tiles: Sequence[tuple[Path, Window]]) -> Iterator[str]:
    """Line by line, since a nation's features take a hundred megabytes. Relative paths are relative to the VRT."""
    yield f'<VRTDataset rasterXSize="{grid.width}" rasterYSize="{grid.height}">\n'
    if grid.crs:
        yield f"<SRS>{escape(grid.crs.to_wkt(version='WKT2_2019'))}</SRS>\n"
    if georeferencing(grid)["transform"]:
        yield f"<GeoTransform>{', '.join(repr(float(n)) for n in grid.transform.to_gdal())}</GeoTransform>\n"
    items = "".join(f"<MDI key={quoteattr(name)}>{escape(value)}</MDI>" for name, value in profile.all_tags.items())
    yield f"<Metadata>{items}</Metadata>\n"
    sources = "".join(_source(path, window) for path, window in tiles)
    for index, band in enumerate(profile.bands):
        yield f'<VRTRasterBand dataType="{typename_fwd[dtype_rev[profile.dtype]]}" band="{index + 1}">\n'
        yield f"<Description>{escape(band.name)}</Description>"
        yield f"<Scale>{band.scale}</Scale><Offset>{band.offset}</Offset>\n"
        if profile.nodata is not None:
            yield f"<NoDataValue>{profile.nodata}</NoDataValue>\n"
        if profile.colours:
            colours = (profile.colours.get(code, (0, 0, 0, 255)) for code in range(max(profile.colours) + 1))
            entries = "".join('<Entry c1="{}" c2="{}" c3="{}" c4="{}"/>'.format(*colour) for colour in colours)
            yield f"<ColorInterp>Palette</ColorInterp><ColorTable>{entries}</ColorTable>\n"
        yield sources.replace("<SourceBand>1<", f"<SourceBand>{index + 1}<") + "\n</VRTRasterBand>\n"
    yield "</VRTDataset>\n"


def _source(path: Path, at: Window) -> str:
    size = f'xSize="{at.width}" ySize="{at.height}"'
    return SOURCE.format(int(not path.is_absolute()), escape(path.as_posix()), size, at.col_off, at.row_off, size)
