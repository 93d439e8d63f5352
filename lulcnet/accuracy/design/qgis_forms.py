"""The GeoPackage that interpreters fill in, and the QGIS style that turns it into a form."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import numpy as np
import pandas as pd

from lulcnet.accuracy.groupings import Label
from lulcnet.errors import InputError
from lulcnet.geo.geometry import transform_shapes
from lulcnet.geo.grid import Grid
from lulcnet.geo.ground import LocalFrame
from lulcnet.io.vector_writing import write_geopackage
from lulcnet.io.vectors import read_vectors
from lulcnet.series.years import Year
from lulcnet.zonal.xml_text import xml_safe

SAMPLE = "sample.gpkg"
_DESIGN_COLUMNS = r"id|region|stratum|map(_\d{4})?|year(_from|_to)?|radius_m|placement|round|chips|design|geometry"
_CLASSES = r"(reference|supervisor|interpreter_\d)(_\d{4})?"


def digest(*parts: Any) -> str:
    """A hash that, unlike a fingerprint, is the same in every release and on every machine."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


def is_design_column(column: str) -> bool:
    """Whether a column is filled in by the design, and not by the interpreters."""
    return bool(re.fullmatch(_DESIGN_COLUMNS, column))


def reveals_map_class(column: str) -> bool:
    return bool(re.fullmatch(r"stratum|map(_\d{4})?", column))


def dated_columns(name: str, years: Sequence[Year]) -> list[str]:
    return [f"{name}_{year}" for year in years] if len(years) > 1 else [name]


def label_columns(interpreters: int, years: Sequence[Year]) -> list[str]:
    team = [f"interpreter_{number + 1}" for number in range(interpreters)]
    return [
        column
        for name in ([*team, "supervisor"] if interpreters > 1 else ["reference"])
        for column in dated_columns(name, years)
    ]


def typed_column(labels: Sequence[Label | None], as_codes: bool) -> Any:
    """A column of whole numbers or of text, either of which may have blanks."""
    if as_codes:
        return pd.array(labels, dtype="Int32")
    return pd.Series([None if label is None else str(label) for label in labels], dtype=object)


def has_labels(frame: pd.DataFrame) -> bool:
    theirs = frame[[name for name in frame.columns if not is_design_column(name)]]
    return bool(theirs.drop(columns="cloud", errors="ignore").notna().any(axis=None) or np.any(theirs.get("cloud", 0)))


def is_being_filled_in(path: Path, frame: gpd.GeoDataFrame) -> bool:
    """Whether this very sample is there with labels in it. Another with labels must not be replaced."""
    if not path.exists() or not has_labels(existing := read_vectors(path)):
        return False
    if set(existing.get("design", ())) != set(frame["design"]):
        raise InputError(f"{path} has labels in it, and these keys give another sample. Choose another out=.")
    return True


def write_layer(frame: gpd.GeoDataFrame, path: Path) -> None:
    write_geopackage(frame, path, path.stem)


def circles(frame: gpd.GeoDataFrame, grid: Grid, radius: float) -> gpd.GeoDataFrame:
    places = zip(*(~grid.transform @ (frame.geometry.x.to_numpy(), frame.geometry.y.to_numpy())), strict=True)
    outlines = [LocalFrame.of(grid, col, row).circle(radius) for col, row in places]
    outlines = transform_shapes(outlines, grid.transform)
    return gpd.GeoDataFrame({"id": frame["id"]}, geometry=outlines, crs=frame.crs)


def _option(parent: Element, value: Any, name: str | None = None) -> None:
    """Build the XML element in which QGIS stores a nested value."""
    element = SubElement(parent, "Option", {} if name is None else {"name": name})
    if isinstance(value, dict | list):
        element.set("type", "Map" if isinstance(value, dict) else "List")
        for key, item in value.items() if isinstance(value, dict) else ((None, item) for item in value):
            _option(element, item, key)
    else:
        element.attrib |= {"type": "QString", "value": str(value)}


def form_style(columns: Sequence[str], classes: Mapping[Label, str]) -> str:
    """Lists to pick classes from, the chips as a picture, and the design's own columns locked."""
    root = Element("qgis", version="3.28.0", styleCategories="Fields|Forms")
    fields, editable = SubElement(root, "fieldConfiguration"), SubElement(root, "editable")
    # The chips are found beside the layer's own file, wherever the folder has been copied to.
    beside = {"active": "true", "type": 3, "expression": "file_path(layer_property(@layer, 'path'))"}
    properties = {"name": "", "type": "collection", "properties": {"propertyRootPath": beside}}
    viewer = {"DocumentViewer": 1, "RelativeStorage": 2, "PropertyCollection": properties, "FileWidget": "true"}
    for column in columns:
        SubElement(editable, "field", name=column, editable=str(int(not is_design_column(column))))
        if re.fullmatch(_CLASSES, column):
            kind, config = "ValueMap", dict[str, Any](map=[{name: label} for label, name in classes.items()])
        elif column == "chips":
            kind, config = "ExternalResource", viewer
        else:
            continue
        widget = SubElement(SubElement(fields, "field", name=column), "editWidget", type=kind)
        _option(SubElement(widget, "config"), config)
    return xml_safe(tostring(root, encoding="unicode"))
