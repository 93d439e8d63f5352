"""Simulated cloudy Landsat scenes of a landscape, in the layout of Collection 2 Level 2."""

import datetime
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lulcnet.io.band import Band
from lulcnet.io.raster_writing import Profile, write_cog
from lulcnet.simulation import landscape as land
from lulcnet.simulation.landscape import GRID, YEARS, Field, Landscape, smooth_noise

SCENES_A_YEAR = 5
SCALE, OFFSET = 0.0000275, -0.2
CLEAR, WATER, DILATED_CLOUD, CLOUD, SHADOW = 21824, 21952, 21762, 22280, 23888

# Plausible reflectance in blue, green, red, nir, swir1 and swir2; made up, not measured.
SPECTRA = {
    land.FOREST: (0.022, 0.045, 0.026, 0.310, 0.135, 0.052),
    land.MANGROVE: (0.024, 0.046, 0.027, 0.265, 0.088, 0.032),
    land.PULPWOOD: (0.020, 0.040, 0.023, 0.335, 0.118, 0.043),
    land.OIL_PALM: (0.025, 0.050, 0.029, 0.365, 0.152, 0.060),
    land.SHRUB: (0.028, 0.060, 0.036, 0.350, 0.175, 0.074),
    land.FARMLAND: (0.038, 0.072, 0.055, 0.320, 0.205, 0.105),
    land.BARE: (0.120, 0.150, 0.165, 0.250, 0.270, 0.235),
    land.WATER: (0.045, 0.068, 0.060, 0.035, 0.014, 0.009),
}
_SOIL = np.array((0.060, 0.095, 0.115, 0.230, 0.300, 0.200))[:, None, None]
_CHAR = np.array((0.040, 0.050, 0.058, 0.105, 0.185, 0.170))[:, None, None]
_HAZE = np.array([0.9, 0.85, 0.8, 0.6, 0.45, 0.3])[:, None, None]


def _ground(landscape: Landscape, index: int, random: np.random.Generator) -> Field:
    """A year's ground reflectance, before seasons and the atmosphere are added."""
    truth, age = landscape.truth[index], landscape.age[index].clip(0)
    table = np.zeros((256, 6))
    table[list(SPECTRA)] = list(SPECTRA.values())
    cover = np.moveaxis(table[truth], -1, 0)
    young = np.select([truth == land.OIL_PALM, truth == land.PULPWOOD], [0.55 * 0.5**age, 0.7 * 0.2**age], 0)
    bare = (young + landscape.roads * np.isin(truth, (land.OIL_PALM, land.PULPWOOD))).clip(0, 1)
    # The sensor blurs edges, and no two stands or years are quite alike.
    mixed = ndimage.gaussian_filter(cover * (1 - bare) + _SOIL * bare, (0, 0.45, 0.45))
    vigour, moisture = (0.05 * smooth_noise(random, 0.8) + 0.03 * smooth_noise(random, 6) for _ in range(2))
    return np.asarray(mixed * (1 + np.array([moisture, vigour, moisture, vigour, moisture, moisture])))


def _scarred(ground: Field, burn_day: NDArray[np.int64], date: datetime.date) -> Field:
    """A scar is darkest on the day of the fire, and grows over within months."""
    days = date.timetuple().tm_yday - burn_day
    char = np.where(days >= 0, np.exp(-days.clip(0) / 150), 0)
    return np.asarray(ground * (1 - char) + _CHAR * char)


