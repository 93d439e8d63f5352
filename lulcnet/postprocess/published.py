"""Joins a published collection with the maps of the years that extend it."""

from dataclasses import replace

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import overlap
from lulcnet.legends.legend import Legend, other_meanings
from lulcnet.messages import collected_notices, notice
from lulcnet.postprocess.alignment import check_alignable
from lulcnet.series.class_counts import classes_found
from lulcnet.series.maps import LEGEND_TAG, Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Series, open_series
from lulcnet.settings.values import Sources, Years


def open_extended(published: Sources, sources: Sources, years: Years | None, runner: Runner) -> tuple[Maps, Years]:
    """The published maps with the other years of `sources`, on the published grid, and the published years."""
    with collected_notices():
        series = open_series(published, "published")
    if None in series.layers:
        raise InputError(f"published={join_names(published, 3)} has no years. Put the year in each file's name.")
    old_years = Years.among(series.layers)
    new = _open_new_years(sources, years, old_years, runner)
    has_legend = any(LEGEND_TAG in file.tags for file in series.files)
    old = open_maps(published, runner, "published", legend=None if has_legend or new is None else new.legend)
    if new is None:
        return old, old_years
    both = f"published={join_names(published, 3)} ({old.grid}) and maps={join_names(sources, 3)} ({new.grid})"
    _check_grids(old, new, both)
    is_stored_alike = (old.dtype, old.nodata) == (new.dtype, new.nodata)
    new_classes = () if is_stored_alike else classes_found(new, runner)
    layers = old.series.layers | new.series.layers
    joined = replace(
        old,
        series=Series(old.grid, {year: layers[year] for year in Years.among(layers)}),
        legend=_joint_legend(old.legend, new.legend, both),
    )
    return joined.able_to_hold(new_classes), old_years


def _open_new_years(sources: Sources, years: Years | None, old_years: Years, runner: Runner) -> Maps | None:
    if not sources:
        return None
    with collected_notices():
        found = open_series(sources, "maps", years).layers
    if None in found:
        raise InputError(f"maps={join_names(sources, 3)} has no year. Give it with years=, or in the file's name.")
    if set(found) <= set(old_years):
        notice(f"maps={join_names(sources, 3)} has no year that is not published ({old_years}), so none is added.")
        return None
    absent = Years(year for year in years or () if year not in found and year not in old_years)
    if absent:
        notice(f"maps={join_names(sources, 3)} has nothing in {absent}.")
    maps = open_maps(sources, runner, years=years if set(years or ()) <= set(found) else Years.among(found))
    layers = {year: layer for year, layer in maps.series.layers.items() if year not in old_years}
    return replace(maps, series=Series(maps.grid, layers))


def _check_grids(old: Maps, new: Maps, both: str) -> None:
    check_alignable(old.grid, new.grid, both)
    place = old.grid.place(new.grid)
    if place is None:
        notice(f"{both} are on different grids. The new years are resampled to the published one by nearest neighbour.")
    elif overlap(place, old.grid.whole) != place:
        notice(f"{both} differ in extent. The new years are cut to the published one.")
    elif place != old.grid.whole:
        notice(f"{both} differ in extent. The new years have gaps where they do not reach.")


def _joint_legend(old: Legend, new: Legend, both: str) -> Legend:
    differences = other_meanings(old, new, set(old.by_code) & set(new.by_code))
    if differences:
        raise InputError(
            f"{both} have different legends: in the new years, {differences}. "
            "If the codes mean the same, name the legend with legend=. Otherwise remap the new years first."
        )
    added = [entry for entry in new.classes if entry.code not in old.by_code]
    return replace(old, classes=(*old.classes, *added))
