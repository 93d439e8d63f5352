"""The ``sample`` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from lulcnet.data import uncertain
from lulcnet.data.classes import Remap
from lulcnet.data.draw import MOST_SAMPLES, draw_samples
from lulcnet.data.labels import Labels, RasterLabels, open_labels
from lulcnet.data.samples import FILE, Samples
from lulcnet.data.stable import PER_CLASS, StableDraw, StableLabels
from lulcnet.errors import InputError, listing
from lulcnet.execution.output import fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.execution.survey import open_maps
from lulcnet.features.bands import band_names
from lulcnet.messages import notice, table, tell
from lulcnet.raster.grid import Grid
from lulcnet.raster.imagery import CLEAR_COUNT, Imagery, open_imagery
from lulcnet.raster.legend import Legend, load_legend
from lulcnet.raster.regions import RegionMap, Regions, read_regions
from lulcnet.raster.series import Year
from lulcnet.settings.keys import Settings, features_nodata_key, key
from lulcnet.settings.values import BandName, Sources, Years


@dataclass(frozen=True, kw_only=True)
class SampleSettings(Settings):
    """The keys that ``train`` shares."""

    features: Sources = key("A folder that mosaic wrote, or your own imagery.", ())
    features_nodata: float | None = features_nodata_key()
    labels: Sources = key("Points, polygons, a table with coordinates, or class rasters, in any CRS.", ())
    label_field: str | None = key("The labels' column of classes, as numbers or names.", None)
    group_field: str | None = key("A column whose rows are held out together; by default, each polygon.", None)
    years: Years | None = key("By default, all the years of the features.", None)
    bands: tuple[BandName | Path, ...] = key("A preset or a list of bands; by default all but clear_count.", ())
    per_class: int | None = key(
        f"The most samples of a class in a year and region. By default all, thinned evenly past {MOST_SAMPLES:,}; "
        f"with stable=, {PER_CLASS:,} for the largest class, and for the others by their area.",
        None,
        low=1,
    )
    remap: Remap = key("From class to class: basic, {13: 21}, or a table with the columns from and to.", None)
    regions: Path | None = key("Polygons of regions, each with samples and a model of its own.", None)
    region_field: str | None = key("The column that names the regions.", None)
    stable: Sources = key("An earlier map series, to sample where the class never changes. labels= adds to it.", ())
    stable_years: Years | None = key("Picks years of stable= or, where its names hold none, labels them.", None)
    class_floor: int | None = key("The fewest stable places of a class; by default a fifth of per_class.", None, low=1)
    edge: int = key("Pixels by which stable places keep away from class edges.", 1, low=0, high=50)
    leave_out: tuple[int, ...] = key("Classes of stable= that are not drawn.", (), low=0, high=65_535)
    screen: Literal["none"] | float = key(
        "Drops stable places whose spectra stray by more robust deviations than this; or none.", 3.0, low=1
    )


@dataclass(frozen=True, kw_only=True)
class SampleCommandSettings(SampleSettings):
    uncertain: Path | None = key("What infer wrote with confidence=true: propose places to label next.", None)
    count: int = key("With uncertain=, the places to propose in each region.", 100, low=1, high=5000)
    spacing: int | None = key("With uncertain=, the fewest pixels between places; by default from count.", None, low=1)


def chosen_bands(settings: SampleSettings, imagery: Imagery) -> list[str]:
    return band_names(settings.bands, imagery.first.bands) or [
        name for name in imagery.first.bands if name != CLEAR_COUNT
    ]


def _regions(settings: SampleSettings, grid: Grid) -> tuple[Regions | None, RegionMap | None]:
    if settings.regions is None:
        return None, None
    regions = read_regions(settings.regions, settings.region_field)
    placed = regions.on(grid)
    placed.check_cover()
    return regions, placed


def _given_labels(
    settings: SampleSettings, grid: Grid, years: list[Year], runner: Runner, legend: Legend | None
) -> Labels:
    return open_labels(
        settings.labels,
        grid,
        years,
        runner,
        field=settings.label_field,
        group_field=settings.group_field,
        legend=legend,
        remap=settings.remap,
    )


def training_labels(settings: SampleSettings, grid: Grid, years: list[Year], runner: Runner) -> Labels:
    """What ``labels=`` and ``stable=`` say, for imagery of this grid and these years."""
    legend = load_legend(settings.legend) if settings.legend else None
    if not settings.stable:
        return _given_labels(settings, grid, years, runner, legend)
    maps = open_maps(settings.stable, runner, "stable", settings.stable_years)
    earlier = RasterLabels(maps, listing(settings.stable, 3), grid, legend, settings.remap, "stable")
    if len(maps.years) == 1:
        notice(f"stable={earlier.name} is one map, so every pixel of it counts as stable.")
    extra = None
    if settings.labels:
        extra = _given_labels(settings, grid, years, runner, earlier.legend)
    return StableLabels(earlier, settings.edge, settings.leave_out, extra)


class Sampler:
    """The inputs that the keys of ``sample`` name, opened but not yet read."""

    def __init__(self, settings: SampleSettings, runner: Runner) -> None:
        if not settings.features or not (settings.labels or settings.stable):
            raise InputError(
                "Give features= and labels=: the imagery, and the places in it whose class is known. "
                "With no labels, stable= takes them from earlier maps."
            )
        self._settings, self._runner = settings, runner
        self.imagery = open_imagery(settings.features, years=settings.years, nodata=settings.features_nodata)
        self.bands = chosen_bands(settings, self.imagery)
        self.regions, self.region_map = _regions(settings, self.imagery.grid)
        self.labels = training_labels(settings, self.imagery.grid, list(self.imagery.images), runner)

    @property
    def identity(self) -> str:
        images, own = {year: image.identity for year, image in self.imagery.images.items()}, self._settings
        choices = self.bands, own.per_class, own.class_floor, own.screen, own.seed
        regions = self.regions and self.regions.as_json()
        return fingerprint(images, self.labels.identity, self.labels.legend, regions, choices)

    def draw(self) -> Samples:
        own, regions = self._settings, self.region_map
        if not isinstance(self.labels, StableLabels):
            return draw_samples(self.imagery, self.labels, self.bands, self._runner, own.per_class, own.seed, regions)
        most = own.per_class or max(PER_CLASS, own.class_floor or 0)
        floor, screen = own.class_floor or max(1, most // 5), None if own.screen == "none" else own.screen
        draw = StableDraw(self.imagery, self.labels, self.bands, regions, most, floor, screen, own.seed)
        return draw.draw(self._runner, own.per_class)


def sample(settings: SampleCommandSettings) -> Path:
    """Draw training samples: the features of labelled or stable pixels. Or propose places to label next.

    Examples:
        lulcnet sample features=features labels=labels.gpkg label_field=code out=samples
        lulcnet sample features=features stable=collection4 remap=basic out=samples
        lulcnet sample uncertain=raw count=50 out=to_label
    """
    if settings.uncertain:
        return _propose(settings, settings.uncertain)
    sampler = Sampler(settings, Runner(settings))
    with open_output(settings, "sample") as output:
        if output.is_current(FILE, sampler.identity):
            tell(f"{settings.out} is up to date.")
            return settings.out
        _spare_labelling(settings.out)
        samples = sampler.draw()
        with output.file(FILE, sampler.identity) as draft:
            samples.save(draft)
    rows = [
        [f"{code} {samples.legend.name_of(code)}", f"{len(own):,}", f"{own['group'].nunique():,}"]
        for code, own in samples.table.groupby("class")
    ]
    table(f"Wrote {len(samples.table):,} samples to {settings.out / FILE}", ["class", "samples", "places"], rows)
    return settings.out


def _propose(settings: SampleCommandSettings, folder: Path) -> Path:
    if settings.stable:
        raise InputError("uncertain= proposes places and stable= draws samples. Give one of them.")
    runner = Runner(settings)
    maps = open_maps((folder,), runner, "uncertain", settings.years)
    confidence = uncertain.open_confidence(folder, maps)
    regions, placed = _regions(settings, maps.grid)
    known = _given_labels(settings, maps.grid, maps.years, runner, maps.legend) if settings.labels else None
    spacing = settings.spacing or uncertain.usual_spacing(maps, settings.count * (len(regions.names) if regions else 1))
    proposer = uncertain.Proposer(maps, confidence, known, placed, settings.count, spacing, settings.seed)
    inputs = maps.identity, confidence.identity, known and known.identity, regions and regions.as_json()
    mark, path = fingerprint(inputs, settings.count, spacing, settings.seed), settings.out / uncertain.FILE
    with open_output(settings, "sample") as output:
        if output.is_current(uncertain.FILE, mark):
            tell(f"{settings.out} is up to date.")
            return settings.out
        _spare_labelling(settings.out)
        places = proposer.propose(runner)
        with output.file(uncertain.FILE, mark) as draft:
            proposer.save(places, draft)
    tell(f"Wrote {len(places)} places to {path}. Fill in its class column, and give it as labels=.")
    return settings.out


def _spare_labelling(out: Path) -> None:
    """Proposals that someone has labelled are theirs, and are never replaced or cleared away."""
    if uncertain.has_labels(path := out / uncertain.FILE):
        raise InputError(f"{path} has been labelled, and would be lost. Move it, or choose another out=.")
