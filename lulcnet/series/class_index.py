"""Translates between the user's class codes and the byte indices that the kernels take."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cuda_filters.classes import distinct, recode
from cuda_filters.device import Array
from lulcnet.errors import InputError
from lulcnet.legends.legend import MAX_CLASSES


@dataclass(frozen=True)
class ClassIndex:
    """Byte ``i`` stands for ``codes[i - 1]``, and 0 for a gap. Codes ascend, so ties break alike in both."""

    codes: tuple[int, ...]
    gaps: tuple[int, ...] = ()
    """The gap values that were found."""

    @classmethod
    def of(cls, values: Array, gaps: Collection[int], also: Iterable[int] = ()) -> Self:
        """Build the index for the classes in an array of codes, and for those that the work may add."""
        found = set(distinct(values).tolist())
        codes = sorted({*found, *also} - set(gaps))
        if len(codes) > MAX_CLASSES:
            raise InputError(f"The maps have over {MAX_CLASSES} classes, the limit. Are they really class maps?")
        return cls(tuple(codes), tuple(found & set(gaps)))

    def bytes_of(self, codes: Iterable[int]) -> list[int]:
        """Those of `codes` that occur, in their order."""
        return [self.codes.index(code) + 1 for code in codes if code in self.codes]

    def pack(self, values: Array) -> Array:
        table = np.zeros(max(self.codes, default=0) + 1, np.uint8)
        table[list(self.codes)] = range(1, len(self.codes) + 1)
        return recode(values, table)

    def table(self, gap: int, dtype: Any = np.int64) -> NDArray[Any]:
        """The code of each byte."""
        return np.array([gap, *self.codes], dtype)

    def unpack(self, cube: Array, nodata: int, dtype: str) -> Array:
        return recode(cube, self.table(nodata, dtype))
