"""The names of the feature bands, what each is computed from, and how it is stored."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from cuda_filters import terrain, texture
from cuda_filters.composite import GAPS, MONTH, REDUCERS, VARIABLES, Reduction
from lulcnet.errors import InputError, suggestion
from lulcnet.features.variables import BUILT_IN, Variable
from lulcnet.io.band import Band
from lulcnet.sensors import bands as measured
from lulcnet.series.imagery import CLEAR_COUNT
from lulcnet.settings.parsing import ConfigValue, convert
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.yaml_files import read_yaml
from lulcnet.storage.locations import Location

SLOPE = "slope"
AT_MIN_NBR = "at_min_nbr"
RADAR_GAPS = f"radar_{GAPS}"
TEXTURES = {
    "green_entropy": ("green_median", "entropy"),
    "nir_entropy": ("nir_median", "entropy"),
    "nir_contrast": ("nir_median", "contrast"),
    "nir_correlation": ("nir_median", "correlation"),
}
"""For each texture band, the band that it is computed from and the measure."""
_TEXTURE_STEPS = {
    "entropy": texture.ENTROPY_STEP,
    "contrast": texture.CONTRAST_STEP,
    "correlation": texture.CORRELATION_STEP,
}
_STATISTICS = tuple(f"_{reducer}" for reducer in REDUCERS if reducer != AT_MIN_NBR)


@dataclass(frozen=True)
class Feature:
    """A band that a mosaic can have."""

    band: Band
    reads: frozenset[str] = frozenset()
    """The bands of a scene that it is computed from."""
    reduction: Reduction | None = None
    is_radar: bool = False

    @property
    def is_optical(self) -> bool:
        return not self.is_radar and bool(self.reads or self.reduction)


def step_name(variable: str, step: int) -> str:
    """Steps count from 0, and their names from 01."""
    return f"{variable}_{step + 1:02}"


def _features_of(variable: Variable, steps: int) -> Iterator[Feature]:
    for reducer in (*variable.reducers, *range(steps)):
        name = step_name(variable.name, reducer) if isinstance(reducer, int) else f"{variable.name}_{reducer}"
        reduction = variable.reduction(reducer)
        band = Band(name, reduction.step, reduction.offset)
        yield Feature(band, variable.reads_under(reducer), reduction, variable.is_radar)


def feature_table(indices: Iterable[Variable] = (), steps: int = 0) -> dict[str, Feature]:
    """Every band that there can be with these indices and so many steps of the year."""
    features = [feature for variable in (*BUILT_IN.values(), *indices) for feature in _features_of(variable, steps)]
    features.append(Feature(Band(f"{MONTH}_{AT_MIN_NBR}"), BUILT_IN["nbr"].reads, Reduction(MONTH, AT_MIN_NBR, 1)))
    for flag in (GAPS, RADAR_GAPS):
        features += [
            Feature(Band(step_name(flag, step)), reduction=Reduction(GAPS, step, 1), is_radar=flag == RADAR_GAPS)
            for step in range(steps)
        ]
    for name, (source, measure) in TEXTURES.items():
        features.append(Feature(Band(name, _TEXTURE_STEPS[measure]), BUILT_IN[source.removesuffix("_median")].reads))
    features += [Feature(Band(SLOPE, terrain.SLOPE_STEP)), Feature(Band(CLEAR_COUNT))]
    return {feature.band.name: feature for feature in features}


FEATURES = feature_table()
BANDS = {name: feature.band for name, feature in FEATURES.items()}
TEMPERATURES = frozenset(name for name, feature in FEATURES.items() if measured.THERMAL in feature.reads)
RADAR_BANDS = frozenset(name for name, feature in FEATURES.items() if feature.is_radar)
_CLASSIC = (*(variable + statistic for variable in VARIABLES for statistic in _STATISTICS), *TEXTURES, SLOPE)
"""The bands that a pattern such as ``red_*`` matches whatever the scenes are."""


def band_names(choices: Sequence[str | Location], available: Collection[str] | None = None) -> list[str]:
    """Names of bands, with presets and files of names written out.

    Of a preset, the bands that need a DEM, a thermal band or radar count only if they are `available`, and so do
    the optical ones where there is only radar. Without `available`, temperatures count, and slope and radar do not.
    """
    absent = {SLOPE, *RADAR_BANDS}
    if available is not None:
        absent = {name for name in (SLOPE, *TEMPERATURES, *RADAR_BANDS) if name not in available}
        optical = {name for name, feature in FEATURES.items() if feature.is_optical}
        if optical.isdisjoint(available) and not RADAR_BANDS.isdisjoint(available):
            absent |= optical
    names: list[str] = []
    for choice in choices:
        if isinstance(choice, Location) or choice in preset_names("bands"):
            path = preset_path("bands", choice)
            listed = convert(tuple[str, ...], ConfigValue(read_yaml(path), path), "bands")
            matched = [name for pattern in listed for name in _matching(pattern, available or ())]
            names += matched if isinstance(choice, Location) else [name for name in matched if name not in absent]
        else:
            names.append(str(choice))
    return list(dict.fromkeys(names))


def _matching(pattern: str, available: Collection[str]) -> list[str]:
    """Steps and ``at_min_nbr`` are matched only by a pattern that matches no yearly statistic."""
    if not any(sign in pattern for sign in "*?["):
        return [pattern]
    statistics = [*_CLASSIC, *(name for name in available if name.endswith(_STATISTICS))]
    for candidates in (statistics, available, BANDS):
        matched = [name for name in candidates if name != CLEAR_COUNT and fnmatchcase(name, pattern)]
        if matched:
            return matched
    return [pattern]


def with_steps_and_indices(
    names: Sequence[str], table: Mapping[str, Feature], indices: Collection[str], steps: int
) -> list[str]:
    """The bands that ``mosaic`` writes when ``bands=`` comes to these names.

    An index that no band uses gets its median. With `steps`, each median gets the steps of its variable, and a
    variable's bare name stands for its steps alone. The flags of filled steps come last.
    """
    is_bare = {name: bool(steps) and name not in table and step_name(name, 0) in table for name in names}
    check_bands([name for name in names if not is_bare[name]], table)
    chosen = [name for name in names if not is_bare[name]]
    reductions = [table[name].reduction for name in chosen]
    used = {reduction.variable for reduction in reductions if reduction}
    chosen += [f"{index}_median" for index in indices if index not in used and not is_bare.get(index)]
    stepped = [name.removesuffix("_median") for name in dict.fromkeys([*names, *chosen]) if name.endswith("_median")]
    stepped += [name for name in names if is_bare[name]]
    chosen += [step_name(variable, step) for variable in stepped for step in range(steps)]
    kinds = {table[name].is_radar for name in chosen if is_step(table[name])}
    if steps and not kinds:
        raise InputError("steps= applies to the medians of bands=, and there is none. Add one, such as ndvi_median.")
    flags = [RADAR_GAPS if is_radar else GAPS for is_radar in sorted(kinds)]
    chosen += [step_name(flag, step) for flag in flags for step in range(steps)]
    return list(dict.fromkeys(chosen))


def is_step(feature: Feature) -> bool:
    return feature.reduction is not None and isinstance(feature.reduction.reducer, int)


def check_bands(names: Sequence[str], table: Mapping[str, object] = BANDS) -> None:
    for name in names:
        if name in table:
            continue
        variable = next((variable for variable in sorted(BUILT_IN, reverse=True) if name.startswith(variable)), "")
        if variable and BUILT_IN[variable].is_radar and name.endswith(("_dry", "_wet", AT_MIN_NBR)):
            raise InputError(f"There is no band {name}, as radar measures neither NDVI nor NBR. Use {variable}_median.")
        if re.fullmatch(r".+_\d\d", name) and f"{name[:-3]}_median" in table:
            raise InputError(f"The band {name} is a step of the year. Give steps={int(name[-2:])} or more.")
        raise InputError(f"There is no band {name}. {suggestion(name, [*preset_names('bands'), *table])}")
