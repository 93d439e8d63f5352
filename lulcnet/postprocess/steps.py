"""The steps of a chain as users write them: in their own class codes and calendar years.

A step's parameters are declared once, in `cuda_filters.steps`. Its keys are made from those declarations.
"""

import re
from collections.abc import Sequence
from dataclasses import MISSING, Field, dataclass, fields, make_dataclass
from typing import Any, ClassVar, Literal, TypeAlias, get_args

from cuda_filters.meanshift import MAX_RADIUS
from cuda_filters.steps import MAX_PATCH, STEP_TYPES, Step
from lulcnet.legends.legend import MAX_CODE, Group, Legend
from lulcnet.legends.remapping import Remap
from lulcnet.postprocess.burn_maps import burned_class
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.years import Year
from lulcnet.settings.keys import key
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

ClassList: TypeAlias = tuple[int | Literal["vegetation", "anthropic", "water", "theme", "burned"], ...]
"""Codes, or groups of the legend."""


def codes_in(classes: ClassList, legend: Legend) -> list[int]:
    codes: list[int] = []
    for item in classes:
        if isinstance(item, int):
            codes.append(item)
        elif item == "theme":
            codes += [] if legend.theme is None else [legend.theme]
        elif item == "burned":
            codes.append(burned_class(legend))
        else:
            codes += legend.in_order(legend.group(item))
    return codes


def _as_key(parameter: Field[Any]) -> tuple[str, Any, Any]:
    """The name, type and declaration of the key for a kernel step's parameter."""
    name, default = parameter.name, parameter.default
    help, role, choices = (parameter.metadata[part] for part in ("help", "role", "choices"))
    if role == "years":
        return name, Years | None, key(help, None)
    if role == "class":
        return name, int, key(help, default, low=0, high=MAX_CODE)
    if role == "classes":
        default = (name,) if name in get_args(Group) else default  # the legend's own group
        default = ("burned",) if default is MISSING else default  # the steps that reshape scars
        return name, ClassList | None if default is None else ClassList, key(help, default, low=0, high=MAX_CODE)
    if choices:
        return name, Literal[choices], key(help, default)
    low, high = parameter.metadata["within"] or (None, None)
    return name, parameter.type, key(help, default, low=low, high=high)


def _keys_for(step: type[Step]) -> list[tuple[str, Any, Any]]:
    return [_as_key(parameter) for parameter in fields(step)]


_GuardKeys: Any = make_dataclass("_GuardKeys", _keys_for(Step), frozen=True, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class StepKeys(_GuardKeys):  # type: ignore[misc]
    """One step of a chain. Every step has the keys ``skip_years`` and ``exclude``."""

    name: ClassVar[str]
    kernel: ClassVar[type[Step]] = Step
    reads_other_years: ClassVar[bool] = False

    @property
    def files(self) -> list[Location]:
        """The files that the step's keys name."""
        return [value for value in vars(self).values() if isinstance(value, Location)]

    @property
    def named_codes(self) -> tuple[int, ...]:
        """Classes that need a byte even in a tile that lacks them."""
        return tuple(getattr(self, item.name) for item in fields(self.kernel) if item.metadata["role"] == "class")

    def for_kernels(self, class_index: ClassIndex, legend: Legend, years: Sequence[Year]) -> Step:
        """The step for a cube of `years` in the bytes of `class_index`."""
        values = {}
        for parameter in fields(self.kernel):
            value, role = getattr(self, parameter.name), parameter.metadata["role"]
            if role == "years":
                value = [index for index, year in enumerate(years) if year in (value or ())]
            elif role == "classes":
                codes = legend.in_order(class_index.codes) if value is None else codes_in(value, legend)
                value = class_index.bytes_of(codes)
            elif role == "class":
                value = class_index.codes.index(value) + 1
            values[parameter.name] = value
        return self.kernel(**values)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle finds a class by its name in a module, which a class that was made here does not have."""
        return _restore_step, (self.name, vars(self))


def _restore_step(name: str, values: dict[str, Any]) -> StepKeys:
    return STEPS[name](**values)


def _keys_class(step: type[Step]) -> type[StepKeys]:
    name = re.sub(r"(?<=.)([A-Z])", r"_\1", step.__name__).lower()
    namespace = {"name": name, "kernel": step, "reads_other_years": step.reads_other_years}
    return make_dataclass(
        step.__name__, _keys_for(step), bases=(StepKeys,), namespace=namespace, frozen=True, kw_only=True
    )


@dataclass(frozen=True, kw_only=True)
class SegmentMajority(StepKeys):
    """It needs imagery, so `lulcnet.postprocess.segment_majority` runs it, and not `cuda_filters.apply`."""

    name = "segment_majority"
    bands: tuple[str, ...] = key(
        "Up to eight bands to segment. By default the six median bands or, for other imagery, all its bands.", ()
    )
    spatial_radius: int = key("The radius of the mean shift's window, in pixels.", 5, low=1, high=MAX_RADIUS)
    spectral_radius: float = key(
        "The mean shift's spectral radius, in standard deviations of the bands. A larger one gives larger segments.",
        0.3,
        low=0.02,
    )
    min_pixels: int = key("Segments with fewer pixels are divided among their neighbours.", 10, low=1, high=200)
    reach: int = key(
        "The greatest distance, in pixels, from a segment's seed to the edge of its core.", 16, low=2, high=64
    )


@dataclass(frozen=True, kw_only=True)
class HiddenMarkov(StepKeys):
    """`lulcnet.postprocess.hidden_markov` runs it."""

    name = "hidden_markov"
    reads_other_years = True
    end_pixels: int | None = key(
        "A change in the first or the last year is kept if it is sure and has this many pixels, since no further "
        "year can confirm it. With null, the model alone decides.",
        11,
        low=1,
        high=MAX_PATCH,
    )


@dataclass(frozen=True, kw_only=True)
class Correct(StepKeys):
    """`lulcnet.postprocess.corrections` runs it."""

    name = "correct"
    edits: Location = key("Polygons with a column to and, optionally, the columns from and years.")


@dataclass(frozen=True, kw_only=True)
class RemapClasses(StepKeys):
    """`lulcnet.postprocess.remap` runs it."""

    name = "remap"
    from_: ClassList = key("The classes that are replaced.", (), low=0, high=MAX_CODE)
    to: int | None = key("The class that they become.", None, low=0, high=MAX_CODE)
    table: Remap = key("Instead of from and to: a mapping such as {13: 3}, a file, or a table of the legend.", None)
    years: Years | None = key("The years in which classes are replaced. By default, all.", None)
    region: Location | None = key("Polygons within which classes are replaced. By default, everywhere.", None)
    where: dict[str, tuple[str, ...]] = key("Picks polygons of region by their columns, such as {name: Riau}.", {})


STEPS: dict[str, type[StepKeys]] = {step.name: step for step in map(_keys_class, STEP_TYPES)}
STEPS |= {step.name: step for step in (SegmentMajority, HiddenMarkov, Correct, RemapClasses)}
