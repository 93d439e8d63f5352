"""Finds what is wrong with a project before any work starts: each input is opened, but no pixel is read."""

from collections.abc import Callable, Sequence
from typing import Any

from affine import Affine

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.execution.devices import choose_device
from lulcnet.features.bands import SLOPE, TEMPERATURES, band_names
from lulcnet.features.plan import planned_bands
from lulcnet.features.recipes import features_of
from lulcnet.geo.grid import Grid
from lulcnet.io.file_kinds import TABLE_SUFFIXES
from lulcnet.io.manifest import manifest_of
from lulcnet.io.raster_files import read_header
from lulcnet.io.raster_search import expand_paths, find_rasters, is_vector
from lulcnet.io.regions import read_regions
from lulcnet.io.tables import find_column, read_table
from lulcnet.legends.legend import load_legend
from lulcnet.legends.remapping import load_remap, resolve_classes
from lulcnet.legends.themes import theme_of
from lulcnet.models.folder import read_model
from lulcnet.postprocess.chains import load_chain
from lulcnet.project.plan import Stage, naming_section
from lulcnet.sampling.label_columns import label_column
from lulcnet.series.imagery import CLEAR_COUNT
from lulcnet.series.years import open_series
from lulcnet.storage.locations import Location, is_within
from lulcnet.zonal.zones import open_layers

_ANY_GRID = Grid(None, Affine.identity(), 1, 1)
"""Only polygons need the maps' grid to be opened."""


class _Checks:
    def __init__(self, stages: Sequence[Stage]) -> None:
        filters = [stage.settings for stage in stages if stage.command == "filter"]
        self._years = filters[0].years if filters and not any(settings.published for settings in filters) else None
        self._makers = {
            one.settings.out.resolve(): one for stage in stages for one in (stage, stage.preparation) if one
        }

    def _maker(self, path: Location) -> Stage | None:
        """The stage that writes a path, which therefore need not exist yet."""
        return next((stage for out, stage in self._makers.items() if is_within(path, out)), None)

    def _users(self, sources: Sequence[Location]) -> bool:
        return bool(sources) and not any(map(self._maker, sources))

    def check(self, stage: Stage, earlier: Sequence[Stage]) -> None:
        settings = stage.settings
        _check_folder(stage)
        for name, path in stage.inputs:
            maker = self._maker(path)
            if maker is None:
                expand_paths([path], name)
            elif not any(maker is earlier_stage for earlier_stage in (*earlier, stage.preparation)):
                raise InputError(f"{name}={path} is in {maker.folder}/, which the project writes later. Move it.")
        if settings.legend:
            load_legend(settings.legend)
        if settings.scheduler == "local" and settings.device != "auto":
            choose_device(settings.device)
        area = getattr(settings, "area", None)
        if isinstance(area, Location):
            _vectors(area)
        if getattr(settings, "regions", None):
            read_regions(settings.regions, settings.region_field)
        if self._years and (periods := getattr(settings, "periods", None)):
            periods.among(self._years)
        check_stage: Callable[[Any], None] | None = getattr(self, f"_{stage.command}", None)
        if check_stage:
            check_stage(settings)

    def _fetch(self, settings: Any) -> None:
        if settings.area is None:
            raise InputError("There is no area to fetch. Add 'area: FILE' or 'area: [west, south, east, north]'.")

    def _mosaic(self, settings: Any) -> None:
        planned_bands(settings)
        missing = set(self._made_by(settings)) - self._possible(settings)
        if missing:
            remedy = "Give the mosaic a dem, or fetch 'dem: true'" if SLOPE in missing else "Give fetch 'thermal: true'"
            raise InputError(f"The band {join_names(sorted(missing))} cannot be made. {remedy}.")

    def _possible(self, mosaic: Any) -> set[str]:
        fetch = self._maker(mosaic.scenes[0])
        lacking = [*([] if mosaic.dem else [SLOPE]), *(TEMPERATURES if fetch and not fetch.settings.thermal else [])]
        return {*features_of(mosaic), CLEAR_COUNT} - set(lacking)

    def _made_by(self, mosaic: Any) -> list[str]:
        return planned_bands(mosaic, self._possible(mosaic))

    def _need_bands(self, choices: Sequence[str | Location], features: Sequence[Location]) -> None:
        if self._users(features):
            read_header(find_rasters(features, "features")[0])
        elif features and (mosaic := self._maker(features[0])) and mosaic.command == "mosaic":
            made = self._made_by(mosaic.settings)
            names = band_names(choices, made)
            missing = [name for name in names if name not in made]
            if missing:
                raise InputError(
                    f"The mosaic will not have the band {join_names(missing)}. {suggestion(missing[0], made)} "
                    "Or add it to the mosaic's bands."
                )

    def _train(self, settings: Any) -> None:
        if not (settings.labels or settings.stable or settings.samples):
            raise InputError("There is nothing to learn from. Give labels, stable or samples.")
        self._need_bands(settings.bands, settings.features)
        legend = load_legend(settings.legend) if settings.legend else None
        if self._users(settings.stable):
            open_series(settings.stable, "stable", settings.stable_years)
        if legend or not isinstance(settings.remap, str):  # a named one may be in a legend inside the maps
            load_remap(settings.remap, legend)
        for labels in (settings.labels, settings.test, settings.validation):
            if isinstance(labels, tuple) and self._users(labels):
                _check_labels(labels, settings)

    def _infer(self, settings: Any) -> None:
        for checkpoint in settings.checkpoints:
            if self._users([checkpoint]):
                self._need_bands(read_model(checkpoint).band_names, settings.features)

    def _filter(self, settings: Any) -> None:
        load_chain(settings.chain)
        if self._users(settings.maps):
            open_series(settings.maps, "maps", settings.years)
        if self._users(settings.canopy_height):
            open_series(settings.canopy_height, "canopy_height")

    def _stats(self, settings: Any) -> None:
        files = settings.zone_files
        if files and not self._users(files):
            return
        polygons = [path for path in files if is_vector([path])]
        if not polygons:
            open_layers(settings, _ANY_GRID)
        for path in polygons:
            frame = _vectors(path)
            if len(files) == 1 and isinstance(settings.zone_field, str) and settings.zone_field != "fid":
                find_column(frame, (settings.zone_field,), path)

    _deforestation = _compare = _polygons = _burned = _stats  # they take the same zones

    def _assess(self, settings: Any) -> None:
        if not (settings.samples or settings.reference or settings.matrix):
            raise InputError("There is nothing to compare the maps with. Give samples or reference.")
        path = settings.sample_files[0] if len(settings.sample_files) == 1 else None
        if path and path.is_file() and self._users([path]):
            table = read_table(path) if path.suffix.lower() in TABLE_SUFFIXES else _vectors(path)
            for name in (settings.map_field, settings.reference_field, settings.stratum_field, *settings.interpreters):
                if name:
                    find_column(table, (name,), path)
        if self._users(settings.reference):
            open_series(settings.reference, "reference", settings.reference_years)


