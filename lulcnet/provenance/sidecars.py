"""The files beside a raster or a vector file in which GDAL finds its georeferencing, nodata, mask or attributes."""

from xml.etree.ElementTree import Element, ParseError, fromstring, tostring

from lulcnet.storage.locations import Location, store_of

AUXILIARY = ".aux.xml"
SHAPEFILE_TABLES = (".dbf", ".prj", ".cpg")

_REPLACING = {
    **dict.fromkeys((".tif", ".tiff", ".gtif"), (".tfw", ".tifw", ".tiffw", ".wld", ".tab", ".aux")),
    **dict.fromkeys((".jpg", ".jpeg"), (".jgw", ".jpgw", ".jpegw", ".wld", ".prj", ".tab")),
    ".png": (".pgw", ".pngw", ".wld", ".prj"),
    ".jp2": (".j2w", ".jp2w", ".wld"),
    ".shp": (".shx", *SHAPEFILE_TABLES),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
    ".csv": (".csvt", ".prj"),
    **dict.fromkeys((".vrt", ".gpkg", ".geojson", ".json", ".parquet", ".xlsx", ".tar", ".gz", ".zip"), ()),
}
_REPLACING_IN_OTHERS = (".hdr", ".prj", ".wld", ".aux", ".ige", ".clr", ".rdc", ".sgrd")
_ADDED = (AUXILIARY, ".msk", ".MSK", ".aux", ".hdr", ".vat.dbf", "-wal")
"""``-wal`` holds the edits of a GeoPackage that is still open in QGIS."""
_HEADER_BYTES = 1 << 19
_OVERRIDING = ("SRS", "GeoTransform", "GCPList", "NoDataValue", "Scale", "Offset")


def beside(file: Location, suffixes: tuple[str, ...], added: tuple[str, ...] = ()) -> list[Location]:
    """The files that have one of these suffixes in place of the file's own, or one of `added` after it."""
    stem, name = file.stem, file.name
    names = [*(stem + suffix for suffix in suffixes), *(stem + suffix.upper() for suffix in suffixes)]
    names += [name + suffix for suffix in added]
    found = store_of(file).files_among(file.parent, [other for other in dict.fromkeys(names) if other != name])
    # A disk that ignores case has each file under both spellings.
    return [file.with_name(other) for other in {other.lower(): other for other in reversed(found)}.values()][::-1]


def sidecars(file: Location) -> list[Location]:
    return beside(file, _REPLACING.get(file.suffix.lower(), _REPLACING_IN_OTHERS), _ADDED)


def _without_statistics(element: Element, header: bytes) -> Element:
    for child in list(element):
        _without_statistics(child, header)
        is_repeated = child.tag == "Description" and f'"description">{child.text}</Item>'.encode() in header
        is_statistic = child.tag == "Histograms" or child.get("key", "").startswith("STATISTICS_")
        is_emptied = child.tag in ("Metadata", "PAMRasterBand") and not len(child)
        if is_statistic or is_repeated or is_emptied or child.get("domain") == "IMAGE_STRUCTURE":
            element.remove(child)
    element.text, element.tail = (element.text or "").strip(), None
    return element


def auxiliary_contents(file: Location) -> bytes:
    """An ``.aux.xml`` without the statistics that QGIS adds to any raster that it shows; empty if that is all."""
    text = file.read_bytes()
    raster, header = file.with_name(file.name.removesuffix(AUXILIARY)), b""
    if b"<Description>" in text and raster.is_file():  # with the statistics, GDAL copies a GeoTIFF's band names
        header = store_of(raster).read_range(raster, 0, _HEADER_BYTES)
    try:
        root = _without_statistics(fromstring(text), header)
    except (ParseError, RecursionError):
        return text
    contents: bytes = tostring(root) if len(root) else b""
    return contents


def overrides_raster(auxiliary: Location) -> bool:
    """Whether an ``.aux.xml`` sets the place, the nodata or the scale of its raster. lulcnet's own never do."""
    contents = auxiliary_contents(auxiliary)
    return any(f"<{tag}".encode() in contents for tag in _OVERRIDING)
