"""What the site's page and its pictures for print have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from lulcnet.change.history import provisional_years
from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid
from lulcnet.reporting.charts import Swatch
from lulcnet.reporting.preview import small_grid
from lulcnet.reporting.publishing.boundaries import outlines_of
from lulcnet.reporting.publishing.figures import FigureCounter, ZoneFigures
from lulcnet.reporting.publishing.settings import PublishSettings
from lulcnet.reporting.sections.deforestation import loss_series
from lulcnet.reporting.sections.land_cover import swatches_of
from lulcnet.reporting.totals import Totals
from lulcnet.reporting.translation import Translator
from lulcnet.series.maps import Maps
from lulcnet.settings.values import Years


def years_to_print(settings: PublishSettings, years: Years) -> Years:
    absent = Years.among(set(settings.print_years or ()) - set(years))
    if absent and len(absent) == len(settings.print_years or ()):
        raise InputError(f"print_years= has {absent}, but the maps have {years}. Name some of those.")
    return Years.among(set(settings.print_years or (years[0], years[-1])) & set(years))


@dataclass(frozen=True)
class Content:
    settings: PublishSettings
    counter: FigureCounter
    figures: Sequence[ZoneFigures]
    translator: Translator

    @property
    def maps(self) -> Maps:
        return self.counter.maps

    @property
    def years(self) -> Years:
        return Years.among(self.maps.years)

    @property
    def print_years(self) -> Years:
        return years_to_print(self.settings, self.years)

    @property
    def whole(self) -> ZoneFigures:
        return self.figures[0]

    @property
    def title(self) -> str:
        return self.settings.title or self.translator("title")

    @cached_property
    def grid(self) -> Grid:
        """The maps' own grid or, if north is not up in it, one of the same size in which it is."""
        grid, transform = self.maps.grid, self.maps.grid.transform
        is_upright = transform.a > 0 > transform.e and transform.b == transform.d == 0
        return grid if is_upright or grid.crs is None else small_grid(grid, max(grid.width, grid.height))

    @cached_property
    def swatches(self) -> dict[int, Swatch]:
        """Of the classes that occur, in the legend's order."""
        return swatches_of(Totals(self.maps.years, self.whole.areas, {}), self.maps.legend, self.translator)

    @cached_property
    def outlines(self) -> dict[int, Any]:
        """Of the zones that have figures."""
        outlines = outlines_of(self.counter.zones, self.maps.grid, self.grid)
        return {found.zone: outlines[found.zone] for found in self.figures[1:]}

    @property
    def layer_names(self) -> list[str]:
        return [path.stem.replace("_", " ") for path in self.settings.zone_files]

    @property
    def attribution(self) -> str:
        parts = ("site_credit", self.settings.credit), ("site_licence", self.settings.licence)
        return " · ".join(f"{self.translator(phrase)}: {text}" for phrase, text in parts if text)

    @property
    def projection(self) -> str:
        if not self.translator.in_hectares:
            return ""
        from pyproj import CRS

        return self.translator("site_projection", name=CRS(self.maps.grid.crs).name)

    @cached_property
    def loss(self) -> dict[str, Any] | None:
        """The words of the chart of loss, if the maps have vegetation that can be followed."""
        history, years, translator = self.counter.history, self.years, self.translator
        legend = history.maps.legend if history else None
        vegetation = [code for code in legend.group("vegetation") if code in self.swatches] if legend else []
        if history is None or not vegetation:
            return None
        is_annual, unsure = years.are_consecutive, provisional_years(years, history.from_state)
        rule = "loss_uneven" if not is_annual else "loss_state" if history.from_state else "loss_rule"
        rules = [
            translator("site_vegetation", names="; ".join(self.swatches[code].name for code in vegetation)),
            translator(rule),
            translator("site_hatched") if unsure else "",
        ]
        return {
            "caption": translator("site_loss_by_year" if is_annual else "site_loss_by_period", unit=translator.unit),
            "labels": [str(later) if is_annual else f"{earlier}–{later}" for earlier, later in pairwise(years)],
            "series": loss_series(translator),
            "provisional": sorted(years.index(year) - 1 for year in unsure),
            "vegetation": vegetation,
            "vegetation_name": translator.vegetation_name(history.maps.legend),
            "rules": " ".join(filter(None, rules)),
        }
