"""The steps of a filter chain. They only describe; `cuda_filters.apply` runs them.

A cube is uint8 (years, rows, cols), and 0 is a gap. A *patch* is a set of connected pixels of one
class in one year. A pixel's *mode* is its most frequent class. Ties go to the lowest class.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from numbers import Integral
from typing import Any, ClassVar, Literal

MAX_YEARS = 255
MAX_PATCH = 10_000
MAX_SQUARE = 64

Role = Literal["number", "class", "classes", "years"]
"""What a parameter holds. A caller with class codes or calendar years of its own translates by it."""
_ROLE_RANGES = {"class": (1, 255), "classes": (1, 255), "years": (0, MAX_YEARS - 1)}


def parameter(
    help: str,
    default: Any,
    role: Role = "number",
    *,
    within: tuple[int, int] | None = None,
    choices: tuple[int, ...] = (),
) -> Any:
    """Declare a step's parameter. ``lulcnet filter`` makes its keys and their help from these declarations."""
    within = (min(choices), max(choices)) if choices else within or _ROLE_RANGES.get(role)
    metadata = {"help": help, "role": role, "within": within, "choices": choices}
    return field(default=default, metadata=metadata)


def _classes() -> Any:
    return parameter("The classes that the step acts on, in turn; by default all.", None, "classes")


def _min_pixels(default: int) -> Any:
    return parameter("The smallest patch that is kept, in pixels.", default, within=(1, MAX_PATCH))


def _connectivity() -> Any:
    return parameter("Whether pixels that touch at a corner are connected (8) or not (4).", 8, choices=(4, 8))


@dataclass(frozen=True)
class Step:
    """After any step, a cell gets its old value back if `skip_years` (as indices) or `exclude` guards it."""

    reads_other_years: ClassVar[bool] = True
    is_directed: ClassVar[bool] = False
    """Whether the step gives another result when time runs backwards."""

    _: KW_ONLY
    skip_years: Sequence[int] = parameter("Years that the step leaves as they were.", (), "years")
    exclude: Sequence[int] = parameter("Classes that the step neither removes nor adds.", (), "classes")

    def __post_init__(self) -> None:
        for item in fields(self):
            name, value = item.name, getattr(self, item.name)
            within, choices = item.metadata.get("within"), item.metadata.get("choices")
            if within is None or (value is None and item.default is None):
                continue
            if item.metadata["role"] in ("classes", "years"):
                value = tuple(value)
                object.__setattr__(self, name, value)
            low, high = within
            if choices and len(choices) <= high - low and value not in choices:
                raise ValueError(f"{name} must be {' or '.join(map(str, choices))}, not {value!r}")
            for number in value if isinstance(value, tuple) else (value,):
                if not isinstance(number, Integral) or not low <= int(number) <= high:
                    raise ValueError(f"{name} takes whole numbers from {low} to {high}, not {number!r}")

    def halo(self, years: int) -> int:
        """How many pixels away the step looks, in a cube of so many years."""
        return 0


@dataclass(frozen=True)
class GapFill(Step):
    """A gap takes the latest earlier class or, failing that, the earliest later one."""

    is_directed = True


@dataclass(frozen=True)
class Window(Step):
    """For each class in turn, `years` - 2 other years between two of it become that class.

    Without `classes`, all classes take their turn in ascending order.
    """

    years: int = parameter("The length of the window, including both ends.", 3, choices=(3, 4, 5))
    classes: Sequence[int] | None = _classes()


@dataclass(frozen=True)
class FirstYear(Step):
    """If the second and third years have one of `classes`, the first takes it."""

    is_directed = True
    classes: Sequence[int] | None = _classes()


@dataclass(frozen=True)
class LastYear(Step):
    """If the two years before the last have one of `classes`, the last takes it."""

    is_directed = True
    classes: Sequence[int] | None = _classes()


@dataclass(frozen=True)
class Frequency(Step):
    """A class seen in fewer than `min_years` years becomes the mode."""

    min_years: int | None = parameter(
        "A class seen in fewer years is replaced; by default a tenth of the series, rounded up.",
        None,
        within=(1, MAX_YEARS),
    )
    classes: Sequence[int] | None = _classes()
    keep_ends: bool = parameter("Spare the runs that touch the first and the last year.", True)


