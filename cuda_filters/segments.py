"""The majority class of each segment of an image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array, Device
from cuda_filters.launch import device_of, launch


class Members(NamedTuple):
    """The pixels of all segments, on a device. Make it with `list_members`."""

    shape: tuple[int, ...]
    pixels: Array
    """Flat indices, sorted by segment."""
    starts: Array
    """Where each segment begins in `pixels`, and where the last one ends."""


def list_members(segments: NDArray[np.int32], device: Device) -> Members:
    """From each pixel's segment number, which is negative for a pixel in no segment."""
    numbers = segments.ravel()
    # One sort of number and index together is several times as fast as an argsort.
    inside = np.flatnonzero(numbers >= 0)
    pairs = np.sort(numbers[inside].astype(np.int64) << 32 | inside)
    starts = np.flatnonzero(np.diff(pairs >> 32, prepend=-1, append=-2))
    return Members(segments.shape, device.put(pairs.astype(np.int32)), device.put(starts.astype(np.int32)))


def apply_majority(plane: Array, members: Members, excluded: Sequence[int] = ()) -> None:
    """Give each pixel of a uint8 plane its segment's most frequent class, in place.

    Ties go to the lowest class. Gaps (0) neither vote nor change. An `excluded` class is neither removed nor added.
    """
    if plane.shape != members.shape:
        raise ValueError(f"the plane {plane.shape} does not match the segments {members.shape}")
    table = np.zeros(256, np.uint8)
    table[list(excluded)] = 1
    segment_count = len(members.starts) - 1
    launch("segment_majority", segment_count, plane, members.pixels, members.starts, device_of(plane).put(table))
