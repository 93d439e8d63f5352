"""The ``remap`` step: some classes become others, everywhere or within polygons."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cuda_filters.classes import recode
from cuda_filters.device import Array
from lulcnet.errors import InputError, suggestion
from lulcnet.io.tables import find_column
from lulcnet.io.vectors import read_vectors
from lulcnet.legends.legend import Legend, normalize_name
from lulcnet.legends.remapping import load_remap
from lulcnet.messages import notice
from lulcnet.postprocess.chain_run import ChainRun, TileStep
from lulcnet.postprocess.edits import class_code
from lulcnet.postprocess.step_polygons import StepPolygons
from lulcnet.postprocess.steps import RemapClasses, codes_in
from lulcnet.provenance.identity import input_identity
from lulcnet.series.maps import Maps
from lulcnet.storage.locations import Location


@dataclass(frozen=True)
class Remapper(TileStep):
    keys: RemapClasses
    pairs: dict[int, int]
    region: StepPolygons | None
    region_identity: Any

    @classmethod
    def open(cls, keys: RemapClasses, maps: Maps) -> Self:
        if keys.where and keys.region is None:
            raise InputError("remap has where, which picks polygons of region. Give it region too.")
        if keys.years and not set(keys.years) & set(maps.years):
            notice(f"remap does nothing, since the maps have none of its years ({keys.years}).")
        pairs = _pairs(keys, maps.legend)
        if keys.region is None:
            return cls(keys, pairs, None, None)
        return cls(keys, pairs, _open_region(keys.region, keys.where, maps), input_identity(keys.region))

    @property
    def identity(self) -> Any:
        return self.pairs, self.region_identity

    @property
    def named_codes(self) -> Collection[int]:
        return set(self.pairs.values())

    def apply(self, run: ChainRun) -> Array:
        if self.region is not None and not self.region.meets(run.tile.padded):
            return run.cube
        codes, excluded = run.class_index.codes, codes_in(self.keys.exclude, run.legend)
        pairs = {old: new for old, new in self.pairs.items() if old not in excluded and new not in excluded}
        table = np.array([0, *run.class_index.bytes_of(pairs.get(code, code) for code in codes)], np.uint8)
        inside = None if self.region is None else self.region.mask(run.tile.padded)
        # It is no filter, but says what a class is to be called, so it holds for corrected cells too.
        if run.corrected is not None:
            run.corrected = self._recoded(run.corrected, table, inside, run)
        return self._recoded(run.cube, table, inside, run)

    def _recoded(self, cube: Array, table: Any, inside: Any, run: ChainRun) -> Array:
        device = run.tile.device
        out = device.empty(cube.shape, np.uint8)
        out[:] = cube
        for plane in run.open_planes(self.keys, self.keys.years):
            recoded = recode(cube[plane], table)
            if inside is not None:
                recoded = device.put(np.where(inside, device.get(recoded), device.get(cube[plane])))
            out[plane] = recoded
        return out


def _pairs(keys: RemapClasses, legend: Legend) -> dict[int, int]:
    """From code to code. A new code need not be in the legend, since a remap may lead to another scheme."""
    given: dict[int | str, int | str | None]
    if keys.table is None and keys.from_ and keys.to is not None:
        given = dict.fromkeys(codes_in(keys.from_, legend), keys.to)
    elif keys.table is not None and not keys.from_ and keys.to is None:
        given = load_remap(keys.table, legend)
    else:
        raise InputError("remap needs either from and to, as in 'remap: {from: 13, to: 3}', or table. Give it one.")
    pairs = {}
    for old, new in given.items():
        try:
            if new is None:
                raise ValueError(f"{old} has no new class")
            source = old if isinstance(old, int) else class_code(old, legend)
            target = class_code(new, legend.including([new]) if isinstance(new, int) else legend)
            if {source, target} & set(legend.group("not_observed")):
                raise ValueError(f"from {old} to {new}, one is a gap in the legend {legend.name}, and no class")
        except ValueError as error:
            raise InputError(f"remap cannot be used: {error}. Mend the step, or check legend=.") from None
        if source not in legend.by_code:
            notice(f"remap names the class {source}, which the legend {legend.name} lacks. Is it mistyped?")
        pairs[source] = target
    return pairs


def _open_region(path: Location, where: dict[str, tuple[str, ...]], maps: Maps) -> StepPolygons:
    frame = read_vectors(path, text=list(where))
    picked = np.ones(len(frame), bool)
    for field, values in where.items():
        cells = frame[find_column(frame, [field], path)]
        spelled = cells.map(normalize_name)
        for value in values:
            if not (spelled == normalize_name(value)).any():
                raise InputError(f"No polygon of {path} has the {field} {value}. {suggestion(value, cells.dropna())}")
        picked &= spelled.isin([normalize_name(value) for value in values]).to_numpy()
    region = StepPolygons(frame.geometry[picked], maps.grid, path)
    if not region.meets(maps.grid.whole):
        notice(f"remap does nothing, since no polygon of its region ({path}) lies on the maps.")
    return region
