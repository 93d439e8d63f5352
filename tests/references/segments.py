"""Slow, obvious mean shift and segment majority."""

from collections import Counter

import numpy as np


def mean_shift(image, radius, spectral_range, rounds=10):
    modes, (rows, cols) = image.copy(), np.indices(image.shape[:2])
    present = image[..., 0] >= 0
    for home in np.argwhere(present):
        place, centre = home, image[*home].astype(int)
        for _ in range(rounds):
            near = present & ((rows - place[0]) ** 2 + (cols - place[1]) ** 2 <= radius**2)
            near &= ((image - centre) ** 2).sum(axis=2) <= spectral_range**2
            if not near.any():
                break
            following = np.floor(np.argwhere(near).mean(axis=0) + 0.5).astype(int)
            if np.abs(following - home).max() > 2 * radius:
                break
            place, centre = following, np.floor(image[near].mean(axis=0) + 0.5).astype(int)
        modes[*home] = centre
    return modes


def majority(plane, segments):
    """Segment 0 is none, and class 0 is a gap."""
    out = plane.copy()
    for number in np.unique(segments[segments > 0]):
        inside = (segments == number) & (plane > 0)
        if votes := Counter(plane[inside].tolist()):
            out[inside] = min(votes, key=lambda code: (-votes[code], code))
    return out
