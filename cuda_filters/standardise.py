"""Stored features as the input of a model."""

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch


def standardise(features: Array, scaling: NDArray[np.float64], first: int, batch_size: int, limit: float) -> Array:
    """A batch of pixels, in standard deviations from each band's mean.

    Args:
        features: int16 or float32 (bands, ...), contiguous. The lowest int16, or NaN, is missing.
        scaling: (bands, 5) on the host: the scale and offset that give a physical value, the value that
            fills a gap, the mean and the standard deviation. It must not change afterwards.
        first: The flat index of the batch's first pixel.
        batch_size: The rows of the result. Those past the last pixel are 0.
        limit: Results are clipped to so many standard deviations.

    Returns:
        float32 (batch_size, bands).
    """
    device, bands = device_of(features), len(features)
    pixels = features.size // bands
    if scaling.shape != (bands, 5) or not 0 <= first <= pixels:
        raise ValueError(f"scaling {scaling.shape} and first={first} do not fit features {features.shape}")
    batch = device.zeros((batch_size, bands), np.float32)
    arguments = features, device.put_constant(scaling), batch, bands, pixels, first, limit
    launch(f"standardise_{features.dtype.name}", min(batch_size, pixels - first), *arguments, grain=batch_size)
    return batch
