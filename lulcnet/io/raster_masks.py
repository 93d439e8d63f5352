"""The ways, other than a nodata tag, in which a raster marks pixels as missing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

_SAMPLE_SIDE = 512


@dataclass(frozen=True)
class Masking:
    has_mask: bool
    """Whether GDAL has a mask for it: a mask band inside, a ``.msk`` file, or the tag ``NODATA_VALUES``."""
    is_shared: bool
    """Whether one mask serves all bands."""
    alpha: int | None
    """The number of the alpha band."""

    def read(self, dataset: Any, bands: list[int], window: Window) -> NDArray[np.bool_]:
        """(bands, rows, cols): True where a pixel is not masked."""
        valid = np.ones((len(bands), window.height, window.width), bool)
        if self.has_mask:
            valid &= dataset.read_masks(bands[:1] if self.is_shared else bands, window=window) > 0
        if self.alpha:
            valid &= dataset.read(self.alpha, window=window) > 0
        return valid


def masking_of(dataset: Any) -> Masking | None:
    """None for a raster that has at most a nodata tag."""
    flags = [set(band_flags) for band_flags in dataset.mask_flag_enums]
    # Alpha is read as a band, because GDAL overlooks it beside a nodata tag, or after more than three bands.
    plain = ({MaskFlags.all_valid}, {MaskFlags.nodata}, {MaskFlags.per_dataset, MaskFlags.alpha})
    has_mask = any(band_flags not in plain for band_flags in flags)
    alpha = dataset.count if _ends_in_alpha(dataset) else None
    if not has_mask and not alpha:
        return None
    return Masking(has_mask, all(MaskFlags.per_dataset in band_flags for band_flags in flags), alpha)


def _ends_in_alpha(dataset: Any) -> bool:
    if dataset.count < 2 or dataset.colorinterp[-1] != ColorInterp.alpha:
        return False
    if (dataset.driver, dataset.count, dataset.dtypes[-1]) != ("GTiff", 4, "uint8"):
        return True
    # GDAL calls the last of any four byte bands alpha, although it is often the near infrared, or a fourth year.
    name = (dataset.descriptions[-1] or "").casefold()
    if name not in ("", "band 4"):
        return name == "alpha"
    values = dataset.read(4, out_shape=(min(dataset.height, _SAMPLE_SIDE), min(dataset.width, _SAMPLE_SIDE)))
    visible = values[values > 0]
    return bool((visible == 255).mean() > 0.9) if len(visible) else dataset.nodata is None
