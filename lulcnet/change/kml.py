"""Polygons as KML, for Google Earth and for field apps. GDAL's driver can neither colour them nor append to a file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO
from xml.sax.saxutils import escape

import shapely

from lulcnet.zonal.xml_text import xml_safe

if TYPE_CHECKING:
    import geopandas as gpd

DECIMALS = 7
"""Of a degree, which is about a centimetre."""
_TYPES = {"i": "int", "f": "double"}


def _text(value: Any) -> str:
    """Google Earth shows a value as HTML, so angle brackets become their lookalikes."""
    return escape(xml_safe(str(value)).replace("<", "\uff1c").replace(">", "\uff1e"))


@contextmanager
def kml_document(path: Path, fields: Mapping[str, Any], colours: Mapping[int, str]) -> Iterator[TextIO]:
    """A file for `write_placemarks`, with these fields by dtype, and a style for each class."""
    with path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n')
        file.write("<name>polygons</name>\n")
        for code, colour in colours.items():
            blue_green_red = bytes.fromhex(colour[1:])[::-1].hex()
            file.write(
                f'<Style id="class{code}"><LineStyle><color>ff{blue_green_red}</color><width>2</width></LineStyle>'
                f"<PolyStyle><color>40{blue_green_red}</color></PolyStyle></Style>\n"
            )
        file.write('<Schema name="polygons" id="fields">')
        for name, dtype in fields.items():
            file.write(f'<SimpleField name="{name}" type="{_TYPES.get(dtype.kind, "string")}"/>')
        file.write("</Schema>\n")
        yield file
        file.write("</Document></kml>\n")


def _geometry(wkt: str) -> str:
    polygons = []
    for polygon in wkt.removeprefix("MULTIPOLYGON (((").removesuffix(")))").split(")), (("):
        rings = (ring.replace(", ", ";").replace(" ", ",").replace(";", " ") for ring in polygon.split("), ("))
        outer, *holes = (f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>" for ring in rings)
        inner = "".join(f"<innerBoundaryIs>{hole}</innerBoundaryIs>" for hole in holes)
        polygons.append(f"<Polygon><outerBoundaryIs>{outer}</outerBoundaryIs>{inner}</Polygon>")
    return polygons[0] if len(polygons) == 1 else f"<MultiGeometry>{''.join(polygons)}</MultiGeometry>"


def write_placemarks(file: TextIO, frame: "gpd.GeoDataFrame", names: Sequence[str]) -> None:
    """Add the multipolygons of a frame that has the column ``class``."""
    in_degrees = shapely.orient_polygons(frame.geometry.to_crs(4326).to_numpy())
    table = frame.drop(columns=frame.geometry.name)
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    for name, row, wkt in zip(names, rows, shapely.to_wkt(in_degrees, DECIMALS), strict=True):
        cells = "".join(
            f'<SimpleData name="{field}">{_text(value)}</SimpleData>'
            for field, value in row.items()
            if value is not None
        )
        file.write(
            f"<Placemark><name>{_text(name)}</name><styleUrl>#class{row['class']}</styleUrl>"
            f'<ExtendedData><SchemaData schemaUrl="#fields">{cells}</SchemaData></ExtendedData>'
            f"{_geometry(wkt)}</Placemark>\n"
        )