def _scene(ground: Field, truth: NDArray[np.uint8], random: np.random.Generator) -> tuple[Field, NDArray[np.uint16]]:
    fallow = (truth == land.FARMLAND) * (0.12 * smooth_noise(random, 4)).clip(-0.15, 0.6)
    surface = (ground * (1 - fallow) + _SOIL * fallow) * random.normal(1, 0.025, (6, 1, 1))
    sky = smooth_noise(random, 14) + 0.3 * smooth_noise(random, 3)
    sky -= np.quantile(sky, random.uniform(0.25, 0.85))
    cloud = sky > 0
    shaded = np.roll(cloud, (5, -7), (0, 1))
    # As in real scenes, the mask misses thin haze and the fringes of shadows.
    opacity = (2 * sky).clip(0, 1) + 0.05 * (sky + 0.6).clip(0, 0.6) + 0.03 * (smooth_noise(random, 5) - 1.2).clip(0)
    seen = surface * (1 - 0.55 * ndimage.gaussian_filter(shaded.astype(float), 1.5))
    seen += opacity.clip(0, 1) * (0.7 * _HAZE - seen) + random.normal(0, 0.003, seen.shape)
    flags = cloud, ndimage.binary_dilation(cloud, iterations=2), shaded, truth == land.WATER
    return seen, np.select(flags, (CLOUD, DILATED_CLOUD, SHADOW, WATER), CLEAR).astype(np.uint16)


def _metadata(name: str, satellite: int, date: datetime.date, cloud_cover: float) -> str:
    gains = {f"REFLECTANCE_{term}_BAND_{n}": v for term, v in (("MULT", SCALE), ("ADD", OFFSET)) for n in range(2, 8)}
    groups: dict[str, dict[str, object]] = {
        "PRODUCT_CONTENTS": {
            "ORIGIN": '"Simulated by lulcnet; not a real scene"',
            "LANDSAT_PRODUCT_ID": f'"{name}"',
            "PROCESSING_LEVEL": '"L2SR"',
            "COLLECTION_NUMBER": "02",
            "COLLECTION_CATEGORY": '"T1"',
        },
        "IMAGE_ATTRIBUTES": {
            "SPACECRAFT_ID": f'"LANDSAT_{satellite}"',
            "SENSOR_ID": '"OLI_TIRS"',
            "WRS_PATH": 126,
            "WRS_ROW": 60,
            "DATE_ACQUIRED": date,
            "SCENE_CENTER_TIME": '"03:22:00.0000000Z"',
            "CLOUD_COVER": f"{cloud_cover:.2f}",
            "SUN_ELEVATION": 58.0,
        },
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": dict(gains),
    }
    lines = ["GROUP = LANDSAT_METADATA_FILE"]
    for group, keys in groups.items():
        lines += [
            f"  GROUP = {group}",
            *(f"    {key} = {value}" for key, value in keys.items()),
            f"  END_GROUP = {group}",
        ]
    return "\n".join([*lines, "END_GROUP = LANDSAT_METADATA_FILE", "END", ""])


def write_year(landscape: Landscape, seed: int, folder: Path, year: int) -> None:
    """Write a year's scenes, each in a folder of its own."""
    index, random = YEARS.index(year), np.random.default_rng([seed, year])
    ground = _ground(landscape, index, random)
    for satellite, date in _overpasses(year, random):
        name = f"LC0{satellite}_L2SR_126060_{date:%Y%m%d}_{date + datetime.timedelta(9):%Y%m%d}_02_T1"
        scarred = _scarred(ground, landscape.burn_day[index], date)
        reflectance, quality = _scene(scarred, landscape.truth[index], random)
        numbers = ((reflectance - OFFSET) / SCALE).round().clip(1, 65_535).astype(np.uint16)
        (folder / name).mkdir(parents=True, exist_ok=True)
        for end, plane in [*((f"SR_B{n}", band) for n, band in enumerate(numbers, 2)), ("QA_PIXEL", quality)]:
            profile = Profile("uint16", int(end == "QA_PIXEL"), (Band(end),))
            write_cog(folder / name / f"{name}_{end}.TIF", plane[None], GRID, profile)
        text = _metadata(name, satellite, date, 100 * float(np.mean(quality == CLOUD)))
        (folder / name / f"{name}_MTL.txt").write_text(text)


def _overpasses(year: int, random: np.random.Generator) -> Iterator[tuple[int, datetime.date]]:
    for cycle in sorted(random.choice(16, SCENES_A_YEAR, replace=False).tolist()):
        satellite = 9 if year >= 2022 and cycle % 2 else 8
        yield satellite, datetime.date(year, 4, 15) + datetime.timedelta(16 * cycle + 8 * (satellite - 8))
