"""The ``design`` command."""

from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from lulcnet.accuracy.change_classes import CHANGE_CLASSES, ChangeClasses, recognise_klhk
from lulcnet.accuracy.design import qgis_forms
from lulcnet.accuracy.design.chips import Chips, chip_name
from lulcnet.accuracy.design.folder import KEY_FILE
from lulcnet.accuracy.design.pages import interpreter_pages
from lulcnet.accuracy.design.points import Point, draw_pixels, grid_pixels, numbered
from lulcnet.accuracy.design.rounds import LabelledSample, next_round
from lulcnet.accuracy.design.settings import DesignSettings
from lulcnet.accuracy.design.shifting import CirclePlacer
from lulcnet.accuracy.design.strata import Population, Strata, sample_sizes
from lulcnet.accuracy.groupings import Grouping, Label, MapClasses, groups_at, in_unit, labels_of
from lulcnet.accuracy.interpretation.page import FOLDER
from lulcnet.errors import InputError, suggestion
from lulcnet.execution.runner import Runner
from lulcnet.geo.ground import radius_of
from lulcnet.io.csv_writing import write_csv
from lulcnet.io.raster_files import read_header
from lulcnet.io.raster_search import find_rasters
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.provenance.identity import input_identity
from lulcnet.series.imagery import Imagery, open_imagery
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import EXECUTION_KEYS, to_json
from lulcnet.storage.locations import Location

DEFAULT_RADIUS: dict[Any, float] = {"change": radius_of(6.25), "grid": 200}
MAX_SHOWN = 60
JOB = "design"


def design(settings: DesignSettings) -> Path:
    """Draw a probability sample for interpreters to label, and measure its strata.

    Interpreters label it on their pages in the folder interpret, or in sample.gpkg with QGIS.
    Then give their labels to 'lulcnet assess'.

    Example:
        lulcnet design maps=collection years=2024 features=features hide_map=true out=design
    """
    if settings.strata == "grid" and (settings.shift or settings.samples or settings.size):
        raise InputError("strata=grid is set by spacing= alone. Leave out size=, shift= and samples=.")
    if isinstance(settings.strata, Location) and not settings.strata.exists() and "*" not in str(settings.strata):
        hint = suggestion(settings.strata, ["class", "change", "slope", "random", "grid"])
        raise InputError(f"strata={settings.strata} is neither a raster nor a kind of strata. {hint}")
    runner = Runner(settings)
    imagery = open_imagery(settings.features) if settings.features else None
    maps = open_maps(settings.maps, runner, years=settings.years)
    maps = replace(maps, legend=recognise_klhk(maps.legend))
    with open_output(settings, JOB) as output:
        output.details |= {"legend": maps.legend.as_json(), "grid": maps.grid.as_json()}
        files = _Files(output, _fingerprint(settings, maps, imagery))
        if output.keep(JOB, files.fingerprint):
            inform(f"{settings.out} is up to date.")
        else:
            _draw_and_write(settings, maps, imagery, runner, files)
            output.finish(JOB, files.names)
    return settings.out


@dataclass
class _Files:
    """Writes the files of one design, and remembers their names."""

    output: OutputFolder
    fingerprint: str
    names: list[str] = field(default_factory=list)

    def new(self, name: str) -> AbstractContextManager[Path]:
        self.names.append(name)
        return self.output.file(name, self.fingerprint, JOB)


def _fingerprint(settings: DesignSettings, maps: Maps, imagery: Imagery | None) -> str:
    keys = {name: value for name, value in to_json(settings).items() if name not in EXECUTION_KEYS}
    rasters = [("dem", settings.dem), ("strata", (settings.strata,) if isinstance(settings.strata, Location) else ())]
    return fingerprint_of(
        keys,
        maps.identity,
        imagery and [image.identity for image in imagery.images.values()],
        [read_header(path).identity for name, sources in rasters if sources for path in find_rasters(sources, name)],
        [input_identity(path) for path in (settings.regions, settings.samples) if path],
        FOLDER,  # a design that has no pages yet gets them, and its sample stays
    )


