"""The keys of ``assess``."""

from dataclasses import dataclass

from lulcnet.accuracy.confusion_matrices import Side
from lulcnet.accuracy.design.settings import forest_key
from lulcnet.accuracy.sample_tables import ColumnNames
from lulcnet.accuracy.strata_areas import AreaColumns
from lulcnet.legends.remapping import Remap
from lulcnet.settings.keys import SeriesSettings, key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True, kw_only=True)
class AssessSettings(SeriesSettings):
    samples: Sources | Location | None = key(
        "The labelled sample: the folder or file that design wrote, a file of points, or a table with the columns map "
        "and reference (and optionally stratum, year and region). "
        "A list gives a file from each interpreter, and perhaps the supervisor's.",
        None,
    )
    design: Location | None = key(
        "The folder that design wrote, if the interpreters' files lie neither in it nor beside it.",
        None,
        stored_if_set=True,
    )
    areas: Location | None = key(
        "A table with the columns stratum and area, and optionally pixels. By default, the one that design wrote.", None
    )
    area_fields: AreaColumns = key("The names of the columns of areas=.", AreaColumns(), stored_if_set=True)
    maps: Sources = key("The class maps to assess. They give each point its map class, and each class its area.", ())
    reference: Sources = key(
        "Reference maps. They label the samples or, without samples=, are compared with the maps at every pixel.", ()
    )
    matrix: Location | None = key(
        "A confusion matrix of counts, with the classes' names. Those of ArcGIS and the Orfeo ToolBox are read too.",
        None,
    )
    matrix_rows: Side | None = key(
        "Whether the matrix's rows are the classes of the map or of the reference. By default, what its corner cell or "
        "its margins say, or else the map.",
        None,
        stored_if_set=True,
    )
    reference_years: Years | None = key(
        "Picks years of the reference maps or, where their names hold no year, labels them in order.", None
    )
    remap: Remap = key(
        "Translates the reference's classes to the map's: a table, or klhk. basic merges both into the basic theme's "
        "classes.",
        None,
    )
    map_remap: Remap = key("A table from the map's classes to others, such as {3: forest, 5: forest}.", None)
    regions: Location | None = key("Polygons of regions, each of which gets results of its own.", None)
    region_field: str | None = key("The column that names the regions: of regions=, or else of the samples.", None)
    map_field: str | None = key("The samples' column of map classes, if it is not named map.", None)
    reference_field: str | None = key("The samples' column of reference classes, if it is not named reference.", None)
    stratum_field: str | None = key("The samples' column of strata, if it is not named stratum.", None)
    year_field: str | None = key("The samples' column of years, if it is not named year.", None, stored_if_set=True)
    id_field: str | None = key("The samples' column of IDs, if it is not named id.", None, stored_if_set=True)
    count_field: str | None = key(
        "The column that says how many samples a row stands for, if it is not named count.", None, stored_if_set=True
    )
    interpreter_field: str | None = key(
        "In a table with a row for each interpreter, the column of their names, if not interpreter or email.",
        None,
        stored_if_set=True,
    )
    interpreters: tuple[str, ...] = key("The interpreters' columns, if not interpreter_1, interpreter_2, ...", ())
    change: bool = key("Assess the five classes of forest change from the first year to the last.", False)
    forest: tuple[int, ...] = forest_key()
    radius: float | None = key(
        "Label each point with the majority class of reference= within this many metres.", None, low=0, high=5000
    )

    @property
    def sample_files(self) -> Sources:
        return (self.samples,) if isinstance(self.samples, Location) else self.samples or ()

    @property
    def columns(self) -> ColumnNames:
        return ColumnNames(
            mapped=self.map_field,
            reference=self.reference_field,
            stratum=self.stratum_field,
            region=None if self.regions else self.region_field,
            year=self.year_field,
            count=self.count_field,
            id=self.id_field,
            interpreter=self.interpreter_field,
            interpreters=self.interpreters,
            fallbacks=("class", "label") if self.maps else (),
        )
