"""Whether the scenes can give the bands that are asked for, and notices of what they lack."""

from collections.abc import Mapping, Sequence

from lulcnet.errors import InputError, join_names
from lulcnet.features.annual_mosaic import Mosaic
from lulcnet.features.bands import SLOPE, Feature
from lulcnet.features.target_grid import optical_scenes
from lulcnet.messages import notice
from lulcnet.sensors.bands import BANDS, EXTRA_BANDS, MEASURED_BANDS, POLARISATIONS, QUALITY, THERMAL
from lulcnet.sensors.scene import Scene
from lulcnet.series.imagery import CLEAR_COUNT
from lulcnet.settings.values import Years

_REMEDIES = {
    THERMAL: "Download the scenes with it, as 'lulcnet fetch thermal=true' does.",
    **dict.fromkeys(BANDS, "Add optical scenes, or use only radar bands."),
    **dict.fromkeys(EXTRA_BANDS, "Add Sentinel-2 or HLS S30 scenes with that band."),
    **dict.fromkeys(("vv", "vh"), "Add Sentinel-1 scenes."),
    **dict.fromkeys(("hh", "hv"), "Add PALSAR mosaics."),
}


def notice_flaws(scenes: Sequence[Scene], features: Sequence[Feature]) -> None:
    optical = optical_scenes(scenes)
    second = [scene.name.id for scene in optical if scene.name.tier == "T2"]
    if second:
        notice(f"These scenes are Tier 2, and may be misplaced by several pixels: {join_names(second, 4)}.")
    unmasked = [scene.name.id for scene in optical if QUALITY not in scene.bands]
    if unmasked:
        notice(f"These scenes have no quality band, so their clouds stay in: {join_names(unmasked, 4)}.")
    cold = [scene.name.id for scene in optical if THERMAL not in scene.bands]
    if any(THERMAL in feature.reads for feature in features) and 0 < len(cold) < len(optical):
        notice(f"These scenes have no thermal band, and add nothing to the temp bands: {join_names(cold, 4)}.")


def check_radar_sensors(scenes: Sequence[Scene]) -> None:
    """Radars of different wavelengths see different things, so one band never pools them."""
    for band in POLARISATIONS:
        sensors = sorted({scene.name.sensor for scene in scenes if band in scene.bands})
        if len(sensors) > 1:
            raise InputError(
                f"{' and '.join(sensors)} both have the band {band}, and their backscatter differs. "
                "Leave one out with sensors= or exclude=."
            )


def check_computable(names: Sequence[str], mosaics: Mapping[int, Mosaic]) -> None:
    """Refuse a band that no year can have, and give a notice of the years in which one is empty."""
    method = next(iter(mosaics.values())).method
    if list(names) == [CLEAR_COUNT] and not method.has_optical:
        raise InputError("bands= comes to no band that these radar scenes have. Give bands=radar.")
    if SLOPE in names and SLOPE not in method.bands:
        raise InputError("The band slope needs heights. Give dem=; 'lulcnet fetch dem=true' downloads one.")
    measured = {year: {band for scene in image.scenes for band in scene.bands} for year, image in mosaics.items()}
    lacking: dict[Years, list[str]] = {}
    for band in MEASURED_BANDS:
        users = [name for name in names if band in method.features[name].reads]
        years = Years(year for year in mosaics if band not in measured[year])
        if users and len(years) == len(mosaics):
            what = "a thermal band" if band == THERMAL else f"the band {band}"
            raise InputError(f"{join_names(users, 3)} cannot be computed, as no scene has {what}. {_REMEDIES[band]}")
        if users and years:
            lacking.setdefault(years, []).append(band)
    for years, bands in lacking.items():
        notice(f"No scene of {years} has {join_names(bands)}, so the bands that need that are empty for that time.")