def _draw_and_write(
    settings: DesignSettings, maps: Maps, imagery: Imagery | None, runner: Runner, files: _Files
) -> None:
    radius = DEFAULT_RADIUS.get(settings.strata, 0) if settings.radius is None else settings.radius
    if settings.radius is None and maps.grid.crs is None:
        radius = 0
    population = Population.of(Strata.of(settings, maps, runner), runner)
    earlier = None
    if settings.samples:
        earlier = LabelledSample.read(
            settings.samples, population, _design_id(population), _mapped(population)[-1], runner
        )
        settings = replace(settings, shift=settings.shift or "placement" in earlier.frame.columns)
    points = sorted(_points(settings, population, earlier, radius, runner), key=lambda point: point.id)
    frame = _frame(points, population, settings, radius, runner)
    if earlier:
        frame = _with_earlier_labels(frame, points, earlier)
    places = [(point.id, point.row, point.col) for point in points]
    frame["design"] = _design_id(population) + qgis_forms.digest(places, list(frame.columns), radius, settings.hide_map)
    chips = Chips(imagery, frame, radius) if imagery else None
    _write_sample(files, frame, population, settings.hide_map, radius)
    _write_areas(files, population, points)
    if chips:
        files.names += chips.write(files.output, runner, files.fingerprint, JOB)
    for name, html in interpreter_pages(frame, maps, settings.interpreters, chips is not None).items():
        with files.new(name) as staged:
            staged.write_text(html, "utf-8")
    population.account(runner)
    inform(f"Wrote {len(points):,} points to {settings.out / qgis_forms.SAMPLE}")
    inform(f"Give the interpreters the folder {settings.out / FOLDER}, which has a page for each.")


def _design_id(population: Population) -> str:
    """The start of the column ``design``, which ties a sample to its strata."""
    return "s" + qgis_forms.digest(list(map(population.strata.label, population.groups)), population.pixels.tolist())


def _mapped(population: Population) -> list[Grouping]:
    """What is to be assessed: change, or the classes of each year."""
    maps, kinds = population.strata.maps, population.strata.kinds
    return [kinds] if isinstance(kinds, ChangeClasses) else [MapClasses(maps, year, maps.grid) for year in maps.years]


def _points(
    settings: DesignSettings, population: Population, earlier: LabelledSample | None, radius: float, runner: Runner
) -> list[Point]:
    settled = CirclePlacer(population.strata, population.measure.grid, radius) if settings.shift else None
    if settled:
        notice("shift=true keeps samples off edges, which flatters accuracy and biases areas.")
    if earlier:
        return next_round(earlier, population, settings, settled, runner)
    if settings.strata == "grid":
        return numbered(grid_pixels(population, settings.spacing, settings.seed, runner), settings.seed)
    sizes = sample_sizes(population, settings, runner)
    points = numbered(draw_pixels(population, sizes, settings.seed, runner), settings.seed)
    if settled is None:
        return points
    lost = Counter(population.strata.label(point.group) for point in settled.settle(points))
    if lost:
        short = ", ".join(f"{count} of {label}" for label, count in lost.items())
        notice(f"Some samples could be neither shifted nor replaced, and are left out: {short}.")
    placements = Counter(point.placement for point in settled.points)
    inform(", ".join(f"{count} {placement}" for placement, count in sorted(placements.items())) + ".")
    return settled.points


def _frame(
    points: Sequence[Point], population: Population, settings: DesignSettings, radius: float, runner: Runner
) -> gpd.GeoDataFrame:
    strata, grid, mapped = population.strata, population.measure.grid, _mapped(population)
    is_change, pixels = settings.strata == "change", np.array([(point.row, point.col) for point in points])
    years = [None] if is_change else strata.maps.years
    columns: dict[str, Any] = {"id": [point.id for point in points]}
    if is_change:
        columns |= {"year_from": strata.maps.years[0], "year_to": strata.maps.years[-1]}
    elif len(years) == 1 and years[0]:
        columns["year"] = years[0]
    if strata.regions:
        columns["region"] = [strata.region(point.group) for point in points]
    are_codes = all(isinstance(strata.label(group), int) for group in population.groups)
    columns["stratum"] = qgis_forms.typed_column([strata.label(point.group) for point in points], are_codes)
    for name, grouping in zip(qgis_forms.dated_columns("map", years), mapped, strict=True):
        columns[name] = qgis_forms.typed_column(
            labels_of(grouping, groups_at(grouping, grid, pixels, runner)), not is_change
        )
    for name in qgis_forms.label_columns(settings.interpreters, years):
        columns[name] = qgis_forms.typed_column([None] * len(points), not is_change)
    if settings.strata != "grid":
        columns["cloud"] = False
    columns["comment"] = qgis_forms.typed_column([None] * len(points), False)
    if settings.features:
        columns["chips"] = [chip_name(point.id) for point in points]
    if radius:
        columns["radius_m"] = float(radius)
    if settings.shift:
        columns["placement"] = [point.placement for point in points]
    if settings.samples:
        columns["round"] = [point.round for point in points]
    shapes = gpd.points_from_xy(*(grid.transform @ (pixels[:, 1] + 0.5, pixels[:, 0] + 0.5)))
    return gpd.GeoDataFrame(pd.DataFrame(columns), geometry=shapes, crs=grid.crs.to_wkt() if grid.crs else None)


