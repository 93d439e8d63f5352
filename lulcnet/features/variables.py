"""The variables of one observation: the built-in ones, and users' own indices."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cuda_filters.composite import GAPS, MONTH, NODATA, RADAR_REDUCERS, REDUCERS, VARIABLES, Reduction, composite
from cuda_filters.formulas import FUNCTIONS, Formula, parse_formula
from lulcnet.errors import InputError, suggestion
from lulcnet.sensors.bands import BANDS, EXTRA_BANDS, POLARISATIONS, THERMAL

FINEST_STEP, DECIBEL_STEP = 0.0001, 0.01
MAX_INDICES = 200
_STEPS = dict.fromkeys(("evi", "cai", "gcvi", "hall_cover"), 0.001)
_STEPS |= dict.fromkeys(("gv", "npv", "soil", "cloud", "shade", "gvs", "tgi", "total_nitrate", THERMAL), 0.01)
_OFFSETS = {THERMAL: 273.15}
_SPREADS = ("amp", "stdDev")
"""The reducers whose values are differences, and are therefore stored without an offset."""
_READS = {
    **{band: (band,) for band in (*BANDS, THERMAL)},
    **dict.fromkeys(("ndvi", "evi2", "savi"), ("red", "nir")),
    **dict.fromkeys(("ndwi", "ndbi", "ndsi"), ("nir", "swir1")),
    "nbr": ("nir", "swir2"),
    "pri": ("blue", "green"),
    "evi": ("blue", "red", "nir"),
    "cai": ("swir1", "swir2"),
    "gcvi": ("green", "nir"),
    "mmri": ("green", "red", "nir", "swir1"),
    "tgi": ("blue", "green", "red"),
    "total_nitrate": ("green", "red"),
    "hall_cover": ("red", "nir", "swir2"),
}
"""The bands that a variable reads. The others come from unmixing, which reads all six."""
_REDUCER_READS = {"median_dry": _READS["ndvi"], "median_wet": _READS["ndvi"], "at_min_nbr": _READS["nbr"]}
_RATIOS = {"vv_vh": "vv / vh", "hh_hv": "hh / hv"}

_TYPICAL_OPTICAL = (
    (0.04, 0.05, 0.03, 0.015, 0.008, 0.005, 298, 0.025, 0.02, 0.018, 0.016),  # water
    (0.015, 0.035, 0.012, 0.45, 0.16, 0.06, 296, 0.07, 0.3, 0.42, 0.43),  # dense forest
    (0.05, 0.09, 0.08, 0.35, 0.26, 0.14, 303, 0.13, 0.27, 0.32, 0.34),  # crops
    (0.18, 0.27, 0.38, 0.46, 0.6, 0.55, 320, 0.41, 0.43, 0.45, 0.45),  # bright soil
    (0.03, 0.04, 0.05, 0.07, 0.14, 0.17, 315, 0.055, 0.06, 0.065, 0.07),  # a burn
)
"""Round figures for the six bands, the temperature and the extra bands. They only set the step of an index."""
_TYPICAL_RADAR = ((0.008, 0.001, 0.006, 0.0006), (0.2, 0.05, 0.2, 0.07), (0.1, 0.005, 0.08, 0.004), (2, 0.1, 2.5, 0.1))
"""Likewise the power of water, forest, bare soil and a town."""
_TYPICAL_LIMIT = 16_000
"""A typical value takes at most so many steps. That leaves room for twice as much, and for the amplitude."""


@dataclass(frozen=True)
class Variable:
    name: str
    reads: frozenset[str]
    """The bands of a scene that it is computed from."""
    step: float = FINEST_STEP
    offset: float = 0
    formula: Formula | None = None
    in_decibels: bool = False

    @property
    def is_radar(self) -> bool:
        return not self.reads.isdisjoint(POLARISATIONS)

    @property
    def reducers(self) -> tuple[str, ...]:
        return RADAR_REDUCERS if self.is_radar else REDUCERS

    def reduction(self, reducer: str | int) -> Reduction:
        offset = 0 if reducer in _SPREADS else self.offset
        return Reduction(self.name, reducer, self.step, offset, self.formula, self.in_decibels)

    def reads_under(self, reducer: str | int) -> frozenset[str]:
        return self.reads.union(_REDUCER_READS.get(str(reducer), ()))


def _built_in() -> dict[str, Variable]:
    found = [
        Variable(name, frozenset(_READS.get(name, BANDS)), _STEPS.get(name, FINEST_STEP), _OFFSETS.get(name, 0))
        for name in VARIABLES
    ]
    found += [Variable(band, frozenset([band])) for band in EXTRA_BANDS]
    for name, text in ({band: band for band in POLARISATIONS} | _RATIOS).items():
        formula = parse_formula(text)
        found.append(Variable(name, formula.names, DECIBEL_STEP, formula=formula, in_decibels=True))
    return {variable.name: variable for variable in found}


BUILT_IN = _built_in()
_RESERVED = frozenset([*BUILT_IN, *FUNCTIONS, MONTH, GAPS, f"radar_{GAPS}", "slope", "clear_count"])


def own_indices(formulas: Mapping[str, str], steps: Mapping[str, float]) -> dict[str, Variable]:
    """The variables that ``indices=`` defines. A formula may use the indices before it."""
    if len(formulas) > MAX_INDICES:
        raise InputError(f"indices= has {len(formulas)} formulas; the most is {MAX_INDICES}. Keep those that you use.")
    for name, step in steps.items():
        if name not in formulas:
            raise InputError(f"index_steps= names {name}, which is not in indices=. {suggestion(name, formulas)}")
        if not 1e-12 <= step <= 1e12:
            raise InputError(f"index_steps.{name}={step:g} is no step. Give a positive number, such as 0.01.")
    known = {name: variable.formula for name, variable in BUILT_IN.items() if variable.formula}
    indices = {}
    for name, text in formulas.items():
        variable = _own_index(name, text, known)
        assert variable.formula is not None
        known[name] = variable.formula
        indices[name] = replace(variable, step=steps.get(name) or _step_for(variable))
    return indices


def _own_index(name: str, text: str, known: Mapping[str, Formula]) -> Variable:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise InputError(f"indices= has the name {name!r}. Use up to 40 letters, digits and _, with a letter first.")
    if name in _RESERVED or name.endswith("_median"):
        raise InputError(f"indices= defines {name}, which is taken. Give it another name, such as my_index.")
    where = f"indices.{name}={text[:100]}"
    try:
        formula = parse_formula(text, known)
    except ValueError as error:
        raise InputError(f"{where} cannot be computed: {error}.") from None
    unknown = sorted(formula.names - BUILT_IN.keys())
    if unknown:
        close = suggestion(unknown[0].lower(), [*BUILT_IN, *known])
        raise InputError(f"{where} uses {unknown[0]}, which is no band, variable or earlier index. {close}")
    reads = frozenset().union(*(BUILT_IN[used].reads for used in formula.names))
    if not reads:
        raise InputError(f"{where} uses no band. Write a formula such as nir / red.")
    if reads & {*POLARISATIONS} and reads - {*POLARISATIONS}:
        raise InputError(f"{where} mixes radar and optical bands, which are not observed together. Use one kind.")
    return Variable(name, reads, formula=formula)


def _step_for(index: Variable) -> float:
    """The finest power of ten, from `FINEST_STEP` up, at which the index of typical surfaces fits into int16."""
    if index.is_radar:
        bands: tuple[str, ...] = POLARISATIONS
        numbers, scales = np.array(_TYPICAL_RADAR, np.float32), np.ones(len(bands))
    else:
        bands = (*BANDS, THERMAL, *EXTRA_BANDS)
        scales = np.array([0.01 if band == THERMAL else FINEST_STEP for band in bands])
        numbers = np.rint(np.array(_TYPICAL_OPTICAL) / scales).astype(np.uint16)
    gains = np.stack([scales, 0 * scales], axis=1, dtype=np.float32)[None]
    clear = np.ones((1, 1, len(numbers)), np.uint8)
    for power in range(-4, 13):
        step = float(f"1e{power}")
        reduction = replace(index, step=step).reduction("median")
        stored = composite(numbers.T[None, :, None], clear, gains, [reduction], bands=bands)[0]
        if np.abs(stored[stored != NODATA]).max(initial=0) <= _TYPICAL_LIMIT:
            break
    return step
