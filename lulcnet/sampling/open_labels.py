"""Opens ``labels=``, of whichever kind."""

from collections.abc import Sequence

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Grid
from lulcnet.io.raster_search import expand_paths, is_vector
from lulcnet.legends.legend import NEUTRAL, Legend
from lulcnet.legends.remapping import Remap
from lulcnet.messages import notice
from lulcnet.sampling.labels import Labels
from lulcnet.sampling.raster_labels import RasterLabels
from lulcnet.sampling.vector_labels import VectorLabels
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Sources


def open_labels(
    sources: Sources,
    grid: Grid,
    years: Sequence[Year],
    runner: Runner,
    *,
    key: str = "labels",
    field: str | None = None,
    group_field: str | None = None,
    legend: Legend | None = None,
    remap: Remap = None,
) -> Labels:
    """Points, polygons, a table with coordinates, or class rasters, for imagery of this grid and these years."""
    paths, name = expand_paths(sources, key), join_names(sources, 3)
    if is_vector(paths):
        return VectorLabels(paths[0], grid, field, group_field, legend, remap)
    if all(is_vector([path]) for path in paths):
        raise InputError(f"{key}={name} names {len(paths)} files of points or polygons. Merge them into one.")
    # Classes that were numbered for an earlier model must not be taken for MapBiomas Indonesia's.
    neutral = legend if legend and legend.name == NEUTRAL and legend.classes else None
    maps = open_maps(sources, runner, key, as_labels=True, legend=neutral)
    labels = RasterLabels(maps, name, grid, legend, remap, key)
    tags = {tag for file in maps.series.files for tag in file.nodata} - {None}
    labels.may_hide_a_class = runner.settings.nodata is None and bool(tags)
    if runner.settings.nodata is None and 1 in tags:
        notice(f"{name} declares 1 as nodata, so those pixels have no label. If 1 is a class, give nodata=none.")
    if labels.years and len(labels.years) == 1 and not labels.years & set(years):
        notice(f"{name} is of {maps.years[0]}, a year that the features lack, so it labels all of theirs.")
        labels.years = None
    return labels
