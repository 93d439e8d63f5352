"""The filter steps, slowly and as they are defined, in NumPy and SciPy."""

import math

import numpy as np
from scipy import ndimage

import cuda_filters as cf


def patch_sizes(plane, connectivity):
    sizes = np.zeros(plane.shape, int)
    for k in np.unique(plane[plane != 0]):
        labels, _ = ndimage.label(plane == k, ndimage.generate_binary_structure(2, connectivity // 4))
        sizes[plane == k] = np.bincount(labels.ravel())[labels[plane == k]]
    return sizes


def mode(stack):
    """Over the first axis, gaps aside; ties go to the lowest class, and 0 stands where there is none."""
    classes = np.unique(np.append(stack, 0))
    return classes[np.argmax([(stack == k).sum(axis=0) * (k != 0) for k in classes], axis=0)]


def _classes(cube, step):
    listed = np.unique(cube[cube != 0]) if step.classes is None else dict.fromkeys(step.classes)
    return [k for k in listed if k not in step.exclude]


def gap_fill(cube, step):
    out = cube.copy()
    for t in range(len(cube)):
        for other in [*range(t - 1, -1, -1), *range(t + 1, len(cube))]:
            out[t] = np.where(out[t] == 0, cube[other], out[t])
    return out


def window(cube, step):
    out = cube.copy()
    for k in _classes(cube, step):
        is_k = out == k
        for t in range(len(cube) - step.years + 1):
            end = t + step.years - 1
            out[t + 1 : end, is_k[t] & is_k[end] & ~is_k[t + 1 : end].any(axis=0)] = k
    return out


def first_year(cube, step):
    out = cube.copy()
    for k in _classes(cube, step) if len(cube) >= 3 else ():
        out[0][(cube[1] == k) & (cube[2] == k)] = k
    return out


def last_year(cube, step):
    return first_year(cube[::-1], step)[::-1]


def frequency(cube, step):
    rare = np.zeros(cube.shape, bool)
    for k in _classes(cube, step):
        rare |= (cube == k) & ((cube == k).sum(axis=0) < (step.min_years or math.ceil(len(cube) / 10)))
    if step.keep_ends:
        rare &= ~np.logical_and.accumulate(cube == cube[0])
        rare &= ~np.logical_and.accumulate(cube[::-1] == cube[-1])[::-1]
    return np.where(rare, mode(cube), cube)


def incidence(cube, step):
    changes = np.apply_along_axis(lambda own: np.count_nonzero(np.diff(own[own != 0])), 0, cube)
    sizes = np.array([patch_sizes(plane, step.connectivity) for plane in cube])
    return np.where((changes > step.max_changes) & (cube != 0) & (sizes < step.min_pixels), mode(cube), cube)


def spatial(cube, step):
    out = cube.copy()
    rows, cols = cube.shape[1:]
    for plane, result in zip(cube, out, strict=True):
        small = (plane != 0) & (patch_sizes(plane, step.connectivity) < step.min_pixels)
        large = np.pad(np.where(small, 0, plane), 1)
        vote = mode(np.array([large[y : y + rows, x : x + cols] for y in range(3) for x in range(3)]))
        result[small & (vote != 0)] = vote[small & (vote != 0)]
    return out


def min_transition(cube, step, keep_years=()):
    out = cube.copy()
    for t in range(1, len(cube)):
        for old, new in ((step.vegetation, step.anthropic), (step.anthropic, step.vegetation)):
            marks = np.isin(out[t - 1], old) & np.isin(cube[t], new) & (t not in keep_years)
            small = marks & (patch_sizes(marks.astype(int), step.connectivity) < step.min_pixels)
            out[t][small] = out[t - 1][small]
    return out


def stabilise(cube, step):
    out = cube.copy()
    for start in range(len(cube)):
        for end in range(start + 2, min(start + step.max_years + 2, len(cube))):
            between = np.isin(cube[start + 1 : end], step.over).all(axis=0)
            out[start:end, (cube[start] == step.class_) & (cube[end] == step.class_) & between] = step.class_
    return out


def _commonest_nearest(plane, is_voter, row, col, reach):
    for distance in range(1, reach + 1):
        around = np.s_[max(row - distance, 0) : row + distance + 1, max(col - distance, 0) : col + distance + 1]
        if is_voter[around].any():
            return np.bincount(plane[around][is_voter[around]]).argmax()
    return plane[row, col]


def by_squares(cube, step):
    out, square = cube.copy(), np.ones((step.size, step.size), bool)
    for plane, result in zip(cube, out, strict=True):
        listed = np.isin(plane, step.classes)
        others = ~listed & (plane != 0)
        if isinstance(step, cf.Opening):
            changing, voters = listed & ~ndimage.binary_opening(listed, square), others
        else:
            # SciPy's closing wears away the edge of an array, so it is given a margin.
            closed = ndimage.binary_closing(np.pad(listed, step.size), square)
            changing, voters = others & closed[step.size : -step.size, step.size : -step.size], listed
        for row, col in np.argwhere(changing):
            result[row, col] = _commonest_nearest(plane, voters, row, col, step.size - 1)
    return out


def by_patch_size(cube, step):
    out = cube.copy()
    rows, cols = cube.shape[1:]
    neighbours = np.argwhere(ndimage.generate_binary_structure(2, step.connectivity // 4))
    for plane in out:
        candidates = (np.isin(plane, step.classes) == isinstance(step, cf.RemoveSmall)) & (plane != 0)
        voters = np.where(candidates, 0, plane)
        small = candidates & (patch_sizes(candidates.astype(int), step.connectivity) <= step.max_pixels)
        while True:
            padded = np.pad(voters, 1)
            vote = mode(np.array([padded[y : y + rows, x : x + cols] for y, x in neighbours]))
            reached = small & (voters == 0) & (vote != 0)
            if not reached.any():
                break
            voters[reached] = plane[reached] = vote[reached]
    return out


def apply(cube, steps, keep_years=(), canopy_height=None):
    functions = {
        cf.GapFill: gap_fill,
        cf.Window: window,
        cf.FirstYear: first_year,
        cf.LastYear: last_year,
        cf.Frequency: frequency,
        cf.Incidence: incidence,
        cf.Spatial: spatial,
        cf.Stabilise: stabilise,
        cf.Opening: by_squares,
        cf.Closing: by_squares,
        cf.RemoveSmall: by_patch_size,
        cf.FillHoles: by_patch_size,
        cf.MinTransition: lambda cube, step: min_transition(cube, step, keep_years),
        cf.Canopy: lambda cube, step: np.where((canopy_height > step.above) & (cube == step.from_), step.to, cube),
    }
    for step in steps:
        after = functions[type(step)](cube, step)
        guarded = np.isin(cube, step.exclude) | np.isin(after, step.exclude)
        guarded[[*step.skip_years, *keep_years]] = True
        cube = np.where(guarded, cube, after).astype(cube.dtype)
    return cube
