"""Folders of chips: small images that are each mapped alone, and their masks."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.geo.grid import Grid, union
from lulcnet.io.raster_files import RasterFile, read_header
from lulcnet.io.raster_reading import BandSource, Layer, read_layers
from lulcnet.io.raster_search import expand_paths, find_rasters, is_raster, is_vector
from lulcnet.legends.legend import MAX_CODE, Legend
from lulcnet.legends.remapping import resolve_classes
from lulcnet.messages import notice
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sampling.labels import CLASS_LEFT_OUT, UNLABELLED, RasterizedLabels
from lulcnet.sampling.random_pixels import CLASS_FLOOR, MAX_SAMPLES, THINNED, random_ranks
from lulcnet.sampling.sample import SampleSettings, chosen_bands
from lulcnet.sampling.sample_table import Samples
from lulcnet.sampling.subsets import LabelledImage, Subset
from lulcnet.series.imagery import Imagery, StoredImage
from lulcnet.series.years import Year, period_start, years_in, years_of_files
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location

FEW_CHIPS = 12
"""With fewer chips than this, quarters of chips are held out rather than whole ones."""
_ROLE = re.compile(r"(?<![a-z])(?:images?|img|chips?|masks?|msk|labels?|lbl|gt)(?![a-z])")


def are_chips(files: Sequence[RasterFile], years: Years | None) -> bool:
    """Whether rasters are separate images, and not the years, tiles or bands of one series."""
    if len(files) < 2 or years:
        return False
    stems, implied = [file.path.stem for file in files], years_of_files(files)
    # Chips have distinct names, so files of one name in folders of years are a series.
    if all(implied) and (len(set(stems)) < len(stems) or all(file.embedding for file in files)):
        return False
    periods = [period_start(stem) for stem in stems]
    named = periods if all(periods) and len(set(periods)) > 1 else years_in(stems)
    dated = [(year, file) for year, file in zip(named, files, strict=True) if year]
    if 2 * len(dated) < len(files):
        return True
    if len({year for year, _ in dated}) == len(dated):
        return False
    places = {(year, file.grid.transform) for year, file in dated if file.count > 1}
    stacked = len(places) < sum(file.count > 1 for _, file in dated)
    return stacked or union([file.grid for _, file in dated]) is None


def open_chips(files: Sequence[RasterFile], nodata: float | None = None) -> dict[str, StoredImage]:
    """Each chip by its name."""
    _check_distinct([file.path for file in files], [file.path.stem for file in files])
    return {file.path.stem: StoredImage([file], file.grid, nodata) for file in files}


def _check_distinct(paths: Sequence[Location], names: Sequence[str]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        same = join_names(path for path, other in zip(paths, names, strict=True) if other == name)
        raise InputError(f"The chips {same} have one name. Rename them, or name only one of their folders.")


def _by_pairing_name(paths: Sequence[Location]) -> dict[str, Location]:
    """``img_07.tif`` goes with ``07_mask.png``."""
    names = [re.sub(r"[\W_]+", " ", _ROLE.sub("", path.stem.casefold())).strip() for path in paths]
    return dict(zip(names if len(set(names)) == len(names) else map(str, paths), paths, strict=True))


def pair_chips(features: Sources, masks: Sources, key: str) -> list[tuple[Location, Location]]:
    """Each mask with the image of its name; nothing if the labels are no masks of these images."""
    paths = expand_paths(masks, key)
    if is_vector(paths) or not all(path.is_dir() or is_raster(path) for path in paths):
        return []
    images, mask_paths = find_rasters(features, "features"), find_rasters(masks, key)
    by_stem = {path.stem: path for path in mask_paths}
    if any(path.stem in by_stem for path in images):
        return [(image, by_stem[image.stem]) for image in images if image.stem in by_stem]
    by_name = _by_pairing_name(mask_paths)
    return [(image, by_name[name]) for name, image in _by_pairing_name(images).items() if name in by_name]


@dataclass(frozen=True)
class Mask:
    layer: Layer
    grid: Grid
    number: int
    in_quarters: bool
    codes: dict[int, int]
    """The class code for each value in the mask files."""

    def values(self, window: Window) -> NDArray[np.float64]:
        return np.asarray(read_layers([self.layer], self.grid, window, np.float64, np.nan)[0])

    def may_cover(self, window: Window) -> bool:
        return True

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        table = np.full(max(self.codes, default=0) + 2, UNLABELLED, np.int32)
        table[list(self.codes)] = list(self.codes.values())
        codes = table[np.nan_to_num(self.values(window), nan=-1).astype(np.intp)]
        groups = np.full(codes.shape, 4 * self.number)
        if self.in_quarters:
            groups += 2 * (np.arange(window.height)[:, None] + window.row_off >= self.grid.height // 2)
            groups += np.arange(window.width) + window.col_off >= self.grid.width // 2
        return RasterizedLabels(codes, groups)


def _open_mask(image: StoredImage, path: Location, number: int, of: int, nodata: Any) -> Mask:
    file, grid = read_header(path), image.grid
    if len(file.data_bands) != 1:
        raise InputError(f"{path} has {file.count} bands, but a mask has one, of class codes. Save it so.")
    if file.grid.crs is None or grid.crs is None:
        if (file.grid.width, file.grid.height) != (grid.width, grid.height):
            raise InputError(f"{path} ({file.grid}) is not the size of {image.name} ({grid}). Cut them alike.")
        grid = file.grid
    nodata = file.nodata[0] if nodata is None else None if nodata == "none" else nodata
    return Mask(Layer("mask", (BandSource(file, 1, nodata),)), grid, number, of < FEW_CHIPS, {})


def _count_values(mask: Mask) -> Counter[int]:
    values = mask.values(mask.grid.whole)
    values = values[~np.isnan(values)]
    wrong = (values < 0) | (values > MAX_CODE) | (values % 1 != 0)
    if wrong.any():
        raise InputError(
            f"{mask.layer.pieces[0].file.path} holds {values[wrong][0]:g}, but classes are whole numbers from 0 to "
            f"{MAX_CODE}. If that value marks missing data, give it as nodata=."
        )
    counts = np.bincount(values.astype(np.intp))
    return Counter({int(value): int(counts[value]) for value in np.flatnonzero(counts)})


class ChipSampler:
    """Chips and the masks that `pair_chips` found for them, opened but not yet sampled."""

    def __init__(
        self,
        pairs: Sequence[tuple[Location, Location]],
        settings: SampleSettings,
        runner: Runner,
        legend: Legend | None,
    ) -> None:
        self._settings, self._runner = settings, runner
        images = list(open_chips([read_header(path) for path, _ in pairs], settings.features_nodata).values())
        self.bands = chosen_bands(settings, Imagery(images[0].grid, {None: images[0]}))
        masks = []
        for number, (image, (_, path)) in enumerate(zip(images, pairs, strict=True)):
            image.require(self.bands)
            masks.append(_open_mask(image, path, number, len(pairs), settings.nodata))
        found: Counter[int] = sum(runner.map(_count_values, masks, "Reading masks"), Counter())
        self.name = str(pairs[0][1].parent)
        classes = resolve_classes(sorted(found), legend, settings.remap, self.name)
        self.legend = classes.legend
        self._counts: Counter[int] = Counter()
        for value, count in found.items():
            self._counts[classes.codes[value]] += count
        self._pixels = sum(mask.grid.width * mask.grid.height for mask in masks)
        self._left_out = {"nodata": self._pixels - found.total(), CLASS_LEFT_OUT: self._counts.pop(UNLABELLED, 0)}
        if len(found) == 1 and self._left_out["nodata"] and settings.nodata is None:
            notice(
                f"The masks of {self.name} hold only the class {min(found)}, and {self._left_out['nodata']:,} pixels "
                "of nodata, which have no label. If their nodata value is their other class, give nodata=none."
            )
        masks = [replace(mask, codes=classes.codes) for mask in masks]
        self.images = tuple(LabelledImage(image, None, mask) for image, mask in zip(images, masks, strict=True))
        stamps = [image.identity for image in images], [mask.layer.pieces[0].file.identity for mask in masks]
        self.identity = fingerprint_of(stamps, classes.codes, self.legend, self.bands)

    def draw(self) -> Subset:
        """At most ``per_class`` pixels of a class; by default all, thinned evenly if they are many."""
        import pandas as pd

        total, per_class = self._counts.total(), self._settings.per_class
        quotas = {code: per_class or max(CLASS_FLOOR, MAX_SAMPLES * n // total) for code, n in self._counts.items()}
        chances = np.zeros(MAX_CODE + 1)
        for code, quota in quotas.items():
            chances[code] = (1.1 * quota + 50) / self._counts[code]  # enough to fill the quota
        work = partial(_draw_chip, self.bands, chances, self._settings.seed)
        drawn = list(self._runner.map(work, list(enumerate(self.images)), "Sampling"))
        facts, values, counts = (np.concatenate(arrays) for arrays in zip(*drawn, strict=True))
        if not len(facts):
            raise InputError(f"No mask of {self.name} labels a pixel that has imagery. Check their nodata.")
        by_rank = np.argsort(facts[:, 0], kind="stable")
        kept = np.sort(np.concatenate([by_rank[facts[by_rank, 1] == code][:quota] for code, quota in quotas.items()]))
        _, codes, groups, _, rows, cols = facts[kept].T
        table = pd.DataFrame({"class": codes, "year": np.nan, "x": cols, "y": rows, "group": groups})
        clashes = set(self.bands) & set(table.columns)
        if clashes:
            raise InputError(
                f"The chips have a band named {join_names(clashes)}, as a column of samples is. Rename it."
            )
        table = pd.concat([table, pd.DataFrame(values[kept], columns=self.bands)], axis=1)
        first = self.images[0].image
        population = tuple((None, 0, code, pixels) for code, pixels in add_tallies([counts], 1).tolist())
        observed = int(counts[:, 1].sum())
        left_out = self._left_out | {"with no observation": total - observed, THINNED: observed - len(kept)}
        account_for(f"pixels of the masks in {self.name}", self._pixels, left_out, expected=left_out)
        bands = tuple(first.bands[name] for name in self.bands)
        samples = Samples(table, bands, self.legend, first.recipe, population=population, covers_ground=True)
        return Subset(samples, self.images, facts[kept, 3:])


def _draw_chip(
    names: Sequence[str], chances: NDArray[np.float64], seed: int, item: tuple[int, LabelledImage]
) -> tuple[NDArray[np.int64], NDArray[np.float32], Tally]:
    """Draw pixels from one chip.

    Returns:
        Their rank, class, group, image index, row and column; their values; and each class with its observed pixels.
    """
    number, image_index = item
    whole = image_index.image.grid.whole
    rasterized, block = image_index.labels.rasterize(whole, None), image_index.image.read(whole, names)
    rows, cols = np.nonzero((rasterized.codes >= 0) & block.observed)
    counts = np.column_stack(np.unique(rasterized.codes[rows, cols], return_counts=True)).astype(np.int64)
    rank = random_ranks(seed, number, rows, cols)
    kept = rank / 2.0**64 + 0.5 < chances[rasterized.codes[rows, cols]]
    rows, cols = rows[kept], cols[kept]
    facts = (
        rank[kept],
        rasterized.codes[rows, cols],
        rasterized.groups[rows, cols],
        np.full(len(rows), number),
        rows,
        cols,
    )
    return np.column_stack(facts), replace(block, stored=block.stored[:, rows, cols]).physical().T, counts


def note_unpaired(pairs: Sequence[tuple[Location, Location]], masks: Sources, key: str) -> None:
    paired = {mask for _, mask in pairs}
    alone = [path.name for path in find_rasters(masks, key) if path not in paired]
    if alone:
        notice(f"These masks of {key}= have no image of their name, and are left out: {join_names(alone)}.")
