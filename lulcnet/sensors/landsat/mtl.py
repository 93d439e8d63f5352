"""Reads a scene's metadata (MTL) from text, JSON or XML.

A Level-2 MTL repeats Level-1 keys with other values, so values are kept, and asked for, by group.
"""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from lulcnet.settings.yaml_files import decode_text

MAX_BYTES = 1 << 20
SCENE = ("IMAGE_ATTRIBUTES", "PRODUCT_METADATA")
RESCALING = ("LEVEL1_RADIOMETRIC_RESCALING", "RADIOMETRIC_RESCALING")
THERMAL_CONSTANTS = ("LEVEL1_THERMAL_CONSTANTS", "TIRS_THERMAL_CONSTANTS", "THERMAL_CONSTANTS")
SURFACE_REFLECTANCE = ("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS",)
SURFACE_TEMPERATURE = ("LEVEL2_SURFACE_TEMPERATURE_PARAMETERS",)

_Entry = tuple[str, str, str]
"""The innermost group, a key and its value."""


@dataclass(frozen=True)
class Metadata:
    values: dict[tuple[str, str], str]
    """The values by group and key, both in upper case."""

    def text(self, groups: Sequence[str], key: str) -> str | None:
        return next((self.values[group, key] for group in groups if (group, key) in self.values), None)

    def number(self, groups: Sequence[str], key: str) -> float | None:
        """Look up a number. Returns None if the key is absent, and raises ValueError if it is not a number."""
        text = self.text(groups, key)
        if text is None:
            return None
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"its {key} is {text[:40]!r}, not a number")
        return number


def parse_mtl(data: bytes) -> Metadata:
    """Parse an MTL file. Raises ValueError with what is wrong with it."""
    if len(data) > MAX_BYTES:
        raise ValueError("it is far too large for an MTL")
    text = decode_text(data).replace("\0", "").strip()
    try:
        if text.startswith("{"):
            entries = list(_from_json(json.loads(text), ""))
        else:
            entries = list(_from_xml(text) if text.startswith("<") else _from_text(text))
    except (json.JSONDecodeError, ElementTree.ParseError, RecursionError) as error:
        raise ValueError(f"it is cut short or damaged: {error}") from None
    if not entries:
        raise ValueError("it holds no metadata")
    return Metadata({(group.upper(), key.upper()): value.strip() for group, key, value in entries})


def _from_json(group: dict[str, Any], name: str) -> Iterator[_Entry]:
    for key, value in group.items():
        if isinstance(value, dict):
            yield from _from_json(value, key)
        else:
            yield name, key, str(value)


def _from_xml(text: str) -> Iterator[_Entry]:
    if "<!DOCTYPE" in text.upper() or "<HTML" in text.upper():  # also keeps entities out
        raise ValueError("it is a web page or another document, not an MTL")
    for group in ElementTree.fromstring(text).iter():
        yield from ((group.tag, child.tag, child.text or "") for child in group if not len(child))


def _from_text(text: str) -> Iterator[_Entry]:
    groups: list[str] = []
    for line in text.splitlines():
        key, equals, value = line.partition("=")
        key, value = key.strip().upper(), value.strip().strip('"')
        if key == "GROUP":
            groups.append(value)
        elif key == "END_GROUP":
            del groups[-1:]
        elif equals and groups:
            yield groups[-1], key, value
    if groups:
        raise ValueError(f"it is cut short, in the group {groups[-1][:60]}")
