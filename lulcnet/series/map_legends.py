"""The legend of a series of class maps, and checks that the files agree with it."""

from collections.abc import Collection
from contextlib import suppress

from lulcnet.errors import InputError
from lulcnet.legends.legend import (
    DEFAULT,
    Legend,
    choose_legend,
    embedded_legend,
    load_legend,
    other_meanings,
    renamed_classes,
)
from lulcnet.messages import collected_notices, inform, notice
from lulcnet.provenance.sidecars import AUXILIARY, beside
from lulcnet.series.maps import LEGEND_TAG
from lulcnet.series.years import Series


def legend_inside(series: Series, what: str) -> Legend | None:
    """The legend of the first file that has one. Files with the codes of another scheme are refused."""
    by_text = {file.tags[LEGEND_TAG]: file.path for file in series.files if LEGEND_TAG in file.tags}
    legends = [(embedded_legend(text, path), path) for text, path in by_text.items()]
    for other, path in legends[1:]:
        first, first_path = legends[0]
        shared = [code for code in first.by_code if first.is_named(code) and other.is_named(code)]
        renamed = renamed_classes(first, other, shared)
        fault = f"{what} mixes two legends: in {path}, {other_meanings(first, other, shared)} as in {first_path}."
        if 2 * len(renamed) > len(shared):
            raise InputError(f"{fault} Give maps of one legend or, if their codes do agree, name it with legend=.")
        if renamed:
            notice(f"{fault} The names of the first are used.")
    return legends[0][0] if legends else None


def settle_legend(series: Series, given: Legend | None, found: set[int], what: str, remedy: str | None) -> Legend:
    """The legend for maps with the classes `found`. The user is told if it had to be guessed."""
    chosen = choose_legend(given, found, what, remedy)
    if given is None and not remedy:
        if chosen.name == DEFAULT:
            earlier = f" For Collections 1 to 4, where class 13 is natural, give legend={DEFAULT}_1_to_4."
            taken = f"{what} has no legend of its own, so that of MapBiomas Indonesia's Collection 4.1 is taken."
            inform(taken + earlier * (13 in found))
        _note_names_beside(series, chosen, found)
    return chosen


def _note_names_beside(series: Series, legend: Legend, found: Collection[int]) -> None:
    """A GIS keeps class names beside a raster. They have no groups, so they do not replace the legend unasked."""
    path = series.files[0].path
    for file in beside(path, (), (AUXILIARY, ".vat.dbf")):
        names = None
        with suppress(InputError), collected_notices():
            names = load_legend(file)
        if names is None:
            continue
        renamed = other_meanings(legend, names, found)
        if renamed or any(names.is_named(code) and not legend.is_named(code) for code in found):
            example = f" ({renamed})" if renamed else ""
            notice(f"{path} has class names of its own, which are not used{example}. For those, give legend={file}.")
            return


def note_nodata_class(series: Series, legend: Legend) -> None:
    """Warn if the nodata value is also a class, since that class would be dropped unnoticed."""
    classes = set(legend.by_code) - set(legend.group("not_observed"))
    pieces = (piece for layer in series.layers.values() for piece in layer.pieces)
    piece = next((piece for piece in pieces if piece.nodata in classes), None)
    if piece:
        code = int(piece.nodata or 0)
        notice(
            f"In {piece.file.path}, {code} marks missing data, but it is also the class {legend.name_of(code)}. "
            "Those pixels count as gaps; nodata=none keeps them as that class."
        )
