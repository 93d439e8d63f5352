"""A picture for each sample point to be labelled from: its imagery in every year, and its NDVI curve."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from rasterio.windows import Window

from lulcnet.accuracy.fonts import FAINT, INK, RULE, font
from lulcnet.accuracy.groupings import by_block
from lulcnet.accuracy.interpretation.page import FOLDER, imagery_name, imagery_script
from lulcnet.accuracy.sample_units import SampleUnits
from lulcnet.execution.runner import Runner
from lulcnet.geo.ground import LocalFrame
from lulcnet.messages import notice
from lulcnet.outputs.folder import OutputFolder
from lulcnet.series.imagery import CLEAR_COUNT, Imagery
from lulcnet.series.rgba import FALSE_COLOUR, FALSE_COLOUR_RANGE, imagery_rgba, picture_bands
from lulcnet.series.years import Year

SIDE, GAP, ACROSS, CURVE = 164, 6, 8, 150
"""In the picture's pixels: a chip, the space between chips, chips in a row, and the curve's height."""
MIN_HALF, MAX_HALF = 20, 200
BATCH = 32
MARK = "#ffee00"


def chip_name(number: int) -> str:
    return f"chips/{number}.png"


def _file_names(number: int) -> tuple[str, str]:
    return chip_name(number), f"{FOLDER}/{imagery_name(number)}"


def ndvi_bands(names: Sequence[str]) -> list[str]:
    """NDVI itself, or the near infrared and red to work it out from, or nothing."""
    known = {name.casefold(): name for name in names}
    choices = (["ndvi_median"], ["ndvi"], ["nir_median", "red_median"], ["nir", "red"])
    return next(([known[name] for name in choice] for choice in choices if set(choice) <= set(known)), [])


def ndvi_of(values: NDArray[Any]) -> float:
    """Compute NDVI from one pixel's values of `ndvi_bands`."""
    if len(values) == 2:
        return float((values[0] - values[1]) / values.sum()) if values.sum() > 0 else np.nan
    return float(values[0]) if len(values) else np.nan


