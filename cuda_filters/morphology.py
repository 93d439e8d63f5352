"""The steps that reshape some classes within each year. ``kernels/morphology.h`` explains the method."""

import numpy as np

from cuda_filters.classes import recode
from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.patches import PatchFinder
from cuda_filters.steps import Closing, FillHoles, ShapeStep, SmallPatchStep, Spatial, SquareStep


def overlay(top: Array, below: Array, out: Array) -> None:
    """Write the class of `top` where it has one, and elsewhere that of `below`. `out` may be either."""
    launch("overlay", out.size, top, below, out)


def reshape_classes(cube: Array, out: Array, step: ShapeStep) -> None:
    """Write `cube` after a step into `out`, which may be `cube` itself."""
    is_listed = np.isin(np.arange(256), step.classes)
    is_candidate = ~is_listed if isinstance(step, Closing | FillHoles) else is_listed
    candidate_table = (is_candidate & (np.arange(256) > 0)).astype(np.uint8)
    voter_table = np.where(is_candidate, 0, np.arange(256)).astype(np.uint8)

    def work(begin: int, end: int) -> None:
        for year in range(begin, end):
            candidates, voters = recode(cube[year], candidate_table), recode(cube[year], voter_table)
            if isinstance(step, SquareStep):
                # A closing is an opening of everything else, which includes the gaps and what lies off the map.
                mask = recode(cube[year], is_candidate.astype(np.uint8))
                safe = _covered_by_squares(mask, step.size, outside=isinstance(step, Closing))
                adopted, _ = _adopt_nearest(candidates, safe, voters, step.size - 1, diagonal=True)
            else:
                assert isinstance(step, SmallPatchStep)
                adopted = _fill_small_patches(candidates, voters, step)
            overlay(adopted, cube[year], out[year])

    device_of(cube).share(len(cube), work)


def _covered_by_squares(mask: Array, size: int, outside: bool) -> Array:
    """The pixels of a mask that some square within the mask covers. `outside` is the mask's value off the plane."""
    device = device_of(mask)
    (rows, cols), margin = mask.shape, size - 1
    frame, spare = (device.empty((rows + 2 * margin, cols + 2 * margin), np.uint8) for _ in range(2))
    frame[:] = int(outside)
    frame[margin : margin + rows, margin : margin + cols] = mask
    items = frame.size
    for greatest in (False, True):
        for stride in (1, cols + 2 * margin):
            # Each pass moves the picture up or left by half a margin, so that it ends in the corner.
            items -= margin * stride
            launch("slide", items, frame, spare, stride, size, greatest)
            frame, spare = spare, frame
    return device.put(frame[:rows, :cols])


def _fill_small_patches(candidates: Array, voters: Array, step: SmallPatchStep) -> Array:
    """The voters, after they have grown into the small patches from the outside in."""
    device = device_of(candidates)
    finder = PatchFinder(device, 1, *candidates.shape)
    finder.find(candidates[None], Spatial(step.max_pixels + 1, connectivity=step.connectivity))
    safe = device.empty(candidates.shape, np.uint8)
    finder.replace_small(candidates, recode(candidates, np.array([0, 2], np.uint8)), safe)
    for _ in range(step.max_pixels):
        voters, progress = _adopt_nearest(candidates, safe, voters, 1, diagonal=step.connectivity == 8)
        if not device.get(progress)[0]:
            break
    return voters


def _adopt_nearest(candidates: Array, safe: Array, voters: Array, reach: int, diagonal: bool) -> tuple[Array, Array]:
    device = device_of(candidates)
    adopted, progress = device.empty(voters.shape, np.uint8), device.zeros((1,), np.uint8)
    launch("adopt_nearest", voters.size, candidates, safe, voters, adopted, progress, *voters.shape, reach, diagonal)
    return adopted, progress
