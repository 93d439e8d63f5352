"""The ``filter`` command."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from cuda_filters.steps import MAX_YEARS, Canopy
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.messages import collected_notices, notice
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import Pixels, pixel_counts, run_jobs
from lulcnet.outputs.tile_tasks import Job, Product
from lulcnet.postprocess.canopy import CanopyHeights
from lulcnet.postprocess.chain_run import TALLY_KEYS, ChainStep, TileStep, keys_of
from lulcnet.postprocess.chains import Chain, applicable, is_for_burns, load_chain
from lulcnet.postprocess.filter_tables import show_changes, write_tables
from lulcnet.postprocess.filter_work import NODATA, NOT_OBSERVED, FilterWork
from lulcnet.postprocess.hidden_markov import MarkovFilter
from lulcnet.postprocess.published import open_extended
from lulcnet.postprocess.segment_majority import SEGMENTS_PROFILE, Segmenter, images_for
from lulcnet.postprocess.steps import Correct, HiddenMarkov, RemapClasses, SegmentMajority, StepKeys
from lulcnet.series.maps import Maps, map_profile
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import stem_of
from lulcnet.settings.keys import MAPS_HELP, SeriesSettings, key, merge_key, to_json
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR, Name, Sources, Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True, kw_only=True)
class FilterSettings(SeriesSettings):
    maps: Sources = key(f"{MAPS_HELP} Required, unless published= is given.", ())
    chain: Chain = key(
        "The filter steps: a shipped chain (theme, balanced, integrated, collection41, burned or burned_brazil), "
        "a YAML file, or a list of these.",
        (Name("theme"),),
    )
    published: Sources = key(
        "A published series. Its years are written exactly as they are, and the filters read them as the context of "
        "the other years of maps=.",
        (),
        stored_if_set=True,
    )
    keep_years: Years | None = key("Years of maps= that the filters read but never change.", None)
    canopy_height: Sources = key("A raster of canopy height in metres, on any grid, for the canopy step.", ())
    canopy_year: int | None = key(
        "The year of the canopy heights, after which the canopy step changes nothing. By default, the year in the "
        "raster's name.",
        None,
        low=FIRST_YEAR,
        high=LAST_YEAR,
        stored_if_set=True,
    )
    features: Sources = key(
        "Imagery of the maps' years, on any grid. segment_majority segments it, and hidden_markov weighs its band "
        "clear_count.",
        (),
    )
    save_segments: bool = key(
        "Also write the segments of the segment_majority step, as a series under segments/.", False
    )
    merge: bool = merge_key()

    def nested_inputs(self) -> Iterator[tuple[str, Location]]:
        steps = []
        with suppress(InputError), collected_notices():  # the command itself says what is wrong with a chain
            steps = load_chain(self.chain)
        return (("chain", file) for step in steps for file in step.files)


def filter(settings: FilterSettings) -> Path:
    """Clean a series of class maps with a chain of temporal and spatial filters.

    Example:
        lulcnet filter maps=raw chain=theme out=maps
    """
    steps = load_chain(settings.chain)
    runner = Runner(settings)
    maps, keep_years = _open_maps(settings, steps, runner)
    steps = applicable(steps, maps.legend, bool(settings.canopy_height))
    work = _plan_work(steps, maps, keep_years, settings, runner)
    job = _job(work, settings)
    with open_output(settings, "filter") as output:
        output.details["steps"] = [{"step": step.name, **to_json(step)} for step in steps]
        tally = run_jobs(output, runner, [job], "Filtering")[job.name]
        if pixel_counts(output, job.name) is None:  # the first release made some tiles, and counted no drift
            recount = replace(job, name="counts", work=work.count, products=())
            tally = run_jobs(output, runner, [recount], "Measuring the drift")[recount.name]
        write_tables(output, work, tally)
    show_changes(work, tally, settings.out)
    return settings.out


def _open_maps(settings: FilterSettings, steps: Sequence[StepKeys], runner: Runner) -> tuple[Maps, Years]:
    """The maps, and those of their years that must not change."""
    if settings.published:
        maps, published_years = open_extended(settings.published, settings.maps, settings.years, runner)
    elif settings.maps:
        # In a mask of burns that declares no nodata, 0 is unburned and not a gap.
        maps = open_maps(settings.maps, runner, years=settings.years, as_labels=is_for_burns(steps))
        published_years = Years()
    else:
        raise InputError(f"maps= is missing. {MAPS_HELP}")
    years, keep_years = Years.among(maps.years), settings.keep_years
    if len(years) > MAX_YEARS:
        raise InputError(f"The maps have {len(years)} years, over the limit of {MAX_YEARS}. Pick some with years=.")
    if keep_years and not set(keep_years) & set(years):
        raise InputError(f"keep_years={keep_years} names none of the maps' years ({years}). Change it.")
    if not years.are_consecutive:
        notice(f"The years ({years}) are uneven or not consecutive. The filters count maps, not calendar years.")
    return maps, Years.among({*published_years, *(keep_years or ())} & set(years))


def _plan_work(
    steps: Sequence[StepKeys], maps: Maps, keep_years: Years, settings: FilterSettings, runner: Runner
) -> FilterWork:
    if settings.save_segments and not any(isinstance(step, SegmentMajority) for step in steps):
        raise InputError("save_segments=true needs the step segment_majority. Add it to chain=.")
    if settings.canopy_year and not settings.canopy_height:
        raise InputError("canopy_year= is the year of canopy_height=. Give that raster too.")
    heights = None
    if settings.canopy_height:
        heights = CanopyHeights.open(settings.canopy_height, settings.canopy_year, maps.grid)
    work = FilterWork(maps, (), keep_years, heights, PixelAreas.of(maps.grid), settings.save_segments)
    for keys in steps:
        step = _open_step(keys, work, settings, runner)
        work = replace(work, steps=(*work.steps, step), maps=work.maps.able_to_hold(step.named_codes))
    return work


def _open_step(keys: StepKeys, earlier: FilterWork, settings: FilterSettings, runner: Runner) -> ChainStep:
    """A step with the inputs that it needs. `earlier` is the chain up to it."""
    maps = earlier.maps
    if isinstance(keys, SegmentMajority):
        images = images_for(settings.features, maps, settings.years)
        images = {index: image for index, image in images.items() if maps.years[index] not in earlier.keep_years}
        return Segmenter.of(keys, images, maps, runner)
    if isinstance(keys, HiddenMarkov):
        return MarkovFilter.fit(keys, earlier, settings.features, runner)
    # The modules of polygons are imported late, since most chains need no vector libraries.
    if isinstance(keys, Correct):
        from lulcnet.postprocess.corrections import Corrections

        return Corrections.open(keys, len(earlier.steps), maps, earlier.keep_years)
    if isinstance(keys, RemapClasses):
        from lulcnet.postprocess.remap import Remapper

        return Remapper.open(keys, maps)
    if keys.kernel is Canopy and earlier.heights:
        return earlier.heights.up_to_its_year(keys, maps.years)
    return keys


def _job(work: FilterWork, settings: FilterSettings) -> Job:
    maps = work.maps
    stems = tuple(map(stem_of, maps.years))
    products = [Product(stems, map_profile(maps.legend, maps.dtype, maps.nodata), settings.merge)]
    if settings.save_segments:
        products.append(Product(tuple(f"segments/{stem}" for stem in stems), SEGMENTS_PROFILE, settings.merge))
    step_inputs = [step.identity for step in work.steps if isinstance(step, TileStep)]
    rasters = maps.identity, work.heights and work.heights.series.identity, step_inputs
    kept = [at for at, year in enumerate(maps.years) if year in work.keep_years]
    expected = (NOT_OBSERVED,) if maps.nodata_remedy else (NODATA, NOT_OBSERVED)
    return Job(
        name="maps",
        grid=maps.grid,
        work=work,
        inputs=(rasters, [(keys.name, keys) for keys in map(keys_of, work.steps)], kept),
        products=tuple(products),
        tally_keys=TALLY_KEYS,
        halo=work.halo,
        bytes_per_pixel=work.bytes_per_pixel,
        striped=maps.is_striped,
        covers=maps.covers,
        pixels=Pixels("pixels of the maps", len(maps.years), expected=expected, remedy=maps.nodata_remedy),
    )
