"""Two layers of zones crossed, such as districts with concessions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.execution.tiles import Tile
from lulcnet.zonal.counting import Runs
from lulcnet.zonal.zone_layers import Zones

ANY, OUTSIDE = "(any)", "(outside)"


def spread(firsts: NDArray[Any], counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Ranges of whole numbers, end to end: for each number, the range that it is from, and the number itself."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts - (np.cumsum(counts) - counts))[owners]


class CrossedZones(Zones):
    """Each pair of a zone of one layer and a zone of the other. Each layer also has `OUTSIDE` and `ANY`.

    Within a layer, the zones are numbered by their place in `zone_lists`, and those two follow.
    """

    columns = ("zone", "zone_2")

    def __init__(self, layers: Sequence[Zones], zone_lists: Sequence[Sequence[int]]) -> None:
        self.layers = layers
        self._zone_lists = [np.array(zones, np.int64) for zones in zone_lists]
        self._names = [[*map(layer.name, zones), OUTSIDE, ANY] for layer, zones in zip(layers, zone_lists, strict=True)]
        for names in self._names:
            taken = {ANY, OUTSIDE} & set(names[:-2])
            if taken:
                raise InputError(
                    f"zones= has a zone named {min(taken)}, which crossed tables use themselves. Rename it."
                )
        self._stride = len(self._names[1])
        self.identity = [layer.identity for layer in layers]
        self.extent = " and ".join(layer.extent for layer in layers)
        self.first_union = (len(self._names[0]) - 1) * self._stride

    def covers(self, window: Window) -> bool:
        return True

    def labels(self, zone: int) -> tuple[str, ...]:
        first, second = divmod(zone, self._stride)
        return self._names[0][first], self._names[1][second]

    def name(self, zone: int) -> str:
        return " × ".join(self.labels(zone))

    def runs(self, tile: Tile) -> Runs:
        """The rows of the tile are cut wherever a run of either layer begins or ends. Then the pieces are paired."""
        layer_runs = [layer.runs(tile) for layer in self.layers]
        row_starts = np.arange(tile.window.height + 1) * tile.window.width
        ends = [edge for runs in layer_runs for edge in (runs[:, 1], runs[:, 1] + runs[:, 2])]
        cuts = np.unique(np.concatenate([row_starts, *ends]))
        (pieces, zones), (other_pieces, other_zones) = (
            _pieces_by_zone(runs, zone_list, cuts) for runs, zone_list in zip(layer_runs, self._zone_lists, strict=True)
        )
        order = np.argsort(other_pieces, kind="stable")
        counts = np.bincount(other_pieces, minlength=len(cuts) - 1)
        mine, theirs = spread((np.cumsum(counts) - counts)[pieces], counts[pieces])
        pairs, pieces = zones[mine] * self._stride + other_zones[order][theirs], pieces[mine]
        crossed: Runs = np.column_stack([pairs, cuts[pieces], np.diff(cuts)[pieces]])
        return crossed[np.argsort(pairs, kind="stable")]

    def first_layer(self, runs: Runs) -> Runs:
        """Within a zone of the first layer, the second layer's `ANY` and `OUTSIDE` hold each pixel once."""
        return runs[(runs[:, 0] % self._stride >= self._stride - 2) & (runs[:, 0] < self.first_union)]

    def layer_zones(self, zones: Sequence[int]) -> list[set[int]]:
        """For each layer, its own zones that are in some of these pairs."""
        places = np.divmod(np.array(zones, np.int64), self._stride)
        return [
            set(zone_list[found[found < len(zone_list)]].tolist())
            for zone_list, found in zip(self._zone_lists, places, strict=True)
        ]


def _pieces_by_zone(runs: Runs, zone_list: NDArray[Any], cuts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Pairs of a piece, which lies between two cuts, and the place of a zone that holds it."""
    first, last = np.searchsorted(cuts, [runs[:, 1], runs[:, 1] + runs[:, 2]])
    owners, pieces = spread(first, last - first)
    is_inside = np.bincount(pieces, minlength=len(cuts) - 1) > 0
    places = np.searchsorted(zone_list, runs[:, 0])[owners]
    return np.r_[pieces, np.arange(len(is_inside))], np.r_[places, len(zone_list) + is_inside]