@dataclass(frozen=True)
class _ChipRenderer:
    imagery: Imagery
    colours: list[str]
    greenness: list[str]
    half: int
    """The imagery's pixels on each side of the point."""
    radii: tuple[float, float]
    """The radii of the sample's circle, in the imagery's pixels."""
    gains: NDArray[np.float64]
    """For each colour, the factor that brings it into the range of reflectance."""

    def __call__(self, batch: NDArray[np.int64]) -> list[tuple[bytes, bytes]]:
        """The picture and the page's script of each of a batch of points, given as rows of ID, row and column."""
        side, corners = 2 * self.half + 1, batch[:, 1:] - batch[:, 1:].min(axis=0)
        (top, left), (height, width) = (
            (batch[:, 1:].min(axis=0) - self.half).tolist(),
            (corners.max(axis=0) + side).tolist(),
        )
        names, years = list(dict.fromkeys(self.colours + self.greenness)), []
        for image in self.imagery.images.values():
            block = image.read(Window(left, top, width, height), names)
            values = np.where(block.observed, block.physical(), np.nan)
            years.append(np.stack([values[:, row : row + side, col : col + side] for row, col in corners]))
        pictures = []
        for number, cube in zip(batch[:, 0].tolist(), np.stack(years, axis=2), strict=True):
            centre = cube[[names.index(name) for name in self.greenness], :, self.half, self.half]
            colours = cube[[names.index(name) for name in self.colours]].reshape(3, -1, side)
            rgba = imagery_rgba(colours * self.gains[:, None, None], FALSE_COLOUR)
            chips, ndvi = rgba.reshape(-1, side, side, 4), [ndvi_of(spectrum) for spectrum in centre.T]
            script = imagery_script(number, list(self.imagery.images), chips, ndvi, self.radii)
            pictures.append((self._picture(number, chips, ndvi), script))
        return pictures

    def _picture(self, number: int, chips: NDArray[np.uint8], ndvi: list[float]) -> bytes:
        years, across = list(self.imagery.images), min(len(chips), ACROSS)
        strip = 30 + -(-len(chips) // across) * (SIDE + 22)
        size = max(across, 3) * (SIDE + GAP) + GAP, strip + (CURVE + 50 if self.greenness else 0)
        picture = Image.new("RGB", size, "white")
        draw, zoom = ImageDraw.Draw(picture), SIDE / chips.shape[1]
        draw.text((GAP, 6), f"Point {number}", INK, font(14, bold=True))
        draw.text((size[0] - GAP, 8), ", ".join(self.colours), FAINT, font(11), "ra")
        for index, (year, chip) in enumerate(zip(years, chips, strict=True)):
            left, top = GAP + index % across * (SIDE + GAP), 46 + index // across * (SIDE + 22)
            draw.text((left, top - 3), str(year or ""), INK, font(12), "ls")
            draw.rectangle((left, top, left + SIDE - 1, top + SIDE - 1), RULE)
            enlarged = Image.fromarray(chip).resize((SIDE, SIDE), Image.Resampling.NEAREST)
            picture.paste(enlarged, (left, top), enlarged)
            x, y, pixel = left + (SIDE - 1) / 2, top + (SIDE - 1) / 2, zoom / 2 + 1
            draw.rectangle((x - pixel, y - pixel, x + pixel, y + pixel), outline=MARK)
            if self.radii[0]:
                wide, high = (radius * zoom for radius in self.radii)
                draw.ellipse((x - wide, y - high, x + wide, y + high), outline=MARK)
        if self.greenness:
            _draw_curve(draw, (44, strip + 26, size[0] - 24, strip + 26 + CURVE), years, ndvi)
        stream = io.BytesIO()
        picture.save(stream, "PNG", compress_level=3)
        return stream.getvalue()


def _draw_curve(
    draw: ImageDraw.ImageDraw, box: tuple[int, int, int, int], years: list[Year], ndvi: list[float]
) -> None:
    left, top, right, bottom = box
    dates, lowest = np.array([year or 0 for year in years]), -1 if any(value < -0.2 for value in ndvi) else -0.2
    xs = left + 16 + (right - left - 32) * ((dates - dates[0]) / np.ptp(dates) if len(dates) > 1 else np.array([0.5]))

    def height(value: float) -> float:
        return bottom - (bottom - top) * (min(max(value, -1), 1) - lowest) / (1 - lowest)

    draw.text((left, top - 8), "NDVI at the point", FAINT, font(11), "ls")
    for tick in (tick for tick in (-1, -0.5, 0, 0.5, 1) if tick >= lowest):
        draw.line((left, height(tick), right, height(tick)), RULE)
        draw.text((left - 6, height(tick)), f"{tick:g}", FAINT, font(11), "rm")
    labelled = -np.inf
    for index, (x, value) in enumerate(zip(xs.tolist(), ndvi, strict=True)):
        if x - labelled > 36:
            draw.text((x, bottom + 6), str(years[index] or ""), FAINT, font(11), "ma")
            labelled = x
        if np.isnan(value):
            continue
        if index and not np.isnan(ndvi[index - 1]):
            draw.line((xs[index - 1], height(ndvi[index - 1]), x, height(value)), "#1f8d49", 2)
        draw.ellipse((x - 3, height(value) - 3, x + 3, height(value) + 3), "#1f8d49")


def _gains(imagery: Imagery, colours: list[str], centres: NDArray[np.int64]) -> NDArray[np.float64]:
    """One stretch for all points and years, so that a colour means the same everywhere."""
    if tuple(colours) == FALSE_COLOUR:
        return np.ones(3)
    images, side = list(imagery.images.values()), 2 * MIN_HALF
    windows = [Window(col, row, side, side) for row, col in (centres[:64] - MIN_HALF).tolist()]
    blocks = [images[index % len(images)].read(window, colours) for index, window in enumerate(windows)]
    values = np.hstack([block.physical()[:, block.observed] for block in blocks])
    values = values[:, np.isfinite(values).all(axis=0)]
    brightest = np.percentile(values, 99, axis=1) if values.size else np.ones(3)
    return np.asarray(0.85 * np.array(FALSE_COLOUR_RANGE)[:, 1] / np.maximum(brightest, 1e-9))


class Chips:
    """Checks the imagery when it is made, so that bad input is refused before anything is written."""

    def __init__(self, imagery: Imagery, frame: gpd.GeoDataFrame, radius: float) -> None:
        names, grid = [name for name in imagery.first.bands if name != CLEAR_COUNT], imagery.grid
        colours, greenness = picture_bands(names), ndvi_bands(names)
        for image in imagery.images.values():
            image.require(colours + greenness)
        if not greenness:
            notice("features= has no band named ndvi, nor nir and red, so the chips get no NDVI curve.")
        radii = np.zeros(2)
        if radius:
            radii = radius / np.hypot(*LocalFrame.of(grid, grid.width / 2, grid.height / 2).metres)
        half = int(np.clip(2 * radii.max(), MIN_HALF, MAX_HALF))
        centres = SampleUnits.of(frame.geometry, np.zeros(len(frame)), grid, Path("the design"), "features=").centres
        outside = int(((centres < 0) | (centres >= (grid.height, grid.width))).any(axis=1).sum())
        if outside:
            notice(f"{outside} points lie outside features=, so their chips are blank.")
        gains = _gains(imagery, colours, centres)
        self._painter = _ChipRenderer(imagery, colours, greenness, half, (radii[0], radii[1]), gains)
        self._places = np.column_stack([frame["id"].to_numpy(np.int64), centres])

    def write(self, output: OutputFolder, runner: Runner, fingerprint: str, job: str) -> list[str]:
        """Draw the pictures that are missing, and return the names of all of them."""
        names = [_file_names(number) for number in self._places[:, 0].tolist()]
        places = self._places[[not all(output.is_current(name, fingerprint) for name in pair) for pair in names]]
        batches = [
            places[indices[at : at + BATCH]]
            for indices in by_block(places[:, 1:])
            for at in range(0, len(indices), BATCH)
        ]
        for pictures, batch in zip(runner.map(self._painter, batches, "Drawing chips"), batches, strict=True):
            for contents, number in zip(pictures, batch[:, 0].tolist(), strict=True):
                for name, content in zip(_file_names(number), contents, strict=True):
                    with output.file(name, fingerprint, job) as staged:
                        staged.write_bytes(content)
        return [name for pair in names for name in pair]
