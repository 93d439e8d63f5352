"""The ``sample`` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.features.bands import band_names
from lulcnet.geo.grid import Grid
from lulcnet.geo.regions import RasterizedRegions, Regions
from lulcnet.io.regions import read_regions
from lulcnet.legends.legend import Legend, load_legend
from lulcnet.legends.remapping import Remap
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sampling import uncertainty
from lulcnet.sampling.labels import Labels
from lulcnet.sampling.open_labels import open_labels
from lulcnet.sampling.random_pixels import MAX_SAMPLES, draw_samples
from lulcnet.sampling.raster_labels import RasterLabels
from lulcnet.sampling.sample_table import FILE, Samples
from lulcnet.sampling.stable_pixels import PER_CLASS, StableLabels, StableSampler
from lulcnet.series.imagery import CLEAR_COUNT, Imagery, open_imagery
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Year
from lulcnet.settings.keys import Settings, features_nodata_key, key
from lulcnet.settings.values import BandName, Sources, Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True, kw_only=True)
class SampleSettings(Settings):
    """The keys that ``train`` shares."""

    features: Sources = key("A folder that mosaic wrote, or your own imagery.", ())
    features_nodata: float | None = features_nodata_key()
    labels: Sources = key(
        "Points, polygons, a table with coordinates, or class rasters, in any CRS. A column year, or start_date and "
        "end_date, says when each label holds.",
        (),
    )
    label_field: str | None = key(
        "The labels' column of classes, as numbers or names, if it is not named class, code or label.", None
    )
    group_field: str | None = key(
        "A column that groups the labels. A group is held out for validation as a whole. By default, each polygon is "
        "a group.",
        None,
    )
    years: Years | None = key("The years to sample. By default, all the years of the features.", None)
    bands: tuple[BandName | Location, ...] = key("A preset or a list of bands; by default all but clear_count.", ())
    per_class: int | None = key(
        f"The most samples of a class in a year and region. By default all, thinned evenly past {MAX_SAMPLES:,}; "
        f"with stable=, {PER_CLASS:,} for the largest class, and for the others by their area.",
        None,
        low=1,
    )
    remap: Remap = key(
        "Changes the labels' classes: basic, a mapping such as {13: 21}, or a table with the columns from and to.", None
    )
    regions: Location | None = key("Polygons of regions, each with samples and a model of its own.", None)
    region_field: str | None = key("The column that names the regions.", None)
    stable: Sources = key(
        "An earlier series of maps. Samples are drawn from its stable pixels, whose class never changes. labels= adds "
        "more samples, and overrules those maps.",
        (),
    )
    stable_years: Years | None = key("Picks years of stable= or, where its names hold none, labels them.", None)
    class_floor: int | None = key(
        "The fewest stable pixels to draw for a class. By default, a fifth of per_class.", None, low=1
    )
    edge: int = key(
        "Stable pixels are drawn at least this many pixels away from the edges of their class.", 1, low=0, high=50
    )
    leave_out: tuple[int, ...] = key("Classes of stable= not to draw, before or after remap=.", (), low=0, high=65_535)
    screen: Literal["none"] | float = key(
        "Drop stable pixels whose spectra vary over the years by more than this many robust standard deviations. none "
        "keeps them all.",
        3.0,
        low=1,
    )


@dataclass(frozen=True, kw_only=True)
class SampleCommandSettings(SampleSettings):
    uncertain: Location | None = key(
        "A folder that infer wrote with confidence=true. The command then proposes the least certain places for "
        "labelling.",
        None,
    )
    count: int = key("With uncertain=: the number of places to propose in each region.", 100, low=1, high=5000)
    spacing: int | None = key(
        "With uncertain=: the least distance between places, in pixels. By default, it follows from count=.",
        None,
        low=1,
    )


def chosen_bands(settings: SampleSettings, imagery: Imagery) -> list[str]:
    return band_names(settings.bands, imagery.first.bands) or [
        name for name in imagery.first.bands if name != CLEAR_COUNT
    ]


def _regions(settings: SampleSettings, grid: Grid) -> tuple[Regions | None, RasterizedRegions | None]:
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


def training_labels(
    settings: SampleSettings, grid: Grid, years: list[Year], runner: Runner, legend: Legend | None = None
) -> Labels:
    """What ``labels=`` and ``stable=`` say, for imagery of this grid and these years.

    `legend` holds unless ``legend=`` is given. It is that of the model which is trained further.
    """
    legend = load_legend(settings.legend) if settings.legend else legend
    if not settings.stable:
        return _given_labels(settings, grid, years, runner, legend)
    maps = open_maps(settings.stable, runner, "stable", settings.stable_years)
    earlier = RasterLabels(maps, join_names(settings.stable, 3), grid, legend, settings.remap, "stable")
    if len(maps.years) == 1:
        notice(f"stable={earlier.name} is one map, so every pixel of it counts as stable.")
    unknown = set(settings.leave_out) - {*maps.legend.by_code, *earlier.legend.by_code}
    if unknown:
        notice(f"leave_out= has the class {join_names(sorted(unknown))}, which stable={earlier.name} lacks.")
    extra = None
    if settings.labels:
        extra = _given_labels(settings, grid, years, runner, earlier.legend)
    return StableLabels(earlier, settings.edge, settings.leave_out, extra)


class PixelSampler:
    """The inputs that the keys of ``sample`` name, opened but not yet read."""

    def __init__(self, settings: SampleSettings, runner: Runner, legend: Legend | None = None) -> None:
        if not settings.features or not (settings.labels or settings.stable):
            raise InputError(
                "Give features= and labels=: the imagery, and the places in it whose class is known. "
                "With no labels, stable= takes them from earlier maps."
            )
        self._settings, self._runner = settings, runner
        self.imagery = open_imagery(settings.features, years=settings.years, nodata=settings.features_nodata)
        self.bands = chosen_bands(settings, self.imagery)
        self.regions, self.region_map = _regions(settings, self.imagery.grid)
        self.labels = training_labels(settings, self.imagery.grid, list(self.imagery.images), runner, legend)

    @property
    def identity(self) -> str:
        images, settings = {year: image.identity for year, image in self.imagery.images.items()}, self._settings
        choices = self.bands, settings.per_class, settings.class_floor, settings.screen, settings.seed
        regions = self.regions and self.regions.as_json()
        return fingerprint_of(images, self.labels.identity, self.labels.legend, regions, choices)

    def draw(self) -> Samples:
        settings, regions = self._settings, self.region_map
        if not isinstance(self.labels, StableLabels):
            return draw_samples(
                self.imagery, self.labels, self.bands, self._runner, settings.per_class, settings.seed, regions
            )
        most = settings.per_class or max(PER_CLASS, settings.class_floor or 0)
        floor, screen = (
            settings.class_floor or max(1, most // 5),
            None if settings.screen == "none" else settings.screen,
        )
        draw = StableSampler(self.imagery, self.labels, self.bands, regions, most, floor, screen, settings.seed)
        return draw.draw(self._runner, settings.per_class)


def sample(settings: SampleCommandSettings) -> Path:
    """Draw training samples: the features of labelled or stable pixels. Or propose places to label next.

    Examples:
        lulcnet sample features=features labels=labels.gpkg label_field=code out=samples
        lulcnet sample features=features stable=collection4 remap=basic out=samples
        lulcnet sample uncertain=raw count=50 out=to_label
    """
    if settings.uncertain:
        return _propose(settings, settings.uncertain)
    sampler = PixelSampler(settings, Runner(settings))
    with open_output(settings, "sample") as output:
        if output.is_current(FILE, sampler.identity):
            inform(f"{settings.out} is up to date.")
            return settings.out
        _refuse_to_replace_labels(settings.out)
        samples = sampler.draw()
        with output.file(FILE, sampler.identity) as staged:
            samples.save(staged)
    rows = [
        [f"{code} {samples.legend.name_of(code)}", f"{len(class_rows):,}", f"{class_rows['group'].nunique():,}"]
        for code, class_rows in samples.table.groupby("class")
    ]
    show_table(f"Wrote {len(samples.table):,} samples to {settings.out / FILE}", ["class", "samples", "places"], rows)
    return settings.out


def _propose(settings: SampleCommandSettings, folder: Location) -> Path:
    if settings.stable:
        raise InputError("uncertain= proposes places and stable= draws samples. Give one of them.")
    runner = Runner(settings)
    maps = open_maps((folder,), runner, "uncertain", settings.years)
    confidence = uncertainty.open_confidence(folder, maps)
    regions, placed = _regions(settings, maps.grid)
    known = _given_labels(settings, maps.grid, maps.years, runner, maps.legend) if settings.labels else None
    spacing = settings.spacing or uncertainty.default_spacing(
        maps, settings.count * (len(regions.names) if regions else 1)
    )
    proposer = uncertainty.UncertaintySampler(maps, confidence, known, placed, settings.count, spacing, settings.seed)
    inputs = maps.identity, confidence.identity, known and known.identity, regions and regions.as_json()
    fingerprint, path = fingerprint_of(inputs, settings.count, spacing, settings.seed), settings.out / uncertainty.FILE
    with open_output(settings, "sample") as output:
        if output.is_current(uncertainty.FILE, fingerprint):
            inform(f"{settings.out} is up to date.")
            return settings.out
        _refuse_to_replace_labels(settings.out)
        places = proposer.propose(runner)
        with output.file(uncertainty.FILE, fingerprint) as staged:
            proposer.save(places, staged)
    inform(f"Wrote {len(places)} places to {path}. Fill in its class column, and give it as labels=.")
    return settings.out


def _refuse_to_replace_labels(out: Path) -> None:
    """Proposals that someone has labelled are theirs, and are never replaced or cleared away."""
    if uncertainty.has_labels(path := out / uncertainty.FILE):
        raise InputError(f"{path} has been labelled, and would be lost. Move it, or choose another out=.")
