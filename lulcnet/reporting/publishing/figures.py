"""The site's figures: for the whole map and for each zone, the areas, the largest changes and the loss."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.history import VegetationHistory
from lulcnet.change.legends import ANNUAL, CHANGES
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, tally_chunks
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.messages import notice
from lulcnet.outputs.tile_tasks import Job, Result
from lulcnet.reporting.publishing.settings import PublishSettings
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps
from lulcnet.settings.limits import check_limit
from lulcnet.settings.values import Years
from lulcnet.zonal.counting import KEYS, NO_DATA, AreaCounter, Runs, pack, tally_cube, unpack, whole_tile_runs
from lulcnet.zonal.gaps import MAP_PIXELS, map_pixels
from lulcnet.zonal.zone_layers import Zones
from lulcnet.zonal.zones import open_layers

WHOLE_MAP = 0
MAX_ZONES = 20_000
"""Each is a file of the site, and a line of its picker."""


@dataclass(frozen=True)
class SiteZones:
    """The zones of up to two layers, numbered from 1 in one row. The layers are not crossed."""

    layers: Sequence[Zones]
    listed: Sequence[Sequence[int]]
    """Each layer's own numbers, ascending."""

    @classmethod
    def of(cls, settings: PublishSettings, maps: Maps, runner: Runner) -> "SiteZones":
        layers = open_layers(settings, maps.grid)
        listed = [layer.listed(runner) for layer in layers]
        check_limit("zones=", sum(map(len, listed)), MAX_ZONES, "zones", "Publish a coarser level, such as districts.")
        return cls(layers, listed)

    @cached_property
    def members(self) -> dict[int, tuple[int, int]]:
        """For each number, the zone's layer and its own number there."""
        return dict(enumerate(((layer, zone) for layer, zones in enumerate(self.listed) for zone in zones), 1))

    def name(self, number: int) -> str:
        layer, zone = self.members[number]
        return self.layers[layer].name(zone)

    def runs(self, tile: Tile) -> Runs:
        parts, first = [whole_tile_runs(tile)], 1
        for layer, zones in zip(self.layers, self.listed, strict=True):
            runs = layer.runs(tile)
            parts.append(np.column_stack([first + np.searchsorted(zones, runs[:, 0]), runs[:, 1:]]))
            first += len(zones)
        return np.concatenate(parts)


@dataclass(frozen=True)
class ZoneFigures:
    """Hectares or, without a CRS, pixels."""

    zone: int
    areas: dict[int, NDArray[Any]]
    """By class, for each year."""
    changes: dict[tuple[int, int], float]
    """From the first year to the last."""
    losses: NDArray[Any]
    """(years, `CHANGES`)."""


@dataclass(frozen=True)
class FigureCounter:
    """The work of counting a tile. Its times are the years, the whole period, and the years again for the loss."""

    maps: Maps
    areas: PixelAreas
    zones: SiteZones
    history: VegetationHistory | None

    def __call__(self, tile: Tile) -> Result:
        years = Years.among(self.maps.years)
        codes, units, runs = self.maps.read(tile.window), self.areas.units(tile.window), self.zones.runs(tile)
        counter = AreaCounter(self.maps, self.areas, [(years[0], years[-1])] if len(years) > 1 else [])
        parts = [counter.count(tile, codes, units, runs)]
        if self.history:
            annual = self.history.follow(tile.device.put(codes)).annual
            parts.append(tally_cube(annual, ClassIndex(tuple(ANNUAL.by_code)), units, runs, []))
            parts[-1][:, 1] += pack(len(years) + 1, 0, 0)
        gaps = sum(int(np.count_nonzero(plane == self.maps.nodata)) for plane in codes)
        return Result(tally=np.concatenate(parts), left_out={"nodata": gaps})

    def job(self) -> Job:
        history, years = self.history, len(self.maps.years)
        rules = history and (history.maps.legend.as_json(), history.from_state, history.secondary)
        return Job(
            name="figures",
            grid=self.maps.grid,
            work=self,
            inputs=(self.maps.identity, [layer.identity for layer in self.zones.layers], rules),
            tally_keys=KEYS,
            bytes_per_pixel=years * (6 + 2 * np.dtype(self.maps.dtype).itemsize) + 72,
            striped=self.maps.is_striped,
            covers=self.maps.covers,
            pixels=map_pixels(MAP_PIXELS, self.maps, years),
        )

    def figures(self, tally: Tally) -> Iterator[ZoneFigures]:
        """The whole map's first. A zone that holds only gaps has none."""
        years, gaps = len(self.maps.years), (*self.maps.gaps, NO_DATA)
        for rows in tally_chunks(tally, 1):
            sizes = self.areas.hectares(rows[:, 3]) if self.areas.known else rows[:, 2]
            found = ZoneFigures(int(rows[0, 0]), {}, {}, np.zeros((years, len(CHANGES))))
            for time, before, after, size in zip(
                *(part.tolist() for part in (*unpack(rows[:, 1]), sizes)), strict=True
            ):
                if time > years and after in CHANGES:
                    found.losses[time - years - 1, CHANGES.index(after)] = size
                elif time < years and after not in gaps:
                    found.areas.setdefault(after, np.zeros(years))[time] = size
                elif time == years and before != after and before not in gaps and after not in gaps:
                    found.changes[before, after] = size
            if found.areas:
                yield found

    def check_found(self, figures: Sequence[ZoneFigures], settings: PublishSettings) -> None:
        if not figures:
            raise InputError("The maps hold only gaps. Check them, and nodata=.")
        members = [self.zones.members[one.zone] for one in figures[1:]]
        for index, (path, layer) in enumerate(zip(settings.zone_files, self.zones.layers, strict=True)):
            found = [zone for owner, zone in members if owner == index]
            empty = len(self.zones.listed[index]) - len(found)
            layer.notice_unnamed(found)
            if not found:
                raise InputError(
                    f"zones={path} ({layer.extent}) holds no pixel of the maps ({self.maps.grid}) that has data. "
                    "Check that they are of one area, and that each CRS is right."
                )
            if empty:
                notice(f"{empty:,} zones of {path} hold no pixel with data, and are left off the site.")
