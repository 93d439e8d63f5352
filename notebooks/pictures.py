"""Reading and drawing for the notebooks. lulcnet writes plain GeoTIFFs, so rasterio and matplotlib are enough."""

import json

import matplotlib.pyplot as plt
import numpy as np
import rasterio
from matplotlib.patches import Patch

GAP_COLOUR = "#c8c8c8"


def read_map(path):
    with rasterio.open(path) as file:
        return file.read(1)


def read_bands(path, names):
    """(rows, cols, bands) of a feature mosaic's physical values, with NaN where there are none."""
    with rasterio.open(path) as file:
        indices = [file.descriptions.index(name) for name in names]
        bands = [file.read(i + 1, masked=True) * file.scales[i] + file.offsets[i] for i in indices]
    return np.ma.dstack(bands).filled(np.nan)


def read_legend(path):
    """{code: (name, colour)}, from the legend that every class map carries."""
    with rasterio.open(path) as file:
        classes = json.loads(file.tags()["LULCNET_LEGEND"])["classes"]
    return {own["code"]: (own["name"], own["colour"]) for own in classes}


def show_imagery(axes, path, title):
    """A feature mosaic in false colour: vegetation is green, bare ground pink, and a gap grey."""
    colours = read_bands(path, ["swir1_median", "nir_median", "red_median"]) / [0.35, 0.45, 0.25]
    axes.imshow(np.nan_to_num(colours.clip(0, 1), nan=0.78))
    axes.set(title=title, xticks=[], yticks=[])


def show_maps(maps, legend):
    """Draw {title: array of codes} side by side, over a legend of the classes that they hold. 0 is a gap."""
    legend = legend | {0: ("No clear observation", GAP_COLOUR)}
    palette = np.zeros((256, 3), np.uint8)
    for code, (_, colour) in legend.items():
        palette[code] = list(bytes.fromhex(colour[1:]))

    figure, row = plt.subplots(1, len(maps), figsize=(4 * len(maps), 4.8), layout="constrained", squeeze=False)
    for axes, (title, codes) in zip(row[0], maps.items(), strict=True):
        axes.imshow(palette[codes], interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[])
    present = np.unique(list(maps.values()))
    keys = [Patch(fc=colour, ec="grey", label=name) for code, (name, colour) in legend.items() if code in present]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(maps) + 1, frameon=False)
    plt.show()
