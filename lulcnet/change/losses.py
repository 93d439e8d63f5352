"""Each loss of vegetation, with the class that was lost, the class that replaced it and the latest class.

Losses are rows of the same tally as the areas of `ANNUAL`. Their keys have a high bit set, so they come after those.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.legends import OTHER, PRIMARY_LOSS, SECONDARY_LOSS, VEGETATED
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.series.maps import Maps
from lulcnet.zonal.counting import KEYS, Runs, no_rows, unpack
from lulcnet.zonal.crossed_zones import spread

FIRST_KEY = 1 << 60


class LossKey(NamedTuple):
    """Arrays, with an item for each row of a tally."""

    time: Any
    kind: Any
    """The class of `ANNUAL`: a loss, or `OTHER` for vegetation that became neither vegetation nor anthropic."""
    before: Any
    after: Any
    latest: Any

    @classmethod
    def unpack(cls, keys: Any) -> "LossKey":
        return cls(keys >> 51 & 0x1FF, keys >> 48 & 7, keys >> 32 & 0xFFFF, keys >> 16 & 0xFFFF, keys & 0xFFFF)

    def pack(self) -> Any:
        time, kind, before, after, latest = (np.asarray(part, np.int64) for part in self)
        return FIRST_KEY | time << 51 | kind << 48 | before << 32 | after << 16 | latest


def last_class_among(
    codes: NDArray[Any], pixels: NDArray[np.intp], last: int, classes: Collection[int], invert: bool = False
) -> NDArray[Any]:
    """For some pixels of (years, pixels), the latest class up to the index `last` that is among `classes`, or not."""
    found: NDArray[Any] = codes[last].take(pixels)
    open_places = np.arange(len(pixels))
    for time in range(last - 1, -1, -1):
        open_places = open_places[np.isin(found[open_places], list(classes), invert=not invert)]
        if not len(open_places):
            break
        found[open_places] = codes[time].take(pixels[open_places])
    return found


def tally_losses(annual: NDArray[Any], codes: NDArray[Any], maps: Maps, units: NDArray[np.int32], runs: Runs) -> Tally:
    """The losses of one tile, by zone. `annual` and `codes` are cubes on the host."""
    annual, codes = annual.reshape(len(annual), -1), codes.reshape(len(codes), -1)
    parts, run_ends = [no_rows()], np.stack([runs[:, 1], runs[:, 1] + runs[:, 2]])
    for time in range(1, len(annual)):
        now = annual[time]
        pixels = np.flatnonzero((now >= PRIMARY_LOSS) & (now != annual[time - 1]))
        kinds = now.take(pixels)
        is_loss = (kinds == PRIMARY_LOSS) | (kinds == SECONDARY_LOSS)
        is_counted = is_loss | ((kinds == OTHER) & np.isin(annual[time - 1].take(pixels), VEGETATED))
        pixels, kinds = pixels[is_counted], kinds[is_counted]
        if not len(pixels):
            continue
        before = last_class_among(codes, pixels, time - 1, maps.legend.group("vegetation"))
        latest = last_class_among(codes, pixels, len(codes) - 1, maps.gaps, invert=True)
        keys = LossKey(time, kinds, before, codes[time].take(pixels), latest).pack()
        first, last = np.searchsorted(pixels, run_ends)
        run, loss = spread(first, last - first)
        rows = np.column_stack([runs[run, 0], keys[loss], np.ones_like(loss), units.take(pixels[loss])])
        parts.append(add_tallies([rows], KEYS))
    return np.concatenate(parts)


def sums_by_zone(rows: Tally, years: int, column: int = 3) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The zones of some rows; their sums [zone, time, class of `ANNUAL`]; and [zone, time] of vegetation to other.

    `column` is 2 for pixels, and 3 for units of area.
    """
    zones, places = np.unique(rows[:, 0], return_inverse=True)
    sums, to_other = np.zeros((len(zones), years, OTHER + 1), np.int64), np.zeros((len(zones), years), np.int64)
    is_class = rows[:, 1] < FIRST_KEY
    time, _, kinds = unpack(rows[is_class, 1])
    sums[places[is_class], time, kinds] = rows[is_class, column]
    keys = LossKey.unpack(rows[:, 1])
    is_other = ~is_class & (keys.kind == OTHER)
    np.add.at(to_other, (places[is_other], keys.time[is_other]), rows[is_other, column])
    return zones, sums, to_other


def accounts_for_every_loss(tally: Tally) -> bool:
    """Whether a tally's rows of losses add up to its classes of loss."""
    is_class, kinds = tally[:, 1] < FIRST_KEY, (PRIMARY_LOSS, SECONDARY_LOSS)
    in_classes = tally[is_class & np.isin(unpack(tally[:, 1])[2], kinds), 2].sum()
    return bool(in_classes == tally[~is_class & np.isin(LossKey.unpack(tally[:, 1]).kind, kinds), 2].sum())
