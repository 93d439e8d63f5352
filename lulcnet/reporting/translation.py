"""Words, numbers and class names in the page's language."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_args

from lulcnet.legends.legend import Legend, LegendClass
from lulcnet.series.years import Year
from lulcnet.settings.yaml_files import read_yaml
from lulcnet.zonal.language import Language

MISSING = "–"


@cache
def phrases() -> dict[str, list[str]]:
    return dict(read_yaml(Path(__file__).with_name("translations.yaml")))


@dataclass(frozen=True)
class Translator:
    language: Language
    in_hectares: bool = True
    """Maps without a CRS are measured in pixels."""

    def __call__(self, phrase: str, /, **values: Any) -> str:
        return self.template(phrase).format(**values)

    def template(self, phrase: str) -> str:
        return phrases()[phrase][get_args(Language).index(self.language)]

    def number(self, value: float, decimals: int = 0, signed: bool = False) -> str:
        text = f"{abs(value):,.{decimals}f}"
        sign = "" if not round(value, decimals) else "−" if value < 0 else "+" if signed else ""
        return sign + (text.translate(str.maketrans(",.", ".,")) if self.language == "id" else text)

    def size(self, value: float, signed: bool = False) -> str:
        """An area without its unit. A small one keeps decimals, so that it does not read as nothing."""
        value = round(float(value), 6)
        decimals = 0 if abs(value) >= 10 or value.is_integer() else 1 if abs(value) >= 1 else 2
        return self.number(value, decimals, signed)

    @property
    def unit(self) -> str:
        return "ha" if self.in_hectares else self("pixels_unit")

    def area(self, value: float, signed: bool = False) -> str:
        return f"{self.size(value, signed)}\N{NO-BREAK SPACE}{self.unit}"

    def share(self, part: float, whole: float = 1, signed: bool = False) -> str:
        if not whole:
            return MISSING
        percent = 100 * part / whole
        if 0 < percent < 0.05 and not signed:
            return f"<{self.number(0.1, 1)}%"
        return f"{self.number(percent, int(abs(percent) < 1000), signed)}%"

    def name_of(self, entry: LegendClass) -> str:
        return entry.name_id if self.language == "id" and entry.name_id else entry.name

    def class_name(self, legend: Legend, code: int) -> str:
        return self.name_of(legend.by_code[code]) if legend.is_named(code) else self("class_number", code=code)

    def parent_name(self, legend: Legend, code: int) -> str | None:
        """The name of a class's level-1 class, if it has one."""
        parent = legend.by_code[code].parent if code in legend.by_code else None
        if not isinstance(parent, int):
            return parent
        entry = next((entry for entry in legend.parents if entry.code == parent), None)
        return self.name_of(entry) if entry else self.class_name(legend, parent)

    def vegetation_name(self, legend: Legend) -> str:
        """The level-1 name, such as Forest, where that class is just the legend's vegetation."""
        codes = legend.group("vegetation")
        name = self.parent_name(legend, codes[0])
        same = {code for code in legend.by_code if self.parent_name(legend, code) == name}
        return name if name and same == set(codes) else self("vegetation")


def year_span(years: Sequence[Year]) -> str:
    """``1985–2022``, one year, or nothing for a map without a year."""
    return "–".join(str(year) for year in dict.fromkeys([years[0], years[-1]]) if year is not None)
