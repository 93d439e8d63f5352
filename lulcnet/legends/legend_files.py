"""The classes in a legend that is a table, or the style or colour map of a GIS."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias
from xml.etree import ElementTree

from lulcnet.errors import InputError
from lulcnet.messages import notice
from lulcnet.settings.yaml_files import decode_text
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd

Entry: TypeAlias = dict[str, Any]
"""The keys of one class, not yet checked."""

_COLUMNS = {
    "code": ("code", "value", "class_id", "id", "kode"),
    "name": ("name", "class_name", "description", "label", "class", "nama", "classname", "category"),
    "name_id": ("name_id",),
    "colour": ("colour", "color", "color_palette", "warna"),
    "parent": ("parent",),
    "group": ("group",),
    "secondary": ("secondary",),
}
"""The columns of a legend table, with the accepted spellings of each."""

_GAP = r"[ \t,:]+"
_COLOUR_LINE = re.compile(
    rf"(?P<code>-?[\d.]+(?:e[-+]?\d+)?|nv|default){_GAP}(?P<rgb>\d{{1,3}}{_GAP}\d{{1,3}}{_GAP}\d{{1,3}})"
    rf"(?:{_GAP}\d{{1,3}}(?![^ \t,]))?(?:{_GAP}(?P<name>.*))?"
)


def table_entries(path: Location) -> list[Entry]:
    from lulcnet.io.tables import find_column, read_table

    table = read_table(path, text=(*_COLUMNS["name"], "name_id", *_COLUMNS["colour"]), allow_repeats=True)
    if table.empty:
        raise InputError(f"{path} has no rows. Give it one for each class, with its code and name.")
    columns = {part: find_column(table, names, path, required=False) for part, names in _COLUMNS.items()}
    columns["code"], columns["name"] = code_and_name_columns(table, path)
    levels = [find_column(table, (name, name[0]), path, required=False) for name in ("red", "green", "blue")]
    if not columns["colour"] and all(name and table[name].dtype.kind == "i" for name in levels):
        table["colour"] = [_hexadecimal(f"{red} {green} {blue}") for red, green, blue in table[levels].to_numpy()]
        columns["colour"] = "colour"
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [{part: row[name] for part, name in columns.items() if name and row[name] is not None} for row in rows]


def code_and_name_columns(table: "pd.DataFrame", path: Location) -> tuple[str, str]:
    """The columns of a table that gives names to the values of a raster."""
    from lulcnet.io.number_formats import is_number
    from lulcnet.io.tables import find_column

    found = {part: find_column(table, names, path, part == "code") for part, names in _COLUMNS.items()}
    name = found["name"]
    if not name:
        others = (other for other in table.columns if other not in (*found.values(), "geometry"))
        texts = [other for other in others if not table[other].dropna().map(is_number).all()]
        name = texts[0] if texts else find_column(table, ("name",), path)
        notice(f"{path} has no column name, so the names are taken from its column {name}.")
    return str(found["code"]), str(name)


def style_entries(path: Location) -> list[Entry] | None:
    """The classes of a QGIS or SLD style, of GDAL's ``.aux.xml``, or of a colour map; None for any other file."""
    suffix = path.suffix.lower()
    if suffix not in (".qml", ".sld", ".xml", ".clr", ".txt") or not path.is_file():
        return None
    text = decode_text(path.read_bytes())
    if suffix in (".qml", ".sld", ".xml"):
        entries = list(_xml_entries(text, path))
    else:
        lines = (line.strip() for line in text.splitlines())
        matches = [_COLOUR_LINE.fullmatch(line) for line in lines if not re.match(r"#|INTERPOLATION:|$", line)]
        if suffix == ".txt" and not (matches and all(matches)):
            return None
        if not all(matches):
            raise InputError(
                f"{path} has a line that is no value with a colour. Write lines such as: 3 31 141 73 Forest"
            )
        found = (match for match in matches if match and not match["code"].isalpha())  # nv colours nodata
        entries = [_entry(match["code"], match["name"], _hexadecimal(match["rgb"])) for match in found]
    if not entries:
        raise InputError(f"{path} lists no classes. Save the style of a layer that is drawn by unique values.")
    # QGIS lists every entry of a raster's palette, and labels those that nobody named with their value.
    named = [entry for entry in entries if entry["name"]]
    return named if named and len(entries) > 2 * len(named) and len(entries) >= 255 else entries


def _entry(code: str, name: str | None, colour: str | None) -> Entry:
    code, name = re.sub(r"\.0*$", "", code.strip()), (name or "").strip()
    is_named = re.sub(r"[.,]0*$", "", name) != code
    return {"code": code, "name": name if is_named else "", **({"colour": colour} if colour else {})}


def _hexadecimal(levels: str) -> str:
    return "#" + "".join(f"{int(level):02x}" for level in re.findall(r"\d+", levels)[:3])


def _xml_entries(text: str, path: Location) -> Iterator[Entry]:
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it defines entities")
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path} cannot be read as a style ({error}). Save it again from QGIS.") from None
    colours = [*root.findall(".//rasterrenderer//paletteEntry"), *root.findall(".//rasterrenderer//item")]
    for item in [*colours, *root.findall(".//{*}ColorMapEntry")]:
        yield _entry(item.get("value") or item.get("quantity", ""), item.get("label"), item.get("color", "")[:7])
    yield from _gdal_entries(root)
    for category in root.findall(".//renderer-v2/categories/category"):
        if category.get("value") not in (None, "", "NULL"):  # QGIS's entry for all other values
            colour = _symbol_colour(root, category.get("symbol"))
            yield _entry(category.attrib["value"], category.get("label"), colour)


def _gdal_entries(root: ElementTree.Element) -> list[Entry]:
    """The named classes of the first band in an ``.aux.xml``, from its category names or its attribute table."""
    names = [(str(code), name.text) for code, name in enumerate(root.findall("PAMRasterBand[1]/CategoryNames/*"))]
    table = "PAMRasterBand[1]/GDALRasterAttributeTable"
    fields = [(field.findtext("Name") or "").casefold() for field in root.findall(f"{table}/FieldDefn")]
    name_field = next((name for name in _COLUMNS["name"] if name in fields), None)
    for row in root.findall(f"{table}/Row") if name_field and not names else ():
        cells = dict(zip(fields, (cell.text for cell in row), strict=False))
        names.append((cells.get("value") or row.get("index", ""), cells.get(name_field or "")))
    return [_entry(code, name, None) for code, name in names if name and name.strip()]


def _symbol_colour(root: ElementTree.Element, name: str | None) -> str | None:
    for symbol in root.findall(".//renderer-v2/symbols/symbol"):
        options = [*symbol.findall(".//Option[@name='color']"), *symbol.findall(".//prop[@k='color']")]
        if symbol.get("name") == name and options:
            return _hexadecimal(options[0].get("value") or options[0].get("v", ""))
    return None
