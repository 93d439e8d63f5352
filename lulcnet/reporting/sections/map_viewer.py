"""The pictures of the map viewer, and the section on the quality of the imagery."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.messages import notice
from lulcnet.reporting.charts import Swatch, columns
from lulcnet.reporting.data_urls import data_urls
from lulcnet.reporting.preview import Preview, ground_size, sample_images
from lulcnet.reporting.translation import Translator, year_span
from lulcnet.series.imagery import CLEAR_COUNT, Imagery, StoredImage
from lulcnet.series.maps import Maps
from lulcnet.series.rgba import FALSE_COLOUR, classes_rgba, imagery_rgba, palette_rgba, picture_bands
from lulcnet.series.years import Year

MAP_BUDGET, IMAGERY_BUDGET, QUALITY_BUDGET, STILL_BUDGET = 3_600_000, 3_600_000, 900_000, 300_000
"""Bytes of the page for each layer's years together, and for a single picture."""

QUALITY_FLOORS = (0, 1, 2, 4, 8)
QUALITY_KEY = (
    Swatch("0", "#c2452d"),
    Swatch("1", "#f3c969"),
    Swatch("2–3", "#a9cfd8"),
    Swatch("4–7", "#5596b8"),
    Swatch("≥ 8", "#1f4e79"),
)


@dataclass
class ImageryViews:
    """What the imagery gives the page."""

    years: list[Year]
    bands: list[str]
    photos: list[str] = field(default_factory=list)
    levels: list[NDArray[np.uint8]] = field(default_factory=list)
    """For each year, each pixel's place in `QUALITY_KEY`; none if the imagery has no quality layer."""


def _quality_picture(levels: NDArray[np.uint8], preview: Preview) -> NDArray[np.uint8]:
    return palette_rgba(levels, [swatch.colour for swatch in QUALITY_KEY], preview.mapped)


def view_imagery(imagery: Imagery, maps: Maps, preview: Preview, runner: Runner) -> ImageryViews | None:
    images = {
        year: image
        for year, image in imagery.images.items()
        if isinstance(image, StoredImage) and (year is None or year in maps.years)
    }
    if maps.years == [None] and len(imagery.images) == 1 and isinstance(imagery.first, StoredImage):
        images = {None: imagery.first}
    if not images:
        notice(f"The features ({year_span(list(imagery.images))}) have none of the maps' years, and are left out.")
        return None
    first = next(iter(images.values()))
    shared = [name for name in first.bands if all(name in image.bands for image in images.values())]
    if not shared:
        raise InputError(f"{first.name} and the other years of features= share no band. Name one series.")
    views = ImageryViews(list(images), picture_bands([name for name in shared if name != CLEAR_COUNT] or shared))
    names = [*views.bands, CLEAR_COUNT] if CLEAR_COUNT in shared else views.bands

    def photos() -> Iterator[NDArray[np.uint8]]:
        is_seen = False
        for values in sample_images(list(images.values()), names, preview.grid, runner):
            is_seen |= bool(np.isfinite(values).any())
            if CLEAR_COUNT in shared:
                views.levels.append(np.digitize(np.nan_to_num(values[3]), QUALITY_FLOORS[1:]).astype(np.uint8))
            yield imagery_rgba(values[:3], views.bands)
        if not is_seen:
            raise InputError(
                f"{first.name} ({imagery.grid}) has no data on the maps ({maps.grid}). "
                "Give features= of the same place, or leave it out."
            )

    views.photos = data_urls(photos(), len(images), IMAGERY_BUDGET, is_photo=True)
    return views


def _layer(name: str, years: Sequence[Year], urls: Sequence[str], wanted: Sequence[Year]) -> dict[str, Any]:
    """Build one layer of the viewer. `at` is the frame of each wanted year. A picture with no year serves all years."""
    at = [years.index(year) if year in years else 0 if years == [None] else None for year in wanted]
    return {"name": name, "frames": urls, "at": at, "years": ["" if year is None else str(year) for year in years]}


def viewer(maps: Maps, preview: Preview, views: ImageryViews | None, translator: Translator) -> dict[str, Any]:
    years = maps.years
    urls = data_urls((classes_rgba(plane, maps.legend, maps.gaps) for plane in preview.cube), len(years), MAP_BUDGET)
    layers = {"map": _layer(translator("land_cover"), years, urls, years)}
    if views:
        about = translator(
            "false_colour" if tuple(views.bands) == FALSE_COLOUR else "bands", bands=", ".join(views.bands)
        )
        layers["imagery"] = _layer(translator("imagery"), views.years, views.photos, years) | {"about": about}
    if views and views.levels:
        urls = data_urls(
            (_quality_picture(levels, preview) for levels in views.levels), len(views.levels), QUALITY_BUDGET
        )
        layers["quality"] = _layer(translator("clear_views"), views.years, urls, years)
    size = ground_size(preview.grid)
    width, height = size or (preview.grid.width, preview.grid.height)
    return {
        "years": layers["map"]["years"],
        "layers": layers,
        "aspect": width / height,
        "metres": size and size[0],
        "is_reduced": preview.grid.width < maps.grid.width,
        "is_enlarged": max(preview.grid.width, preview.grid.height) < 400,
        "zoom": max(2, 2 ** math.floor(math.log2(max(preview.grid.width, preview.grid.height) / 128))),
    }


def quality(
    views: ImageryViews | None, preview: Preview, is_sample: bool, translator: Translator
) -> dict[str, Any] | None:
    if not views or not views.levels or not preview.mapped.any():
        return None
    counts = np.array([np.bincount(levels[preview.mapped], minlength=len(QUALITY_KEY)) for levels in views.levels])
    shares = counts / counts.sum(axis=1, keepdims=True)
    labels = [year_span([year]) for year in views.years]
    worst = max(range(len(labels)), key=lambda index: counts[index].tolist())
    summary = [translator("quality_about")]
    if shares[worst, 0] and len(labels) > 1:
        summary.append(translator("quality_worst", year=labels[worst], share=translator.share(shares[worst, 0])))
    return {
        "summary": " ".join(summary),
        "chart": columns(labels, QUALITY_KEY, 100 * shares, lambda value: f"{translator.size(round(value, 1))}%"),
        "picture": data_urls([_quality_picture(views.levels[worst], preview)], 1, STILL_BUDGET)[0],
        "caption": translator("quality_map", year=labels[worst]) if len(labels) > 1 else translator("clear_views"),
        "note": translator("sampled", count=translator.number(counts[0].sum())) if is_sample else "",
    }
