"""The files beside a class map from which QGIS takes its classes."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring


def category_names(class_names: Mapping[int, str]) -> str:
    """An ``.aux.xml``. QGIS and GDAL do not look for class names inside a GeoTIFF."""
    root = Element("PAMDataset")
    names = SubElement(SubElement(root, "PAMRasterBand", band="1"), "CategoryNames")
    for code in range(max(class_names) + 1):
        SubElement(names, "Category").text = class_names.get(code, "")
    return tostring(root, encoding="unicode")


def paletted_style(class_names: Mapping[int, str], colours: Mapping[int, tuple[int, int, int, int]]) -> str:
    """A ``.qml`` of these classes alone. Without one, QGIS lists all 256 or 65,536 entries of the file's palette."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    options = {"type": "paletted", "band": "1", "opacity": "1", "alphaBand": "-1"}
    palette = SubElement(SubElement(SubElement(root, "pipe"), "rasterrenderer", options), "colorPalette")
    for code, name in sorted(class_names.items()):
        *colour, alpha = colours.get(code, (0, 0, 0, 255))
        label = "".join(letter if letter.isprintable() else " " for letter in name)
        SubElement(
            palette, "paletteEntry", value=str(code), color=f"#{bytes(colour).hex()}", alpha=str(alpha), label=label
        )
    indent(root)
    return f"{tostring(root, encoding='unicode')}\n"
