"""Accounts for the pixels of tiled jobs: how many there are, and how many were left out for each reason."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.accounting import account_for

NODATA_REASON = "nodata"


@dataclass(frozen=True)
class Pixels:
    """How a job accounts for its pixels. Jobs with the same subject, such as the years of a series, are added up."""

    subject: str = "pixels of the result"
    layers: int | None = None
    """How many times each pixel of the grid counts. By default, once for each raster of the job's first product."""
    skipped_as: str = NODATA_REASON
    """The reason for the pixels of tiles that ``covers`` rules out."""
    expected: tuple[str, ...] = (NODATA_REASON,)
    """The reasons that need no notice."""
    remedy: str = ""


@dataclass(frozen=True)
class PixelCounts:
    """What became of one job's pixels."""

    total: int
    left_out: Mapping[str, int]

    @property
    def used(self) -> int:
        return self.total - sum(self.left_out.values())


def count_nodata(first_bands: NDArray[Any], nodata: float | None) -> dict[str, int]:
    """The pixels without a value in (rasters, rows, cols)."""
    if nodata is None:
        return {}
    if np.isnan(nodata):
        return {NODATA_REASON: int(np.count_nonzero(np.isnan(first_bands)))}
    value = first_bands.dtype.type(nodata)
    return {NODATA_REASON: sum(int(np.count_nonzero(plane == value)) for plane in first_bands)}


def add_counts(counts: Iterable[Mapping[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for by_reason in counts:
        total.update(by_reason)
    return {reason: int(count) for reason, count in sorted(total.items()) if count}


def account_for_jobs(jobs: Iterable[tuple[Pixels, PixelCounts | None]]) -> None:
    """A subject is left out if a job of it has no counts, as one that the first release finished has not."""
    by_subject: dict[Pixels, list[PixelCounts | None]] = {}
    for pixels, counts in jobs:
        by_subject.setdefault(Pixels(pixels.subject, None, "", pixels.expected, pixels.remedy), []).append(counts)
    for pixels, found in by_subject.items():
        known = [counts for counts in found if counts is not None]
        if len(known) == len(found):
            total, left_out = sum(counts.total for counts in known), add_counts(counts.left_out for counts in known)
            account_for(pixels.subject, total, left_out, expected=pixels.expected, remedy=pixels.remedy)
