"""The names of the feature bands, and how each is stored."""

from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

from cuda_filters import terrain, texture
from cuda_filters.composite import REDUCERS, VARIABLES, Reduction
from lulcnet.errors import InputError, suggestion
from lulcnet.io.band import Band
from lulcnet.sensors.bands import THERMAL
from lulcnet.series.imagery import CLEAR_COUNT
from lulcnet.settings.parsing import ConfigValue, convert
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.yaml_files import read_yaml
from lulcnet.storage.locations import Location

FINEST_STEP = 0.0001
STEPS = dict.fromkeys(("evi", "cai", "gcvi", "hall_cover"), 0.001)
STEPS |= dict.fromkeys(("gv", "npv", "soil", "cloud", "shade", "gvs", "tgi", "total_nitrate", THERMAL), 0.01)
OFFSETS = {THERMAL: 273.15}
SPREADS = ("amp", "stdDev")
"""The reducers whose values are differences, and are therefore stored without an offset."""

REDUCTIONS = {
    f"{variable}_{reducer}": Reduction(
        variable, reducer, STEPS.get(variable, FINEST_STEP), 0 if reducer in SPREADS else OFFSETS.get(variable, 0)
    )
    for variable in VARIABLES
    for reducer in REDUCERS
}
TEMPERATURES = frozenset(name for name, reduction in REDUCTIONS.items() if reduction.variable == THERMAL)
TEXTURES = {
    "green_entropy": ("green_median", "entropy"),
    "nir_entropy": ("nir_median", "entropy"),
    "nir_contrast": ("nir_median", "contrast"),
    "nir_correlation": ("nir_median", "correlation"),
}
"""For each texture band, the band that it is computed from and the measure."""
SLOPE = "slope"
_TEXTURE_STEPS = {
    "entropy": texture.ENTROPY_STEP,
    "contrast": texture.CONTRAST_STEP,
    "correlation": texture.CORRELATION_STEP,
}

BANDS = {name: Band(name, reduction.step, reduction.offset) for name, reduction in REDUCTIONS.items()}
BANDS |= {name: Band(name, _TEXTURE_STEPS[measure]) for name, (_, measure) in TEXTURES.items()}
BANDS |= {SLOPE: Band(SLOPE, terrain.SLOPE_STEP), CLEAR_COUNT: Band(CLEAR_COUNT)}


def band_names(choices: Sequence[str | Location], available: Collection[str] | None = None) -> list[str]:
    """Names of bands, with presets and files of names written out.

    Of a preset, the bands that need a DEM or a thermal band count only if they are `available`. Without
    that, temperatures count and slope does not.
    """
    absent = {SLOPE} if available is None else {name for name in (SLOPE, *TEMPERATURES) if name not in available}
    names: list[str] = []
    for choice in choices:
        if isinstance(choice, Location) or choice in preset_names("bands"):
            path = preset_path("bands", choice)
            listed = convert(tuple[str, ...], ConfigValue(read_yaml(path), path), "bands")
            matched = [name for pattern in listed for name in _matching(pattern)]
            names += matched if isinstance(choice, Location) else [name for name in matched if name not in absent]
        else:
            names.append(str(choice))
    return list(dict.fromkeys(names))


def _matching(pattern: str) -> list[str]:
    return [name for name in BANDS if name != CLEAR_COUNT and fnmatchcase(name, pattern)] or [pattern]


def check_bands(names: Sequence[str]) -> None:
    for name in names:
        if name not in BANDS:
            raise InputError(f"There is no band {name}. {suggestion(name, [*preset_names('bands'), *BANDS])}")
