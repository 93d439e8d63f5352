"""Applies the rules of a folder of ``deforestation`` to the maps of a report or a site."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.class_groups import with_groups_overridden
from lulcnet.change.history import VegetationHistory, reason_unsuitable
from lulcnet.change.summaries import MIN_YEARS
from lulcnet.io.manifest import manifest_of, settings_of
from lulcnet.series.maps import Maps
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

STRIPS = 16


def history_of(table: Location | None, maps: Maps) -> VegetationHistory | None:
    """The rules of loss, as in the folder of a table of ``deforestation``. None for maps that can show no loss."""
    folder = table and table.parent
    keys, manifest = (settings_of(folder), manifest_of(folder)) if folder else ({}, {})

    def followed(group: str) -> tuple[int, ...] | None:
        """The folder's own list, since it may have had another legend. The first release stored only its keys."""
        codes = manifest.get(f"{group}_classes", keys.get(group))
        return None if codes is None else tuple(code for code in codes if code in maps.legend.by_code)

    legend = with_groups_overridden(maps.legend, followed("vegetation") or (), followed("anthropic") or ())
    grouped, years = replace(maps, legend=legend), Years.among(maps.years)
    if reason_unsuitable(grouped) or (years.are_consecutive and len(years) < MIN_YEARS and not keys):
        return None
    return VegetationHistory.of(grouped, keys.get("history", "state") == "state", followed("secondary"))


def _strips(cube: NDArray[Any]) -> list[NDArray[Any]]:
    return np.array_split(cube, min(STRIPS, cube.shape[1]), axis=1)


def annual_strips(history: VegetationHistory, cube: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """The annual maps of a preview, on which the rules hold too, since they look at one pixel at a time."""
    return (history.follow(np.ascontiguousarray(strip)).annual for strip in _strips(cube))


def is_loss_of_other_maps(table: Location, annual: NDArray[Any], maps: Maps, cube: NDArray[Any]) -> bool:
    """Whether a folder's annual maps differ from what its rules make of these maps, in a preview of the same years."""
    history = history_of(table, maps)
    if history is None:
        return False
    return not all(map(np.array_equal, annual_strips(history, cube), _strips(annual)))
