"""Values with a syntax of their own. Each has ``parse``, which raises ValueError with what it expected."""

import re
from collections.abc import Iterable
from typing import Any, Self, TypeAlias

from lulcnet.storage.locations import Location

Sources: TypeAlias = tuple[Location, ...]
"""A file, folder or glob, or a list of them."""

FIRST_YEAR, LAST_YEAR = 1900, 2199
_RANGE = re.compile(r"(\d+)(?:\.0+)?(?:\s*[-–—]\s*(\d+))?")


def split_list(text: str) -> list[str]:
    """The items of ``[a, "b,c", {d: [1, 2]}]`` or ``a,b``."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|(?<!\w)'[^']*'|.""", text, flags=re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    stripped = [item.strip() for item in items if item.strip()]
    return [item[1:-1] if len(item) > 1 and item[0] == item[-1] in "\"'" else item for item in stripped]


def parse_ranges(value: Any, expected: str) -> list[tuple[int, int]]:
    """The first and last number of each item in ``7``, ``4-9`` or ``[1, 4-9]``."""
    items = split_list(value) if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    matches = [_RANGE.fullmatch(str(item).strip()) for item in items]
    if not matches or not all(matches):
        raise ValueError(expected)
    return [(int(match[1]), int(match[2] or match[1])) for match in matches if match]


class Years(tuple[int, ...]):
    """Years, ascending."""

    _given: tuple[int, ...] = ()

    @classmethod
    def parse(cls, value: Any) -> Self:
        expected = "years such as 2005, 2000-2005 or [2000,2003]"
        spans = parse_ranges(value.as_given if isinstance(value, Years) else value, expected)
        if not all(FIRST_YEAR <= first <= last <= LAST_YEAR for first, last in spans):
            raise ValueError(f"{expected}, from {FIRST_YEAR} to {LAST_YEAR}, the earlier first")
        given = tuple(dict.fromkeys(year for first, last in spans for year in range(first, last + 1)))
        years = cls(sorted(given))
        years._given = given
        return years

    @property
    def as_given(self) -> tuple[int, ...]:
        """The years in the order in which the user listed them, which pairs them with files."""
        return self._given or tuple(self)

    @classmethod
    def among(cls, years: Iterable[int | None]) -> Self:
        """Sort years, leaving out None, which stands for a raster with no year."""
        return cls(sorted(year for year in years if year is not None))

    @property
    def are_consecutive(self) -> bool:
        return not self or self[-1] - self[0] == len(self) - 1

    def __str__(self) -> str:
        starts = [year for year in self if year - 1 not in self]
        ends = [year for year in self if year + 1 not in self]
        return ", ".join(f"{a}-{b}" if a != b else str(a) for a, b in zip(starts, ends, strict=True))


class Memory(int):
    """An amount of memory, in bytes."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        if isinstance(value, int) and value >= 2**20:
            return cls(value)
        match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?)\s*([kmgt])(i?)b?", str(value).strip().lower())
        if not match or not float(match[1]):
            raise ValueError("a size with its unit, such as 2GB or 500MB")
        return cls(float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1))


class Name(str):
    """A bare name, as opposed to a path: ``Name | Path`` takes either."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        if not isinstance(value, str) or not re.fullmatch(r"[\w-]+", value.strip()):
            raise ValueError("a name")
        return cls(value.strip())


class BandName(str):
    """Users' bands may have any name, so ``BandName | Path`` tells a file of names by its ending."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        text = str(value).strip() if isinstance(value, str | int) else ""
        if not text or text.lower().endswith((".yaml", ".yml", ".json", ".txt")):
            raise ValueError("a band's name")
        return cls(text)
