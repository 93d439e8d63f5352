"""Notices about samples whose values cannot be what the user meant."""

import warnings

import numpy as np

from lulcnet.errors import join_names
from lulcnet.messages import notice
from lulcnet.sampling.sample_table import Samples

OTHER_UNITS = 100
"""The ratio between two years' values that no change on the ground explains."""
_MOST_ROWS = 1000


def note_odd_values(samples: Samples, source: str) -> None:
    """Name the bands that have no value at all, and years that seem to be in different units."""
    names = [band.name for band in samples.bands]
    empty = [name for name in names if samples.table[name].isna().all()]
    if empty:
        notice(f"The band {join_names(empty)} of {source} has no value in any sample. Leave it out with bands=.")
    years = samples.years
    distinct = np.unique(years)
    if len(distinct) < 2:
        return
    sizes = np.empty((len(distinct), len(names)))
    for row, year in zip(sizes, distinct, strict=True):
        rows = np.flatnonzero(years == year)
        values = samples.table.iloc[rows[:: 1 + len(rows) // _MOST_ROWS]][names].to_numpy(np.float64)
        row[:] = np.fmax.reduce(np.abs(values), axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ratios = np.nanmax(sizes, axis=0) / np.nanmin(np.where(sizes > 0, sizes, np.nan), axis=0)
    if 3 * np.count_nonzero(ratios >= OTHER_UNITS) >= len(names):
        band = int(np.nanargmax(ratios))
        size = np.where(sizes[:, band] > 0, sizes[:, band], np.nan)
        high, low = np.nanargmax(size), np.nanargmin(size)
        notice(
            f"The years of {source} seem to be in different units: {names[band]} reaches {size[high]:.5g} in "
            f"{distinct[high]}, but {size[low]:.5g} in {distinct[low]}. Store every year with the same scale."
        )
