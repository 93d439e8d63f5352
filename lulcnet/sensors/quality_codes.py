"""Quality bands of one byte, whose meaning a table gives."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.classes import recode
from lulcnet.sensors.band_files import SceneWindow
from lulcnet.sensors.bands import QUALITY, Flag
from lulcnet.sensors.scene import QualityMasks, Scene

_FILL, _FLAGGED, _CLEAR = range(3)


@dataclass(frozen=True)
class QualityCodes:
    """What the values of a quality band mean."""

    fill: Collection[int]
    usable: Collection[int]
    """The values that can be clear. Any other is never used, whatever ``drop=`` says."""
    flags: Mapping[Flag, Collection[int]] = field(default_factory=dict)
    """The values that each flag masks."""

    def classify(self, values: NDArray[Any], drop: tuple[Flag, ...]) -> NDArray[np.uint8]:
        table = np.full(256, _FLAGGED, np.uint8)
        table[list(self.usable)] = _CLEAR
        for flag in drop:
            table[list(self.flags.get(flag, ()))] = _FLAGGED
        table[list(self.fill)] = _FILL
        if values.dtype != np.uint8:  # saved again in a wider type, with that type's own nodata value
            values = np.where((values >= 0) & (values <= 255), values, min(self.fill)).astype(np.uint8)
        return np.asarray(recode(np.ascontiguousarray(values), table))


@dataclass(frozen=True, eq=False, kw_only=True)
class CodedScene(Scene):
    codes: QualityCodes

    def masks(self, view: SceneWindow, drop: tuple[Flag, ...]) -> QualityMasks | None:
        if QUALITY not in self.bands:
            return None
        classes = self.codes.classify(view.read(QUALITY), drop)
        return QualityMasks(view.covered_by([QUALITY]) & (classes != _FILL), classes == _CLEAR)
