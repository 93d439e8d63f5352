"""Draws the tutorial's picture from a finished demo: ``python tools/draw_steps.py demo``."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from matplotlib.figure import Figure
from PIL import Image

import lulcnet
from lulcnet.simulation.scenes import OFFSET, SCALE

TARGET = Path(__file__).parents[1] / "docs" / "images" / "steps.png"
YEAR = 2021
BRIGHTEST = 0.45


def _false_colour(bands: Any) -> Any:
    return np.moveaxis(np.nan_to_num(np.asarray(bands) / BRIGHTEST, nan=1).clip(0, 1), 0, -1)


def _scene(demo: Path) -> Any:
    folder = min((demo / "simulated" / "scenes").glob(f"*_126060_{YEAR}*"))
    bands = []
    for number in (6, 5, 4):
        with rasterio.open(folder / f"{folder.name}_SR_B{number}.TIF") as band:
            bands.append(band.read(1) * SCALE + OFFSET)
    return _false_colour(bands)


def _map(folder: Path) -> Any:
    with rasterio.open(folder / f"{YEAR}.tif") as classes:
        palette = np.full((256, 4), 255, np.uint8)
        for code, colour in classes.colormap(1).items():
            palette[code] = colour
        return palette[classes.read(1)]


def draw(demo: Path) -> None:
    medians = lulcnet.open_features(demo / "features").sel(year=YEAR, band=["swir1_median", "nir_median", "red_median"])
    panels = {
        "One scene": _scene(demo),
        "The year's mosaic": _false_colour(medians),
        "The raw map": _map(demo / "themes" / "basic" / "raw"),
        "The finished map": _map(demo / "maps"),
    }
    figure = Figure(figsize=(11, 3.05), dpi=90, layout="constrained")
    for axes, (title, picture) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(picture, interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(TARGET)
    Image.open(TARGET).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(TARGET, optimize=True)


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
