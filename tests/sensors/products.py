"""Tiny simulated products, named and laid out as their makers deliver them."""

import csv
import json
import zipfile

import numpy as np
import rasterio.shutil
from affine import Affine

from tests.making import read_features, run, write_raster

SIDE = 480
"""In metres."""
SAFE = "S2A_MSIL2A_20230615T031541_N0509_R118_T48NUF_20230615T091234"
OPERA = "OPERA_L2_RTC-S1_T171-365960-IW1_20230615T112200Z_20230616T010229Z_S1A_30_v1.0"
HYP3 = "S1A_IW_20230615T112200_DVP_RTC30_G_g{}uned_FD6A"
REFLECTANCES = {"B02": 300, "B03": 500, "B04": 400, "B8A": 3000, "B08": 2800, "B11": 1500, "B12": 700}
"""In ten-thousandths."""
TEN_METRES = ("B02", "B03", "B04", "B08")


def write_band(path, value, size, dtype=np.uint16, left=300_000, **options):
    """A value, or a row of values that stand for equal stripes from west to east."""
    side = SIDE // size
    row = np.repeat(np.atleast_1d(value), side // np.size(value))
    transform = Affine(size, 0, left, 0, -size, 60_000)
    if path.suffix != ".jp2":
        return write_raster(path, np.tile(row, (side, 1)).astype(dtype), transform=transform, **options)
    plain = write_band(path.with_suffix(".tif"), value, size, dtype, left)
    rasterio.shutil.copy(plain, path, driver="JP2OpenJPEG", reversible="yes", quality=100)
    plain.unlink()
    return path


def product_xml(name, datastrip="20230615T032000"):
    baseline = int(name[28:32])
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{band}">-1000</BOA_ADD_OFFSET>' for band in range(13))
    return (
        f"<Product><PRODUCT_URI>{name}.SAFE</PRODUCT_URI><PROCESSING_BASELINE>{baseline / 100:05.2f}"
        f'</PROCESSING_BASELINE><Granule datastripIdentifier="DS_S{datastrip}_N05.09">'
        f"<IMAGE_FILE>{name[38:44]}_{name[11:26]}_B04_20m</IMAGE_FILE></Granule>"
        f"<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{offsets if baseline >= 400 else ''}"
        "<Cloud_Coverage_Assessment>40.5</Cloud_Coverage_Assessment></Product>"
    )


def write_safe(folder, name=SAFE, red=400, classes=4, suffix=".tif", left=300_000, **xml):
    root, offset = folder / f"{name}.SAFE", 1000 * (int(name[28:32]) >= 400)
    granule, stem = root / "GRANULE" / "L2A_GRANULE", f"{name[38:44]}_{name[11:26]}"
    for band, value in (REFLECTANCES | {"B04": red}).items():
        size = 10 if band == "B08" else 20
        write_band(granule / f"IMG_DATA/R{size}m/{stem}_{band}_{size}m{suffix}", value + offset, size, left=left)
    write_band(granule / f"IMG_DATA/R20m/{stem}_SCL_20m{suffix}", classes, 20, np.uint8, left)
    write_band(granule / f"QI_DATA/MSK_DETFOO_B04{suffix}", 1, 20, np.uint8, left)
    (root / "MTD_MSIL2A.xml").write_text(product_xml(name, **xml))
    return root


def write_cogs(folder, offset, classes=4, red=400):
    for band, value in (REFLECTANCES | {"B04": red}).items():
        write_band(folder / f"{band}.tif", np.add(value, offset), 10 if band in TEN_METRES else 20, nodata=0)
    write_band(folder / "SCL.tif", classes, 20, np.uint8, nodata=0)
    return folder


def write_item(folder, baseline, is_removed=None, stated_offset=None):
    properties = {"datetime": "2023-06-15T03:20:00Z", "s2:processing_baseline": baseline, "eo:cloud_cover": 5}
    properties |= {} if is_removed is None else {"earthsearch:boa_offset_applied": is_removed}
    stated = {} if stated_offset is None else {"raster:bands": [{"scale": 0.0001, "offset": stated_offset}]}
    assets = {band: {"href": f"{band}.tif"} | stated for band in (*REFLECTANCES, "SCL")}
    item = {"type": "Feature", "id": folder.name, "properties": properties, "assets": assets}
    (folder / f"{folder.name}.json").write_text(json.dumps(item))
    return item


def write_hls(folder, name, fmask=64, left=300_000):
    """Each band's reflectance is a hundredth of its number, and 0.3 for B8A."""
    for band in (*(f"B{number:02}" for number in range(2, 13)), "B8A"):
        value = 3000 if band == "B8A" else int(band[1:]) * 100
        write_band(folder / f"{name}.{band}.tif", value, 30, np.int16, left, nodata=-9999)
    write_band(folder / f"{name}.Fmask.tif", fmask, 30, np.uint8, left, nodata=255)
    return folder


def zip_up(folder, path, compression=zipfile.ZIP_DEFLATED):
    path.parent.mkdir(exist_ok=True)
    with zipfile.ZipFile(path, "w", compression) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder.parent))
    return path


def mosaic(scenes, out, *bands, year=2023, **keys):
    return read_features(run("mosaic", scenes=scenes, bands=f"[{','.join(bands)}]", out=out, **keys), year)


def logged_reasons(features):
    with (features / "scenes.csv").open() as file:
        return {row["scene"]: row["reason"] for row in csv.DictReader(file)}
