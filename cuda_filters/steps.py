"""The steps of a filter chain. They only describe; `cuda_filters.apply` runs them.

A cube is uint8 (years, rows, cols), and 0 is a gap. A *patch* is a set of connected pixels of one
class in one year. A pixel's *mode* is its most frequent class. Ties go to the lowest class.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral

MAX_YEARS = 255
MAX_PATCH = 10_000

# Both ends are allowed.
_RANGES = {
    "years": (3, 5),
    "min_years": (1, MAX_YEARS),
    "max_years": (1, MAX_YEARS - 1),
    "max_changes": (0, MAX_YEARS),
    "min_pixels": (1, MAX_PATCH),
    "skip_years": (0, MAX_YEARS - 1),
}
CLASS_FIELDS = ("exclude", "classes", "over", "vegetation", "anthropic", "class_", "from_", "to")
_RANGES |= dict.fromkeys(CLASS_FIELDS, (1, 255))


@dataclass(frozen=True)
class Step:
    """After any step, a cell gets its old value back if it is guarded.

    Attributes:
        skip_years: Indices of years that the step leaves as they were.
        exclude: Classes that the step neither removes nor adds.
    """

    skip_years: Sequence[int] = field(default=(), kw_only=True)
    exclude: Sequence[int] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for item in fields(self):
            name, value = item.name, getattr(self, item.name)
            if name == "connectivity" and value not in (4, 8):
                raise ValueError(f"connectivity must be 4 or 8, not {value!r}")
            if name not in _RANGES or (value is None and item.default is None):
                continue
            if "Sequence" in str(item.type):
                value = tuple(value)
                object.__setattr__(self, name, value)
            low, high = _RANGES[name]
            for number in value if isinstance(value, tuple) else (value,):
                if not isinstance(number, Integral) or not low <= int(number) <= high:
                    raise ValueError(f"{name} takes whole numbers from {low} to {high}, not {number!r}")

    def halo(self, years: int) -> int:
        """How many pixels away the step looks, in a cube of so many years."""
        return 0


@dataclass(frozen=True)
class GapFill(Step):
    """A gap takes the latest earlier class or, failing that, the earliest later one."""


@dataclass(frozen=True)
class Window(Step):
    """For each class in turn, `years` - 2 other years between two of it become that class.

    Without `classes`, all classes take their turn in ascending order.
    """

    years: int
    classes: Sequence[int] | None = None


@dataclass(frozen=True)
class FirstYear(Step):
    """If the second and third years have one of `classes`, the first takes it."""

    classes: Sequence[int] | None = None


@dataclass(frozen=True)
class LastYear(Step):
    """If the two years before the last have one of `classes`, the last takes it."""

    classes: Sequence[int] | None = None


@dataclass(frozen=True)
class Frequency(Step):
    """A class seen in fewer than `min_years` years becomes the mode.

    `min_years` defaults to a tenth of the series, rounded up. `keep_ends` spares the runs that
    touch the first and the last year.
    """

    min_years: int | None = None
    classes: Sequence[int] | None = None
    keep_ends: bool = True


@dataclass(frozen=True)
class Canopy(Step):
    """Where the canopy is higher than `above` metres, class `from_` becomes `to`."""

    above: float = 15
    from_: int = 13
    to: int = 3


@dataclass(frozen=True)
class Stabilise(Step):
    """Up to `max_years` years in `over`, between two years of `class_`, become `class_`."""

    class_: int = 9
    over: Sequence[int] = (3, 13, 21, 25)
    max_years: int = 6


@dataclass(frozen=True)
class PatchStep(Step):
    connectivity: int = field(default=8, kw_only=True)


@dataclass(frozen=True)
class Incidence(PatchStep):
    """Where a pixel changes more than `max_changes` times, its years in small patches become the mode."""

    max_changes: int = 8
    min_pixels: int = 6

    def halo(self, years: int) -> int:
        return self.min_pixels - 1


@dataclass(frozen=True)
class Spatial(PatchStep):
    """A pixel of a small patch takes the commonest class of its neighbours in large patches."""

    min_pixels: int = 5

    def halo(self, years: int) -> int:
        return self.min_pixels


@dataclass(frozen=True)
class MinTransition(PatchStep):
    """Year by year, small groups of changes between vegetation and anthropic classes are undone."""

    min_pixels: int = 6
    vegetation: Sequence[int] = (3, 5, 76)
    anthropic: Sequence[int] = (13, 21, 35, 9, 40, 24, 30, 25, 31)

    def __post_init__(self) -> None:
        super().__post_init__()
        if both := set(self.vegetation) & set(self.anthropic):
            raise ValueError(f"classes {sorted(both)} cannot be both vegetation and anthropic")

    def halo(self, years: int) -> int:
        return (self.min_pixels - 1) * (years - 1)
