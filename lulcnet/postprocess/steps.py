"""The steps of a chain as users write them: in their own class codes and calendar years."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, TypeAlias

import cuda_filters as cf
from cuda_filters.meanshift import MAX_RADIUS
from cuda_filters.steps import MAX_PATCH, MAX_YEARS, Step
from lulcnet.execution.cubes import Coding
from lulcnet.raster.legend import MAX_CODE, Legend
from lulcnet.raster.series import Year
from lulcnet.settings.keys import key
from lulcnet.settings.values import Years

ClassList: TypeAlias = tuple[int | Literal["vegetation", "anthropic", "water", "theme"], ...]
"""Codes, or groups of the legend."""


def codes_in(classes: ClassList, legend: Legend) -> list[int]:
    codes: list[int] = []
    for item in classes:
        if isinstance(item, int):
            codes.append(item)
        elif item == "theme":
            codes += [] if legend.theme is None else [legend.theme]
        else:
            codes += legend.in_order(legend.group(item))
    return codes


def _classes(help: str, default: ClassList | None) -> Any:
    return key(help, default, low=0, high=MAX_CODE)


@dataclass(frozen=True, kw_only=True)
class StepKeys:
    name: ClassVar[str]
    kernel: ClassVar[type[Step]]
    skip_years: Years | None = key("Years that the step leaves as they were.", None)
    exclude: ClassList = _classes("Classes that the step neither removes nor adds.", ())

    @property
    def named_codes(self) -> tuple[int, ...]:
        """Classes that need a byte even in a tile that lacks them."""
        return ()

    def for_kernels(self, coding: Coding, legend: Legend, years: Sequence[Year]) -> Step:
        """The step for a cube of `years` in the bytes of `coding`."""
        values = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if item.name == "skip_years":
                value = [index for index, year in enumerate(years) if year in (value or ())]
            elif item.name == "classes" and value is None:
                value = coding.bytes_of(legend.in_order(coding.codes))
            elif isinstance(value, tuple):
                value = coding.bytes_of(codes_in(value, legend))
            elif item.name in ("class_", "from_", "to"):
                value = coding.codes.index(value) + 1
            values[item.name] = value
        return self.kernel(**values)


@dataclass(frozen=True, kw_only=True)
class ClassKeys(StepKeys):
    classes: ClassList | None = _classes("By default all, in the legend's filter order.", None)


@dataclass(frozen=True, kw_only=True)
class PatchKeys(StepKeys):
    min_pixels: int = key("The smallest patch that stands.", 6, low=1, high=MAX_PATCH)
    connectivity: Literal[4, 8] = key("Whether pixels that touch at a corner are connected (8) or not (4).", 8)


@dataclass(frozen=True, kw_only=True)
class GapFill(StepKeys):
    name, kernel = "gap_fill", cf.GapFill


@dataclass(frozen=True, kw_only=True)
class Window(ClassKeys):
    name, kernel = "window", cf.Window
    years: Literal[3, 4, 5] = key("The window's length, with both ends.", 3)


@dataclass(frozen=True, kw_only=True)
class FirstYear(ClassKeys):
    name, kernel = "first_year", cf.FirstYear


@dataclass(frozen=True, kw_only=True)
class LastYear(ClassKeys):
    name, kernel = "last_year", cf.LastYear


@dataclass(frozen=True, kw_only=True)
class Frequency(ClassKeys):
    name, kernel = "frequency", cf.Frequency
    min_years: int | None = key("By default a tenth of the series, rounded up.", None, low=1, high=MAX_YEARS)
    keep_ends: bool = key("Spare the runs that touch the first and the last year.", True)


@dataclass(frozen=True, kw_only=True)
class Incidence(PatchKeys):
    name, kernel = "incidence", cf.Incidence
    max_changes: int = key("A pixel with more changes than this is restless.", 8, low=0, high=MAX_YEARS)


@dataclass(frozen=True, kw_only=True)
class Spatial(PatchKeys):
    name, kernel = "spatial", cf.Spatial
    min_pixels: int = key("The smallest patch that stands.", 5, low=1, high=MAX_PATCH)


@dataclass(frozen=True, kw_only=True)
class MinTransition(PatchKeys):
    name, kernel = "min_transition", cf.MinTransition
    vegetation: ClassList = _classes("By default the legend's group.", ("vegetation",))
    anthropic: ClassList = _classes("By default the legend's group.", ("anthropic",))


@dataclass(frozen=True, kw_only=True)
class Canopy(StepKeys):
    name, kernel = "canopy", cf.Canopy
    above: float = key("Metres.", 15)
    from_: int = key("The class that may really be forest.", 13, low=0, high=MAX_CODE)
    to: int = key("What it becomes.", 3, low=0, high=MAX_CODE)

    @property
    def named_codes(self) -> tuple[int, ...]:
        return self.from_, self.to


@dataclass(frozen=True, kw_only=True)
class Stabilise(StepKeys):
    name, kernel = "stabilise", cf.Stabilise
    class_: int = key("The plantation.", 9, low=0, high=MAX_CODE)
    over: ClassList = _classes("What harvest and regrowth are mistaken for.", (3, 13, 21, 25))
    max_years: int = key("The longest run that is bridged.", 6, low=1, high=MAX_YEARS - 1)

    @property
    def named_codes(self) -> tuple[int, ...]:
        return (self.class_,)


@dataclass(frozen=True, kw_only=True)
class SegmentMajority(StepKeys):
    """It needs imagery, so `lulcnet.postprocess.segments_step` runs it, and not `cuda_filters.apply`."""

    name = "segment_majority"
    bands: tuple[str, ...] = key("Up to eight; by default the six medians, or else the imagery's own.", ())
    spatial_radius: int = key("Of the mean shift's window, in pixels.", 5, low=1, high=MAX_RADIUS)
    spectral_radius: float = key("In standard deviations of the bands; more gives larger segments.", 0.3, low=0.02)
    min_pixels: int = key("Smaller segments are shared out among their neighbours.", 10, low=1, high=200)
    reach: int = key("Pixels from a segment's seed to the edge of its core.", 16, low=2, high=64)


STEPS: dict[str, type[StepKeys]] = {
    step.name: step
    for step in (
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
        SegmentMajority,
    )
}
