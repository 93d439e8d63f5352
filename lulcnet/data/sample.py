"""The ``sample`` command."""

from dataclasses import dataclass
from pathlib import Path

from lulcnet.data.classes import Remap
from lulcnet.data.draw import MOST_SAMPLES, draw_samples
from lulcnet.data.labels import open_labels
from lulcnet.data.samples import FILE, Samples
from lulcnet.errors import InputError
from lulcnet.execution.output import fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.features.bands import band_names
from lulcnet.messages import table, tell
from lulcnet.raster.imagery import CLEAR_COUNT, Imagery, open_imagery
from lulcnet.raster.legend import load_legend
from lulcnet.raster.regions import read_regions
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Name, Sources, Years


@dataclass(frozen=True, kw_only=True)
class SampleSettings(Settings):
    features: Sources = key("A folder that mosaic wrote, or your own imagery.", ())
    labels: Sources = key("Points, polygons, a table with coordinates, or class rasters, in any CRS.", ())
    label_field: str | None = key("The labels' column of classes, as numbers or names.", None)
    group_field: str | None = key("A column whose rows are held out together; by default, each polygon.", None)
    years: Years | None = key("By default, all the years of the features.", None)
    bands: tuple[Name | Path | str, ...] = key("A preset or a list of bands; by default all but clear_count.", ())
    per_class: int | None = key(
        f"The most samples of a class in a year and region. By default all, thinned evenly past {MOST_SAMPLES:,}.",
        None,
        low=1,
    )
    remap: Remap = key("From class to class: basic, {13: 21}, or a table with the columns from and to.", None)
    regions: Path | None = key("Polygons of regions, each with samples and a model of its own.", None)
    region_field: str | None = key("The column that names the regions.", None)


def chosen_bands(settings: SampleSettings, imagery: Imagery) -> list[str]:
    return band_names(settings.bands) or [name for name in imagery.first.bands if name != CLEAR_COUNT]


class Sampler:
    """The inputs that the keys of ``sample`` name, opened but not yet read."""

    def __init__(self, settings: SampleSettings, runner: Runner) -> None:
        if not settings.features or not settings.labels:
            raise InputError("Give features= and labels=: the imagery, and the places in it whose class is known.")
        self._settings, self._runner = settings, runner
        self.imagery = open_imagery(settings.features, years=settings.years)
        self.bands = chosen_bands(settings, self.imagery)
        self.regions = read_regions(settings.regions, settings.region_field) if settings.regions else None
        self.region_map = self.regions.on(self.imagery.grid) if self.regions else None
        if self.region_map:
            self.region_map.check_cover()
        self.labels = open_labels(
            settings.labels,
            self.imagery.grid,
            list(self.imagery.images),
            runner,
            field=settings.label_field,
            group_field=settings.group_field,
            legend=load_legend(settings.legend) if settings.legend else None,
            remap=settings.remap,
        )

    @property
    def identity(self) -> str:
        images = {year: image.identity for year, image in self.imagery.images.items()}
        choices = self.bands, self._settings.per_class, self._settings.seed, self.regions and self.regions.as_json()
        return fingerprint(images, self.labels.identity, self.labels.legend, choices)

    def draw(self) -> Samples:
        per_class, seed = self._settings.per_class, self._settings.seed
        return draw_samples(self.imagery, self.labels, self.bands, self._runner, per_class, seed, self.region_map)


def sample(settings: SampleSettings) -> Path:
    """Draw training samples: the features of labelled pixels.

    Example:
        lulcnet sample features=features labels=labels.gpkg label_field=code out=samples
    """
    sampler = Sampler(settings, Runner(settings))
    with open_output(settings, "sample") as output:
        if output.is_current(FILE, sampler.identity):
            tell(f"{settings.out} is up to date.")
            return settings.out
        samples = sampler.draw()
        with output.file(FILE, sampler.identity) as draft:
            samples.save(draft)
    rows = [
        [f"{code} {samples.legend.name_of(code)}", f"{len(own):,}", f"{own['group'].nunique():,}"]
        for code, own in samples.table.groupby("class")
    ]
    table(f"Wrote {len(samples.table):,} samples to {settings.out / FILE}", ["class", "samples", "places"], rows)
    return settings.out
