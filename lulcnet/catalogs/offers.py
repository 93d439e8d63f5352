"""The scenes that a catalogue offers for an area and some years. ``fetch`` and ``scenes=`` both search this way."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lulcnet.catalogs.search import CatalogSearch, Narrowing, RefusedSearchError, boxes_around
from lulcnet.errors import InputError
from lulcnet.geo.area import DEGREES, Area
from lulcnet.messages import inform
from lulcnet.sensors.base import SENSORS, sensor_titles
from lulcnet.sensors.filtering import reason_to_skip
from lulcnet.sensors.keys import ALL_MONTHS, Months, SceneFilters
from lulcnet.sensors.scene import SceneName, too_cloudy
from lulcnet.sensors.stac_items import CatalogScene, Item, jumps_at_180, meets, period, split_at_180

_ASSET_FIELDS = ("href", "alternate", "bands", "raster:bands")
_ASSET_PREFIXES = ("raster:", "storage:")
_BAND_FIELDS = ("scale", "offset", "raster:scale", "raster:offset")


def in_degrees(area: Area) -> Area:
    """The area in longitudes within ±180°. A projected one that crosses that line is cut there."""
    converted = area.to(DEGREES)
    is_cut = converted.shape is not area.shape and jumps_at_180(converted.shape)
    return replace(converted, shape=split_at_180(converted.shape)) if is_cut else converted


def recognise(item: Item, level: int) -> CatalogScene | None:
    """The scene that an item is of; None if it is of no sensor that lulcnet knows."""
    try:
        return next(filter(None, (sensor.catalog_scene(item, level) for sensor in SENSORS.values())), None)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"The item {item.get('id')} cannot be used ({error}). Check the collection.") from None


def _trimmed(item: Item, asset_keys: Iterable[str]) -> Item:
    """An item with only what sensors read of it, which is a small part."""
    assets = {}
    for key in asset_keys:
        whole = item["assets"][key]
        asset = {name: whole[name] for name in whole if name in _ASSET_FIELDS or name.startswith(_ASSET_PREFIXES)}
        for name in ("bands", "raster:bands"):
            if asset.get(name):
                asset[name] = [{part: value for part, value in asset[name][0].items() if part in _BAND_FIELDS}]
        assets[key] = asset
    properties = {
        name: value
        for name, value in item["properties"].items()
        if name == "storage:schemes" or not isinstance(value, list | dict)
    }
    return {
        "id": item["id"],
        "geometry": item.get("geometry"),
        "properties": properties,
        "links": [link for link in item.get("links", ()) if link.get("rel") == "self"],
        "assets": assets,
    }


def _keys_in_use(offer: CatalogScene) -> list[str]:
    try:
        used = {asset.key for asset in offer.assets(thermal=True).values()}
    except ValueError:  # it is broken, or is the other half of a scene
        return list(offer.item["assets"])
    return [key for key in offer.item["assets"] if key.lower() in used]


@dataclass(frozen=True, kw_only=True)
class SceneQuery:
    """Which of a catalogue's scenes are wanted."""

    filters: SceneFilters
    months: Months
    level: int
    area: Area | None
    """In degrees."""

    def reason_to_skip(self, offer: CatalogScene) -> str:
        """Why a scene is left out, other than for a later processing; empty if it is not."""
        if not offer.is_of_level:
            return f"not of level={self.level}"
        by_name = reason_to_skip(offer.name, self.filters, self.months)
        return by_name or too_cloudy(offer.cloud_cover, self.filters.max_cloud)

    def offer_of(self, item: Item) -> CatalogScene:
        offer = recognise(item, self.level)
        if offer is None:
            raise InputError(
                f"The item {item['id']} cannot be used, as it is not named as a product of {sensor_titles()}. "
                "Check the collection."
            )
        return offer

    def shrink(self, item: Item) -> Item:
        """Of a scene that is left out, one asset is kept, since its file's name may tell more than the item's id."""
        offer = self.offer_of(item)
        if offer.name.unsupported:
            return _trimmed(item, list(item["assets"]))
        return _trimmed(item, _keys_in_use(offer)[: 1 if self.reason_to_skip(offer) else None])

    def narrow(self, items: Sequence[Item]) -> Narrowing:
        conditions: dict[str, dict[str, Any]] = {}
        if self.filters.max_cloud is not None:
            conditions["eo:cloud_cover"] = {"lte": self.filters.max_cloud}
        if self.filters.path_rows:
            conditions["landsat:wrs_path"] = {"in": sorted({path_row[:3] for path_row in self.filters.path_rows})}
        if self.filters.tiers:
            conditions["landsat:collection_category"] = {"in": list(self.filters.tiers)}
        # A server drops the items that lack a property, and not every catalogue has these.
        conditions = {
            name: test for name, test in conditions.items() if all(name in item["properties"] for item in items)
        }
        offers = [offer for offer in map(self.offer_of, items) if not offer.name.unsupported]
        used = {key for offer in offers for key in _keys_in_use(offer)}
        return Narrowing(
            conditions, sorted({key for offer in offers for key in offer.item["assets"] if "." not in key} - used)
        )

    def offers_among(self, items: Iterable[Item], year: int | None = None) -> list[CatalogScene]:
        """The scenes that meet the area, by date."""
        found: dict[SceneName, CatalogScene] = {}
        for item in items:
            offer = self.offer_of(item)
            is_in_year = year is None or self.months.year_of(offer.name.date) == year
            if offer.name in found:  # USGS has one item for reflectance and one for temperature
                earlier = found[offer.name].item
                earlier["assets"] = item["assets"] | earlier["assets"]
            elif is_in_year and not offer.name.unsupported and (self.area is None or meets(item, self.area)):
                found[offer.name] = offer
        return sorted(found.values(), key=lambda offer: (offer.name.date, offer.name.id))


@dataclass
class YearlySearch:
    """A search for each year, collection and box, whose results can outlive a run that fails."""

    searcher: CatalogSearch
    collections: Sequence[str]
    query: SceneQuery
    results: dict[str, list[Item]] = field(default_factory=dict)
    """The searches that are done, by what they asked for."""

    def offers_of(self, year: int) -> list[CatalogScene]:
        assert self.query.area is not None
        items: list[Item] = []
        refusals = []
        for collection in self.collections:
            try:
                for box in boxes_around(self.query.area.shape):
                    items += self._items(collection, box, self._period(collection, year))
            except RefusedSearchError as error:
                refusals.append(error)
        # Of a catalogue that is not known, every usual name of a collection is tried.
        if refusals and (len(refusals) == len(self.collections) or not self.searcher.catalog.is_guessed):
            raise refusals[0]
        return self.query.offers_among(items, year)

    def _period(self, collection: str, year: int) -> str:
        others = self.searcher.catalog.others
        is_annual = any(collection in others[name] for name in others if SENSORS[name].is_annual)
        return period(*(ALL_MONTHS if is_annual else self.query.months).span(year))

    def _items(self, collection: str, box: tuple[float, float, float, float], span: str) -> list[Item]:
        question = f"{collection} {box} {span}"
        if question not in self.results:
            self.results[question] = self.searcher.items(collection, box, span, self.query.shrink, self.query.narrow)
        return self.results[question]

    def tell_if_narrowed(self) -> None:
        if self.searcher.was_narrowed:
            inform("The search was long, so the catalogue itself left out scenes by max_cloud=, path_rows= or tiers=.")
