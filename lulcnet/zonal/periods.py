"""The periods over which change is measured."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, Self, TypeAlias

from lulcnet.errors import InputError
from lulcnet.series.years import Year
from lulcnet.settings.values import Years, split_list

Period: TypeAlias = tuple[int, int]

HELP = "A list of: 2000-2010 (one period), annual (each map to the next), 5 (every 5 years), whole (first to last)"
_EXPECTED = "periods such as 2000-2010, annual, 5, whole or [annual,2000-2010], the earlier year first"
_WORDS = ("annual", "whole", "none")


class Periods(tuple[str, ...]):
    """What ``periods=`` takes. `among` turns it into pairs of years."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        items = split_list(value) if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
        texts = [str(item).strip().lower() for item in items]
        # Bare years are the ends of successive periods.
        ends = [text for text in texts if re.fullmatch(r"\d{4}", text)]
        if len(ends) == 1 or value is None:
            raise ValueError(_EXPECTED)
        texts = [text for text in texts if text not in ends] + [f"{a}-{b}" for a, b in pairwise(ends)]
        return cls(map(_normal, texts))

    def among(self, years: Sequence[Year]) -> list[Period]:
        """The periods of a series with these years, sorted. Steps count from its first year."""
        dated = Years.among(years)
        found: set[Period] = set()
        for item in self:
            if "-" in item:
                first, last = map(int, item.split("-"))
                if not {first, last} <= set(dated):
                    raise InputError(f"periods= has {item}, but the maps have {dated or 'no year'}. Name two of those.")
                found.add((first, last))
            elif len(dated) < 2 or item == "none":
                continue
            elif item == "annual":
                found.update(pairwise(dated))
            elif item == "whole":
                found.add((dated[0], dated[-1]))
            else:
                steps = pairwise(range(dated[0], dated[-1] + 1, int(item)))
                found.update(pair for pair in steps if set(pair) <= set(dated))
        return sorted(found)


def _normal(text: str) -> str:
    if text in _WORDS or re.fullmatch(r"[1-9]\d{0,2}", text):
        return text
    # YAML reads 2000_2010 as one number.
    match = re.fullmatch(r"[\[(]?(\d{4})\s*(?:[-–—_:,]|to)?\s*(\d{4})[\])]?", text)
    if not match or match[1] >= match[2]:
        raise ValueError(_EXPECTED)
    return f"{match[1]}-{match[2]}"


DEFAULT_PERIODS = Periods(("annual", "5", "10", "whole"))


def as_indices(periods: Sequence[Period], years: Sequence[Year]) -> list[tuple[int, int]]:
    return [(years.index(first), years.index(last)) for first, last in periods]
