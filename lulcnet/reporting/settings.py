"""The keys of the ``report`` command."""

from dataclasses import dataclass

from lulcnet.settings.keys import MAPS_HELP, SeriesSettings, key
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location
from lulcnet.zonal.language import Language


@dataclass(frozen=True, kw_only=True)
class ReportSettings(SeriesSettings):
    project: Location | None = key("A folder that 'run' wrote. It supplies each input below that is not given.", None)
    maps: Sources = key(MAPS_HELP, ())
    features: Sources = key("Mosaics or other imagery, to show beside the map, with their quality layer.", ())
    changes: Sources = key(
        "Folders that 'filter' wrote, or their changes.csv. By default, the one in the folder of maps=.", ()
    )
    stats: Location | None = key("A folder that 'stats' wrote, for the table of zones.", None)
    deforestation: Location | None = key(
        "A folder that 'deforestation' wrote, with its zones if it has any. By default, the loss is computed from the "
        "maps.",
        None,
    )
    accuracy: Location | None = key("A folder that 'assess' wrote, or its accuracy.csv.", None)
    burned: Location | None = key("A folder that 'burned' wrote.", None, stored_if_set=True)
    title: str | None = key("The page's heading.", None)
    note: str | None = key("A short text to show prominently under the heading.", None)
    language: Language = key("en or id, for the class names and the page's own words.", "en")