def _vectors(path: Location) -> Any:
    from lulcnet.io.vectors import read_vectors

    return read_vectors(path)


def _check_labels(sources: Sequence[Location], settings: Any) -> None:
    paths = expand_paths(sources, "labels")
    if not is_vector(paths):
        read_header(find_rasters(sources, "labels")[0])
        return
    frame = _vectors(paths[0])
    values = frame[label_column(frame, settings.label_field, paths[0])].dropna().unique()
    if settings.group_field:
        find_column(frame, (settings.group_field,), paths[0])
    if not settings.stable:  # otherwise the legend is inside those maps
        legend = load_legend(settings.legend) if settings.legend else None
        named = [value for value in values if str(value).strip()]
        classes = resolve_classes(named, legend, settings.remap, str(paths[0]))
        if settings.target is not None and sources == settings.labels:
            theme_of(settings.target, classes.legend, set(classes.codes.values()) - {-1})


def _check_folder(stage: Stage) -> None:
    folder, command = stage.settings.out, stage.command
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, where {command} needs a folder. Move it, or choose another out.")
    owner = manifest_of(folder).get("command", command)
    if owner != command:
        raise InputError(f"{folder} holds the results of 'lulcnet {owner}'. Move it, or choose another out.")


def check_stages(stages: Sequence[Stage], file: Location | None) -> None:
    checks = _Checks(stages)
    for index, stage in enumerate(stages):
        with naming_section(stage.section, file):
            checks.check(stage, stages[:index])