def _with_earlier_labels(frame: gpd.GeoDataFrame, points: Sequence[Point], earlier: LabelledSample) -> gpd.GeoDataFrame:
    """The interpreters' columns in place of blank ones; blank for each point that is new or has moved."""
    theirs = earlier.frame.set_index("id").drop(index=list(earlier.cloudy))
    theirs = theirs[[name for name in theirs.columns if not qgis_forms.is_design_column(name) and name != "cloud"]]
    theirs = theirs.convert_dtypes().reindex([point.id for point in points]).reset_index(drop=True)
    frame = frame[
        [name for name in frame.columns if qgis_forms.is_design_column(name) or name in (*theirs.columns, "cloud")]
    ]
    blank = [name for name in theirs.columns if theirs[name].isna().all()]
    for name in blank:
        theirs[name] = (
            frame[name] if name in frame.columns else qgis_forms.typed_column([None] * len(points), name != "comment")
        )
    return frame.assign(**{name: theirs[name] for name in theirs.columns})


def _write_sample(files: _Files, frame: gpd.GeoDataFrame, population: Population, hide: bool, radius: float) -> None:
    maps, hidden = (
        population.strata.maps,
        [name for name in frame.columns if hide and qgis_forms.reveals_map_class(name)],
    )
    output, shown = files.output, frame.drop(columns=hidden)
    if qgis_forms.is_being_filled_in(output.folder / qgis_forms.SAMPLE, shown):
        notice(f"{output.folder / qgis_forms.SAMPLE} is this sample with labels in it, so it is left as it is.")
        output.record([qgis_forms.SAMPLE], files.fingerprint, JOB)
        files.names.append(qgis_forms.SAMPLE)
    else:
        with files.new(qgis_forms.SAMPLE) as staged:
            qgis_forms.write_layer(shown, staged)
    classes: dict[Label, str] = {entry.code: f"{entry.code} {entry.name}" for entry in maps.legend.classes}
    if isinstance(population.strata.kinds, ChangeClasses):
        classes = {name: name.replace("_", " ") for name in CHANGE_CLASSES}
    with files.new("sample.qml") as staged:
        staged.write_text(qgis_forms.form_style(list(shown.columns.drop("geometry")), classes), "utf-8")
    if hide:
        key = pd.DataFrame(frame[["id", *hidden, "design"]]).astype(object)
        with files.new(KEY_FILE) as staged:
            write_csv(staged, list(key.columns), key.where(key.notna(), None).to_numpy().tolist())
    if radius:
        with files.new("circles.gpkg") as staged:
            qgis_forms.write_layer(qgis_forms.circles(frame, maps.grid, radius), staged)


def _write_areas(files: _Files, population: Population, points: Sequence[Point]) -> None:
    strata, sizes = population.strata, Counter(point.group for point in points)
    unit, total = in_unit(population.measure, 0)[1], population.areas.sum()
    rows: list[Any] = [
        (strata.label(group), area, pixels, sizes[group], unit, strata.name(group, strata.maps.legend))
        for group, area, pixels in zip(
            population.groups, population.areas.tolist(), population.pixels.tolist(), strict=True
        )
    ]
    with files.new("areas.csv") as staged:
        write_csv(staged, ("stratum", "area", "pixels", "samples", "unit", "name"), rows)
    shown = [[name, f"{area:,.0f}", f"{area / total:.2%}", f"{size:,}"] for _, area, _, size, _, name in rows]
    title = f"The first {MAX_SHOWN} of {len(rows)} strata" if len(rows) > MAX_SHOWN else "Strata"
    show_table(title, ["stratum", f"area, {unit}", "share", "samples"], shown[:MAX_SHOWN])
