"""Small simulated inputs, and reading results back."""

from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

from lulcnet.cli.main import main
from lulcnet.storage.locations import Url

CRS = "EPSG:32648"
TRANSFORM = Affine(30, 0, 300_015, 0, -30, 60_015)


def run(command, **keys):
    """Run a command as the shell would, and return its out=."""
    assert main([command, *(f"{name}={value}" for name, value in keys.items())]) == 0
    out = keys.get("out", ".")
    return out if isinstance(out, Url) else Path(out)


def write_raster(path, array, *, nodata=None, crs=CRS, transform=TRANSFORM, names=None, **options):
    array = np.asarray(array)
    array = array[None] if array.ndim == 2 else array
    path.parent.mkdir(parents=True, exist_ok=True)
    layout = dict(zip(("count", "height", "width"), array.shape, strict=True))
    with rasterio.open(
        path, "w", driver="GTiff", dtype=array.dtype, nodata=nodata, crs=crs, transform=transform, **layout, **options
    ) as dataset:
        dataset.write(array)
        if names:
            dataset.descriptions = names
    return path


def write_series(folder, cube, first_year=2000, **options):
    for year, plane in enumerate(cube, first_year):
        write_raster(folder / f"{year}.tif", plane, **options)
    return folder


def year_files(folder):
    return sorted(path for path in Path(folder).iterdir() if path.suffix in (".tif", ".vrt"))


def read_raster(path):
    with rasterio.open(path) as dataset:
        return dataset.read()


def read_series(folder):
    """(years × bands, rows, cols)."""
    return np.concatenate([read_raster(path) for path in year_files(folder)])


def read_features(folder, year):
    """Physical values by band name, NaN where missing."""
    (path,) = (path for path in year_files(folder) if path.stem == str(year))
    with rasterio.open(path) as dataset:
        bands = dataset.read(masked=True).astype(float).filled(np.nan)
        scaling = zip(dataset.descriptions, bands, dataset.scales, dataset.offsets, strict=True)
        return {name: band * scale + offset for name, band, scale, offset in scaling}


def patchy_cube(seed, shape, classes=(3, 13, 21, 33), noise=0.2, gaps=0.1):
    """Blocks that persist through the years, with wrong cells and gaps."""
    random = np.random.default_rng(seed)
    _, rows, cols = shape
    coarse = random.choice(classes, (rows // 4 + 1, cols // 4 + 1))
    cube = np.broadcast_to(np.kron(coarse, np.ones((4, 4), int))[:rows, :cols], shape)
    cube = np.where(random.random(shape) < noise, random.choice(classes, shape), cube)
    return np.where(random.random(shape) < gaps, 0, cube).astype(np.uint8 if max(classes) < 256 else np.uint16)


def write_scene(folder, numbers, quality=21824, *, date="20200615", row=60, processed="20200825", **options):
    """A Landsat 8 Collection 2 Level 2 scene from uint16 (6, rows, cols)."""
    name = f"LC08_L2SP_126{row:03}_{date}_{processed}_02_T1"
    for band, plane in enumerate(np.asarray(numbers, np.uint16), 2):
        write_raster(folder / name / f"{name}_SR_B{band}.TIF", plane, nodata=0, **options)
    quality = np.broadcast_to(np.asarray(quality, np.uint16), np.shape(numbers)[1:])
    write_raster(folder / name / f"{name}_QA_PIXEL.TIF", quality, nodata=1, **options)
    return folder / name
