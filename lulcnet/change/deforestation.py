"""The ``deforestation`` command."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from cuda_filters import change
from lulcnet.change.class_groups import check_secondary, with_groups_overridden
from lulcnet.change.history import VegetationHistory, reason_unsuitable
from lulcnet.change.legends import ANNUAL, CUMULATIVE, SECONDARY
from lulcnet.change.losses import accounts_for_every_loss
from lulcnet.change.summaries import describe_rules, notice_rules, show_totals, show_zones
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.io.band import Band
from lulcnet.io.raster_writing import Profile
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.tile_tasks import Job, Product
from lulcnet.series.maps import map_profile
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import key, merge_key
from lulcnet.zonal.counting import KEYS
from lulcnet.zonal.gaps import map_pixels
from lulcnet.zonal.language import Language, class_name, language_key
from lulcnet.zonal.writing import Writer, write_tables
from lulcnet.zonal.zone_counts import ZoneCounter, ZoneCounts
from lulcnet.zonal.zones import ZoneSettings, open_zones

TOTALS, BY_ZONE, WORKBOOK = "deforestation.csv", "zones.csv", "deforestation.xlsx"
WHOLE_MAP_FILES = TOTALS, "loss.csv", "rates.csv"
ZONE_FILES = BY_ZONE, "loss_by_zone.csv", "rates_by_zone.csv"


@dataclass(frozen=True, kw_only=True)
class DeforestationSettings(ZoneSettings):
    vegetation: tuple[int, ...] = key("The classes whose loss counts, such as [1,2,3]; by default the legend's.", ())
    anthropic: tuple[int, ...] = key(
        "The classes of human use that vegetation is lost to. By default, the legend's or, if vegetation= is given, "
        "all other classes.",
        (),
    )
    secondary: tuple[int, ...] | None = key(
        "The classes of vegetation that are secondary even in the first map. By default, those that the legend calls "
        "so, such as KLHK's secondary forests; [] for none.",
        None,
        stored_if_set=True,
    )
    history: Literal["maps", "state"] = key(
        "How the years before a change are judged. state uses the last state that was confirmed for the pixel, so two "
        "years of human use are always a loss. maps is MapBiomas Brazil's rule: it needs two mapped years of "
        "vegetation just before, and so misses a clearing in the second year or after a noisy year.",
        "state",
    )
    merge: bool = merge_key()
    workbook: bool = key(f"Write {WORKBOOK} beside the CSV files.", True, stored_if_set=True)
    language: Language = language_key()


def deforestation(settings: DeforestationSettings) -> Path:
    """Map the annual and cumulative loss of vegetation, and secondary vegetation with its age.

    Tables give the yearly rates, and the classes that replaced the vegetation.
    For a chart and a map of the loss, give the result to 'lulcnet report' as deforestation=.

    Example:
        lulcnet deforestation maps=collection zones=districts.gpkg zone_field=name out=deforestation
    """
    runner = Runner(settings)
    history = open_history(settings, runner)
    job, maps = _maps_job(history, settings), history.maps
    by_zone = ZoneCounter(maps, history.areas, open_zones(settings, maps.grid), history.count)
    # A job of its own, so that other zones need no new maps.
    zone_inputs = job.inputs, by_zone.zones.identity, "with losses"
    jobs = [job, by_zone.job("zones", zone_inputs, history.bytes_per_pixel, settings)] if settings.zones else [job]
    with open_output(settings, "deforestation") as output:
        output.check_free([*WHOLE_MAP_FILES, *(ZONE_FILES if settings.zones else ()), *[WORKBOOK] * settings.workbook])
        output.details["legend"] = maps.legend.name
        output.details["vegetation_classes"] = list(maps.legend.group("vegetation"))
        output.details["anthropic_classes"] = list(maps.legend.group("anthropic"))
        output.details["secondary_classes"] = list(history.secondary)
        tallies = run_jobs(output, runner, jobs, "Following vegetation")
        totals = tallies[job.name]
        if not len(totals):
            raise InputError(f"maps={join_names(settings.maps, 3)} holds only gaps. Check the maps and nodata=.")
        if not accounts_for_every_loss(totals):  # the first release counted only the classes
            totals = history.count_whole_map(runner)
        counts = [ZoneCounts(totals, {0: ()}, ())]
        counts += [by_zone.counts(tallies["zones"], settings)] if settings.zones else []
        fingerprint = counts[-1].fingerprint([item.inputs for item in jobs], settings.language)
        write_tables(output, _writers(counts, history, settings), fingerprint, runner)
    show_totals(totals, history, settings.out, settings.language)
    if settings.zones:
        show_zones(counts[-1], history, settings.out / BY_ZONE)
    return settings.out


def open_history(settings: DeforestationSettings, runner: Runner) -> VegetationHistory:
    """The maps with the rules that the keys ask for."""
    maps = open_maps(settings.maps, runner, years=settings.years)
    given = maps.legend
    maps = replace(maps, legend=with_groups_overridden(given, settings.vegetation, settings.anthropic))
    reason = reason_unsuitable(maps)
    if reason:
        raise InputError(f"maps={join_names(settings.maps, 3)} {reason}")
    check_secondary(maps.legend, settings.secondary or ())
    if settings.vegetation and not settings.anthropic and not given.group("water"):
        notice("Every other class counts as anthropic, water too. To leave some out, list the rest in anthropic=.")
    history = VegetationHistory.of(maps, settings.history == "state", settings.secondary)
    inform(describe_rules(history))
    notice_rules(history, is_legend_chosen=bool(settings.legend or settings.vegetation or settings.anthropic))
    return history


def _maps_job(history: VegetationHistory, settings: DeforestationSettings) -> Job:
    maps = history.maps
    # MapBiomas Brazil's rules give the same maps as in the first release, whose folders so stay up to date.
    corrections = [{"secondary": history.secondary}] if history.from_state or history.secondary else []
    return Job(
        name="deforestation",
        grid=maps.grid,
        work=history,
        inputs=(maps.identity, settings.history, *corrections),
        products=tuple(
            Product(tuple(f"{folder}/{year}" for year in maps.years), profile, settings.merge)
            for folder, profile in zip(change.History._fields, _profiles(), strict=True)
        ),
        tally_keys=KEYS,
        bytes_per_pixel=history.bytes_per_pixel,
        striped=maps.is_striped,
        covers=maps.covers,
        pixels=map_pixels("pixels of the maps, with their gaps filled", maps),
    )


def _writers(
    counts: list[ZoneCounts], history: VegetationHistory, settings: DeforestationSettings
) -> dict[str, Writer]:
    """By file name, the slowest first. `counts` are the whole map's and perhaps the zones'."""
    from lulcnet.change.loss_tables import NOTES, LossTables

    language, legend = settings.language, history.maps.legend
    tables = [LossTables(part, history, language) for part in counts]
    writers: dict[str, Writer] = {}
    if settings.workbook:
        from lulcnet.zonal.sheets import common_notes
        from lulcnet.zonal.workbook import write_workbook

        notes = [
            ("Vegetation", "; ".join(class_name(legend, code, language) for code in legend.group("vegetation"))),
            ("Secondary from the start", "; ".join(class_name(legend, code, language) for code in history.secondary)),
            ("Rule", f"history={settings.history}"),
            *NOTES,
            *common_notes(settings, history.areas, legend),
        ]
        sheets = [sheet for table in tables for sheet in table.sheets()]
        notes = [note for note in notes if note[1]]
        writers[WORKBOOK] = partial(write_workbook, sheets=sheets, legend=legend, notes=notes, language=language)
    for table, names in zip(tables, (WHOLE_MAP_FILES, ZONE_FILES), strict=False):
        writers |= table.writers(*names)
    return writers


def _profiles() -> list[Profile]:
    def green(age: int) -> tuple[int, int, int, int]:
        share = min(age, 30) / 30
        return round(200 - 200 * share), round(235 - 165 * share), round(130 - 95 * share), 255

    colours = {0: (240, 240, 240, 255), change.UNOBSERVED: (255, 255, 255, 0)}
    ages = Profile("uint8", change.UNOBSERVED, (Band("age"),), colours={a: green(a) for a in range(256)} | colours)
    masks = [map_profile(legend, "uint8", change.UNOBSERVED) for legend in (CUMULATIVE, SECONDARY)]
    return [map_profile(ANNUAL, "uint8", 0), *masks, ages]
