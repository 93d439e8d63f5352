"""The suffixes of the files that lulcnet reads, by kind."""

from lulcnet.storage.locations import Location

USUAL_RASTER_SUFFIXES = (".tif", ".tiff", ".gtif", ".vrt", ".img", ".jp2", ".png", ".jpg", ".jpeg")
_GRID_SUFFIXES = (".nc", ".nc4", ".asc", ".dat", ".envi", ".bil", ".bip", ".bsq", ".flt", ".grd", ".hgt", ".rst")
RASTER_SUFFIXES = (*USUAL_RASTER_SUFFIXES, *_GRID_SUFFIXES, ".sdat", ".geotiff", ".ers", ".pix", ".kea", ".bmp")

PARQUET_SUFFIXES = (".parquet", ".geoparquet", ".pq")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xlsm", ".xls", ".ods", ".dbf", *PARQUET_SUFFIXES)

USUAL_VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".kml", ".gdb", ".fgb", ".gml")
OTHER_VECTOR_SUFFIXES = (".json", ".geojsonl", ".tab", ".mif", ".sqlite", ".gpx")
GZIPPED_GEOJSON = (".geojson.gz", ".json.gz")


def has_vector_format(path: Location) -> bool:
    """Whether GDAL reads a file as features. They need not have shapes."""
    # A .tab file is as often text with tabs as it is MapInfo's.
    if path.suffix.lower() == ".tab":
        return path.with_name(f"{path.stem}.map").exists() or path.with_name(f"{path.stem}.MAP").exists()
    ends = (*USUAL_VECTOR_SUFFIXES, *OTHER_VECTOR_SUFFIXES, *GZIPPED_GEOJSON, ".kmz", ".dbf")
    return path.name.lower().endswith(ends)
