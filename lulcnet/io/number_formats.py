"""Numbers as people type them: with a decimal point or comma, and with or without marks between thousands."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-"))
"""What stands for a missing value in a column of numbers. Among text, such as country codes, these are text."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CODE = re.compile(r"0\d+(?:\.\d+)*|\d{16,}")
_PART = r"(\d+(?:[.,]\d+)?) ?"
_ANGLE = re.compile(
    rf"(-?){_PART}[°ºo] ?(?:{_PART}['\u2032\u2019] ?)?(?:{_PART}(?:[\"″”]|['\u2032]{{2}}) ?)?(N|E|LU|BT|S|W|LS|BB)?"
)


def _plain(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")


def is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or any(pattern.fullmatch(_plain(cell)) for pattern in _PATTERNS.values())


def is_code(cell: Any) -> bool:
    """Whether digits would lose something as a number: leading zeros, or the end of a long identifier."""
    return isinstance(cell, str) and _CODE.fullmatch(cell) is not None


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks with which all the cells are numbers: none for text, both for ``12`` or ``1.234``."""
    texts = [_plain(cell) for cell in cells if isinstance(cell, str) and cell.lower() not in MISSING]
    return {mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, texts))}


def marks_in(cells: Sequence[Any]) -> set[str]:
    text = "".join(cell for cell in cells if isinstance(cell, str))
    return {mark for mark in _PATTERNS if mark in text}


def to_floats(cells: Iterable[Any], mark: str) -> list[float]:
    """Convert cells to floats. `decimal_marks` must have accepted them with this decimal mark."""
    table = str.maketrans({" ": None, ".": None, ",": None} | {mark: "."})
    return [
        float(
            cell if not isinstance(cell, str) else "nan" if cell.lower() in MISSING else _plain(cell).translate(table)
        )
        for cell in cells
    ]


def parse_degrees(cell: Any) -> Any:
    """``1°30'15" LS`` as -1.5041…; any other cell stays as it is."""
    if not isinstance(cell, str) or not (match := _ANGLE.fullmatch(cell)):
        return cell
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4))
    if max(minutes, seconds) >= 60:
        return cell
    return (whole + minutes / 60 + seconds / 3600) * (-1 if match[1] or match[5] in ("S", "W", "LS", "BB") else 1)
