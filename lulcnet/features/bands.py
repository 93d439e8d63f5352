"""The names of the feature bands, and how each is stored."""

from collections.abc import Sequence
from pathlib import Path

from cuda_filters.composite import REDUCERS, VARIABLES, Reduction
from lulcnet.errors import InputError, suggestion
from lulcnet.raster.imagery import CLEAR_COUNT, Band
from lulcnet.settings.parsing import Given, convert
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.yaml_files import read_yaml

FINEST_STEP = 0.0001
STEPS = dict.fromkeys(("evi", "cai", "gcvi", "hall_cover"), 0.001)
STEPS |= dict.fromkeys(("gv", "npv", "soil", "cloud", "shade", "gvs", "tgi", "total_nitrate"), 0.01)

REDUCTIONS = {
    f"{variable}_{reducer}": Reduction(variable, reducer, STEPS.get(variable, FINEST_STEP))
    for variable in VARIABLES
    for reducer in REDUCERS
    if variable != "temp"
}
ENTROPIES = {"green_entropy": "green_median", "nir_entropy": "nir_median"}
"""Each with the band that it is the texture of."""

BANDS = {name: Band(name, reduction.step, reduction.offset) for name, reduction in REDUCTIONS.items()}
BANDS |= {name: Band(name, 0.001) for name in ENTROPIES} | {CLEAR_COUNT: Band(CLEAR_COUNT)}


def band_names(choices: Sequence[str | Path]) -> list[str]:
    """Names of bands, with presets and files of names written out."""
    names: list[str] = []
    for choice in choices:
        if isinstance(choice, Path) or choice in preset_names("bands"):
            path = preset_path("bands", choice)
            names += convert(tuple[str, ...], Given(read_yaml(path), path), "bands")
        else:
            names.append(str(choice))
    return list(dict.fromkeys(names))


def check_bands(names: Sequence[str]) -> None:
    for name in names:
        if name not in BANDS:
            raise InputError(f"There is no band {name}. {suggestion(name, [*preset_names('bands'), *BANDS])}")
