"""The keys of the ``publish`` command."""

from dataclasses import dataclass, replace
from pathlib import PurePath

from lulcnet.io.manifest import settings_of
from lulcnet.messages import notice
from lulcnet.reporting.inputs import resolve_inputs
from lulcnet.reporting.settings import ReportSettings
from lulcnet.settings.keys import key
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location
from lulcnet.zonal.zones import ZoneSettings


@dataclass(frozen=True, kw_only=True)
class PublishSettings(ReportSettings, ZoneSettings):
    zones: tuple[Location, ...] | Location | None = key(
        "One or two files of zones, for the boundaries and the zone picker. By default, those that stats= or "
        "deforestation= were counted in.",
        None,
    )
    credit: str | None = key("Who made the maps, as they wish to be named.", None)
    licence: str | None = key("The maps' licence, best as an SPDX name such as CC-BY-4.0.", None, stored_as="license")
    print_years: Years | None = key("The years that get a map for print. By default, the first and the last.", None)


def _find(location: Location, folder: Location) -> Location | None:
    """A file that a folder's keys name: where it was or, in a project that has moved, where it now lies."""
    parts = PurePath(str(location)).parts
    endings = ["/".join(parts[start:]) for start in range(PurePath(str(location)).is_absolute(), len(parts))]
    project = folder.resolve().parent
    places = [location, *(root / ending for ending in endings for root in (project, project.parent))]
    return next((place for place in places if place.exists()), None)


def _with_stored_zones(settings: PublishSettings) -> PublishSettings:
    for table in filter(None, (settings.stats, settings.deforestation)):
        stored = settings_of(table.parent)
        keys = {name: stored[name] for name in ("zones", "zone_field", "zone_names") if stored.get(name)}
        if "zones" not in keys:
            continue
        earlier = parse(ZoneSettings, [ConfigValue(keys | {"maps": [], "out": settings.out})])
        zones, names = (
            [_find(path, table.parent) for path in paths] for paths in (earlier.zone_files, earlier.zone_name_files)
        )
        if all([*zones, *names]):
            found = tuple(filter(None, zones)), tuple(filter(None, names))
            return replace(settings, zones=found[0], zone_field=earlier.zone_field, zone_names=found[1])
        notice(f"The zones of {table.parent} ({keys['zones']}) are not found. Give them as zones=.")
    return settings


def resolve_site_inputs(settings: PublishSettings) -> PublishSettings:
    """The settings with every input filled in."""
    settings = resolve_inputs(settings, "publish")
    return settings if settings.zones else _with_stored_zones(settings)