@dataclass(frozen=True)
class Canopy(Step):
    """Where the canopy is higher than `above` metres, class `from_` becomes `to`."""

    reads_other_years = False
    above: float = parameter("The canopy height, in metres, above which the class changes.", 15)
    from_: int = parameter("The class that may really be forest.", 13, "class")
    to: int = parameter("The class that it becomes.", 3, "class")


@dataclass(frozen=True)
class Stabilise(Step):
    """Up to `max_years` years in `over`, between two years of `class_`, become `class_`."""

    class_: int = parameter("The class of the plantation.", 9, "class")
    over: Sequence[int] = parameter(
        "The classes that harvest and regrowth are mistaken for.", (3, 13, 21, 25), "classes"
    )
    max_years: int = parameter("The longest run of years that is bridged.", 6, within=(1, MAX_YEARS - 1))


@dataclass(frozen=True)
class PatchStep(Step):
    _: KW_ONLY
    connectivity: int = _connectivity()


@dataclass(frozen=True)
class Incidence(PatchStep):
    """Where a pixel changes more than `max_changes` times, its years in small patches become the mode."""

    max_changes: int = parameter("Only pixels with more changes than this are filtered.", 8, within=(0, MAX_YEARS))
    min_pixels: int = _min_pixels(6)

    def halo(self, years: int) -> int:
        return self.min_pixels - 1


@dataclass(frozen=True)
class Spatial(PatchStep):
    """A pixel of a small patch takes the commonest class of its neighbours in large patches."""

    reads_other_years = False
    min_pixels: int = _min_pixels(5)

    def halo(self, years: int) -> int:
        return self.min_pixels


@dataclass(frozen=True)
class MinTransition(PatchStep):
    """Year by year, small groups of changes between vegetation and anthropic classes are undone."""

    is_directed = True
    min_pixels: int = _min_pixels(6)
    vegetation: Sequence[int] = parameter("The classes of natural vegetation.", (3, 5, 76), "classes")
    anthropic: Sequence[int] = parameter(
        "The classes of human land use.", (13, 21, 35, 9, 40, 24, 30, 25, 31), "classes"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        both = set(self.vegetation) & set(self.anthropic)
        if both:
            raise ValueError(f"classes {sorted(both)} cannot be both vegetation and anthropic")

    def halo(self, years: int) -> int:
        return (self.min_pixels - 1) * (years - 1)


@dataclass(frozen=True)
class ShapeStep(Step):
    """A pixel that the step changes takes the commonest class of the nearest pixels on the other side."""

    reads_other_years = False
    classes: Sequence[int] = parameter("The classes that are reshaped, taken together as one.", MISSING, "classes")


@dataclass(frozen=True)
class SquareStep(ShapeStep):
    size: int = parameter("The side of the square, in pixels.", 4, within=(1, MAX_SQUARE))

    def halo(self, years: int) -> int:
        return self.size - 1


@dataclass(frozen=True)
class Opening(SquareStep):
    """Removes the parts of `classes` into which no square of `size` pixels fits."""


@dataclass(frozen=True)
class Closing(SquareStep):
    """Extends `classes` into the spaces between them into which no square of `size` pixels fits."""

    size: int = parameter("The side of the square, in pixels.", 8, within=(1, MAX_SQUARE))


@dataclass(frozen=True)
class SmallPatchStep(ShapeStep):
    max_pixels: int = parameter("The largest patch that is removed, in pixels.", 16, within=(1, MAX_PATCH - 1))
    connectivity: int = _connectivity()

    def halo(self, years: int) -> int:
        return self.max_pixels


@dataclass(frozen=True)
class RemoveSmall(SmallPatchStep):
    """Patches of `classes` with up to `max_pixels` pixels are wholly taken over by the classes around them."""


@dataclass(frozen=True)
class FillHoles(SmallPatchStep):
    """Patches of all other classes with up to `max_pixels` pixels are wholly taken over by `classes`."""

    max_pixels: int = parameter("The largest hole that is filled, in pixels.", 64, within=(1, MAX_PATCH - 1))


STEP_TYPES: tuple[type[Step], ...] = (
    GapFill,
    Window,
    FirstYear,
    LastYear,
    Frequency,
    Incidence,
    Spatial,
    MinTransition,
    Canopy,
    Stabilise,
    Opening,
    Closing,
    RemoveSmall,
    FillHoles,
)
