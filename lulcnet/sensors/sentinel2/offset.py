"""Whether a scene's numbers include the offset of 1000, which ESA adds from baseline 04.00 on.

Earth Search's collection ``sentinel-2-l2a`` has taken it out of most of its COGs. Its items still state it, and their
flag ``boa_offset_applied`` is often false where it should be true.
"""

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.sensors.band_files import SceneWindow, open_band
from lulcnet.sensors.bands import Gain
from lulcnet.sensors.base import SceneFiles
from lulcnet.sensors.sentinel2.metadata import Metadata
from lulcnet.sensors.sentinel2.names import ITEM, PRODUCT_METADATA, Sentinel2Name

WITH_OFFSET, WITHOUT_OFFSET = (0.0001, -0.1), (0.0001, 0.0)
FIRST_BASELINE_WITH_OFFSET = 400
_VEGETATION_AND_WATER, _CLEAR = (4, 6), (2, 4, 5, 6, 7, 11)
_WINDOW, _ENOUGH_PIXELS, _FEWEST_PIXELS = 1024, 20_000, 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Sentinel2Files(SceneFiles):
    name: Sentinel2Name
    metadata: Metadata


def gains_of(found: Sentinel2Files, bands: list[str]) -> list[Gain]:
    """The scale and offset of each of these bands, such as ``B04``. Where nothing tells, the user is asked."""
    name, metadata = found.name, found.metadata
    are_originals = any(file.name.lower().endswith(".jp2") for file in found.files.values())
    may_be_changed = name.form == "earth_search" and not are_originals
    gain = None
    if metadata.is_offset_removed and not are_originals:
        gain = WITHOUT_OFFSET
    elif metadata.gains and not may_be_changed:
        return [metadata.gains[band] for band in bands]
    elif name.baseline is not None and name.baseline < FIRST_BASELINE_WITH_OFFSET:
        gain = WITHOUT_OFFSET
    elif may_be_changed:
        gain = _by_dark_pixels(found, if_overcast=WITHOUT_OFFSET) if name.baseline else None
    elif name.baseline or name.form == "collection_1":
        # With no metadata, COGs may be Earth Search's in a folder that was named for ESA's product.
        is_certain = are_originals or not found.files.keys().isdisjoint({ITEM, PRODUCT_METADATA})
        gain = WITH_OFFSET if is_certain else _by_dark_pixels(found, if_overcast=WITH_OFFSET) or WITH_OFFSET
    return [gain or _as_the_user_says(found)] * len(bands)


def _as_the_user_says(found: Sentinel2Files) -> Gain:
    answer = found.keys.get("s2_offset")
    if answer:
        return WITH_OFFSET if answer == "included" else WITHOUT_OFFSET
    name = found.name
    if found.files.keys() & {ITEM, PRODUCT_METADATA}:
        cause, remedy = "Neither its metadata nor its pixels can be relied on for that.", "Give"
    else:
        wanted = f"STAC item as {name.id}.json" if name.form == "earth_search" else PRODUCT_METADATA
        cause, remedy = "It has no metadata file.", f"Put its {wanted} beside it, or give"
    raise InputError(
        f"It is not known whether the scene {name.id} in {found.place} includes Sentinel-2's offset of 1000. {cause} "
        f"{remedy} s2_offset=included if forest has red numbers above 1000, or s2_offset=removed if it has lower ones."
    )


def _by_dark_pixels(found: Sentinel2Files, if_overcast: Gain) -> Gain | None:
    """Vegetation and water have red numbers far below 1000 without the offset, and hardly any with it."""
    if not {"B04", "SCL"} <= found.files.keys():
        return None
    bands = {"red": open_band(found.files["B04"]), "classes": open_band(found.files["SCL"])}
    grid, counts, has_clear_pixel = bands["classes"].grid, np.zeros(3, int), False
    for row, col in np.ndindex(-(-grid.height // _WINDOW), -(-grid.width // _WINDOW)):
        top, left = row * _WINDOW, col * _WINDOW
        window = Window(left, top, min(_WINDOW, grid.width - left), min(_WINDOW, grid.height - top))
        view = SceneWindow(bands, grid, window)
        classes = view.read("classes")
        has_clear_pixel |= bool(np.isin(classes, _CLEAR).any())
        is_dark_cover = np.isin(classes, _VEGETATION_AND_WATER)
        if is_dark_cover.any():
            red = view.read("red")[is_dark_cover]
            counts += [np.count_nonzero((red > 0) & (red < limit)) for limit in (700, 1000, 65_535)]
        if counts[-1] >= _ENOUGH_PIXELS:
            break
    far_below, below, total = counts
    if not has_clear_pixel:  # so the offset changes nothing, and the commoner case will do
        return if_overcast
    if total < _FEWEST_PIXELS:
        return None
    if far_below > 0.2 * total:
        return WITHOUT_OFFSET
    return WITH_OFFSET if below < 0.02 * total else None
