"""The filters as a competent user would write them in plain CuPy. With NumPy and SciPy, they run on the host."""

import numpy as np


class PlainFilters:
    def __init__(self, xp, classes, vegetation, anthropic):
        if xp is np:
            from scipy import ndimage
        else:
            from cupyx.scipy import ndimage
        self.xp, self.ndimage = xp, ndimage
        self.classes, self.vegetation, self.anthropic = sorted(classes), vegetation, anthropic
        self.codes = xp.asarray(self.classes, np.uint8)

    def gaps_and_windows(self, cube):
        cube = cube.copy()
        self._fill_gaps(cube)
        self._windows(cube)
        return cube

    def spatial(self, cube):
        xp, out = self.xp, cube.copy()
        rows, cols = cube.shape[1:]
        for plane in out:
            small = self._in_small_patch(plane, 5)
            large = xp.pad(plane * ~small, 1)
            counts = self._counts(xp.stack([large[y : y + rows, x : x + cols] for y in range(3) for x in range(3)]))
            xp.copyto(plane, self.codes[counts.argmax(axis=0)], where=small & counts.any(axis=0))
        return out

    def theme(self, cube):
        xp, cube = self.xp, cube.copy()
        self._fill_gaps(cube)
        xp.copyto(cube[0], cube[1], where=(cube[1] == cube[2]) & xp.isin(cube[1], xp.asarray(self.vegetation)))
        self._windows(cube)
        xp.copyto(cube[-1], cube[-2], where=(cube[-2] == cube[-3]) & xp.isin(cube[-2], xp.asarray(self.anthropic)))
        self._frequency(cube)
        changes_often = (cube[1:] != cube[:-1]).sum(axis=0, dtype=np.uint8) > 8
        mode = self.codes[self._counts(cube).argmax(axis=0)]
        for plane in cube:
            xp.copyto(plane, mode, where=changes_often & self._in_small_patch(plane, 6))
        return self.spatial(cube)

    def _fill_gaps(self, cube):
        for order in (cube, cube[::-1]):
            for year in range(1, len(cube)):
                self.xp.copyto(order[year], order[year - 1], where=order[year] == 0)

    def _windows(self, cube):
        for width in (3, 4, 5):
            starts = len(cube) - width + 1
            for index, code in enumerate(self.classes):
                is_class = cube == code
                found = is_class[:starts] & is_class[width - 1 :]
                for inside in range(1, width - 1):
                    found &= ~is_class[inside : inside + starts]
                for inside in range(1, width - 1):
                    self.xp.copyto(cube[inside : inside + starts], self.codes[index], where=found)

    def _counts(self, stack):
        return self.xp.stack([(stack == code).sum(axis=0, dtype=np.uint8) for code in self.classes])

    def _frequency(self, cube):
        counts, is_rare = self._counts(cube), self.xp.zeros(cube.shape, bool)
        for code, count in zip(self.classes, counts, strict=True):
            is_rare |= (cube == code) & (count < -(-len(cube) // 10))
        for order, flags in ((cube, is_rare), (cube[::-1], is_rare[::-1])):
            touches_end = self.xp.ones(cube.shape[1:], bool)
            for year in range(len(cube)):
                touches_end &= order[year] == order[0]
                flags[year] &= ~touches_end
        self.xp.copyto(cube, self.codes[counts.argmax(axis=0)], where=is_rare)

    def _in_small_patch(self, plane, min_pixels):
        """``label`` takes only a mask, so each class is labelled in turn."""
        small = self.xp.zeros(plane.shape, bool)
        for code in self.classes:
            is_class = plane == code
            labels, _ = self.ndimage.label(is_class, np.ones((3, 3), bool))
            small |= is_class & (self.xp.bincount(labels.ravel()) < min_pixels)[labels]
        return small
