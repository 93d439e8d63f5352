"""The benchmarks' cubes and scenes: real ones if LULCNET_TEST_DATA is set, otherwise simulated."""

from functools import cache

import numpy as np
import rasterio
from scipy import ndimage

from benchmarks.timing import real_data
from lulcnet.simulation.landscape import make_landscape
from lulcnet.simulation.scenes import write_year

SIDE = 2048
YEAR = 2002
"""The year of the Washington stack that has 32 scenes."""


@cache
def clean_cube():
    """Its name, and uint8 (38, 2540, 2400)."""
    if data := real_data():
        with rasterio.open(next((data / "cubes" / "mapbiomas-amapa-1985-2022").glob("*.tif"))) as dataset:
            return "Amapá", dataset.read()
    truth = make_landscape(0).truth
    return "simulated", np.tile(truth[np.arange(38) * len(truth) // 38], (1, 8, 8))[:, :2540, :2400].copy()


@cache
def noisy_cube():
    """The same with a tenth of its cells wrong in blobs of 1 to 9 pixels, and a tenth under cloud."""
    name, cube = clean_cube()
    random, classes, noisy = np.random.default_rng(0), np.unique(cube[[0, -1]]), cube.copy()
    rows, cols = cube.shape[1:]
    for plane in noisy:
        # Blobs overlap, some draw the right class and some lie under cloud; this many leave a tenth wrong.
        count = int(0.0322 * plane.size)
        centres = random.integers(cols + 1, plane.size - cols - 1, count)
        wrong, fullness = random.choice(classes, count), random.random(count) * 0.75
        for offset in (row * cols + col for row in (-1, 0, 1) for col in (-1, 0, 1)):
            chosen = random.random(count) < (fullness if offset else 1)
            plane.reshape(-1)[centres[chosen] + offset] = wrong[chosen]
        sky = ndimage.gaussian_filter(random.random((rows // 4 + 1, cols // 4 + 1), np.float32), 4)
        plane[(sky > np.quantile(sky, 0.9)).repeat(4, 0).repeat(4, 1)[:rows, :cols]] = 0
    shares = np.mean((noisy != cube) & (noisy != 0)), np.mean(noisy == 0)
    return "{}, {:.0%} wrong and {:.0%} clouded".format(name, *shares), noisy


def small_scenes(folder):
    """Their name, and the folders of 32 scenes of one year."""
    if data := real_data():
        return "Washington", sorted((data / "scenes" / "stack-washington-2000-2005").glob(f"L????????{YEAR}*"))
    landscape = make_landscape(0)
    for seed in range(12):
        write_year(landscape, seed, folder, 2023)
    return "simulated", sorted(folder.iterdir())[:32]


def repeated(array):
    """(..., rows, cols) laid side by side up to `SIDE`."""
    return np.ascontiguousarray(np.tile(array, [-(-SIDE // size) for size in array.shape[-2:]])[..., :SIDE, :SIDE])
