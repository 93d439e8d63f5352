"""Folders of chips: small images that are each mapped alone, and their masks."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.data.classes import resolve_classes
from lulcnet.data.draw import CLASS_FLOOR, MOST_SAMPLES, ranks
from lulcnet.data.labels import UNLABELLED, Burnt
from lulcnet.data.parts import Part, Sheet
from lulcnet.data.sample import SampleSettings, chosen_bands
from lulcnet.data.samples import Samples
from lulcnet.errors import InputError, listing
from lulcnet.execution.output import fingerprint
from lulcnet.execution.runner import Runner
from lulcnet.messages import notice
from lulcnet.raster.files import RASTER_SUFFIXES, RasterFile, expand, find_rasters, inspect
from lulcnet.raster.grid import Grid, union
from lulcnet.raster.imagery import Imagery, StoredImage
from lulcnet.raster.legend import MAX_CODE, Legend
from lulcnet.raster.reading import Layer, Piece, read_layers
from lulcnet.raster.series import Year, years_in
from lulcnet.settings.values import Sources, Years

FEW_CHIPS = 12
"""With fewer chips than this, quarters of chips are held out rather than whole ones."""
_ROLE = re.compile(r"(?<![a-z])(?:images?|img|chips?|masks?|msk|labels?|lbl|gt)(?![a-z])")


def are_chips(files: Sequence[RasterFile], years: Years | None) -> bool:
    """Whether rasters are separate images, and not the years, tiles or bands of one series."""
    if len(files) < 2 or years:
        return False
    named = years_in([file.path.stem for file in files])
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


def _check_distinct(paths: Sequence[Path], names: Sequence[str]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        same = listing(path for path, own in zip(paths, names, strict=True) if own == name)
        raise InputError(f"The chips {same} have one name. Rename them, or name only one of their folders.")


def _by_pairing_name(paths: Sequence[Path]) -> dict[str, Path]:
    """``img_07.tif`` goes with ``07_mask.png``."""
    names = [re.sub(r"[\W_]+", " ", _ROLE.sub("", path.stem.casefold())).strip() for path in paths]
    return dict(zip(names if len(set(names)) == len(names) else map(str, paths), paths, strict=True))


def pair_chips(features: Sources, masks: Sources, key: str) -> list[tuple[Path, Path]]:
    """Each mask with the image of its name; nothing if the labels are no masks of these images."""
    if not all(path.is_dir() or path.suffix.lower() in RASTER_SUFFIXES for path in expand(masks, key)):
        return []
    images, own = find_rasters(features, "features"), find_rasters(masks, key)
    by_stem = {path.stem: path for path in own}
    if any(path.stem in by_stem for path in images):
        return [(image, by_stem[image.stem]) for image in images if image.stem in by_stem]
    by_name = _by_pairing_name(own)
    return [(image, by_name[name]) for name, image in _by_pairing_name(images).items() if name in by_name]


@dataclass(frozen=True)
class Mask:
    layer: Layer
    grid: Grid
    number: int
    in_quarters: bool
    codes: dict[int, int]
    """By the value in the file."""

    def values(self, window: Window) -> NDArray[np.float64]:
        return np.asarray(read_layers([self.layer], self.grid, window, np.float64, np.nan)[0])

    def may_cover(self, window: Window) -> bool:
        return True

    def burn(self, window: Window, year: Year) -> Burnt:
        table = np.full(max(self.codes, default=0) + 2, UNLABELLED, np.int32)
        table[list(self.codes)] = list(self.codes.values())
        codes = table[np.nan_to_num(self.values(window), nan=-1).astype(np.intp)]
        groups = np.full(codes.shape, 4 * self.number)
        if self.in_quarters:
            groups += 2 * (np.arange(window.height)[:, None] + window.row_off >= self.grid.height // 2)
            groups += np.arange(window.width) + window.col_off >= self.grid.width // 2
        return Burnt(codes, groups)


def _open_mask(image: StoredImage, path: Path, number: int, of: int, nodata: Any) -> Mask:
    file, grid = inspect(path), image.grid
    if file.count != 1:
        raise InputError(f"{path} has {file.count} bands, but a mask has one, of class codes. Save it so.")
    if file.grid.crs is None or grid.crs is None:
        if (file.grid.width, file.grid.height) != (grid.width, grid.height):
            raise InputError(f"{path} ({file.grid}) is not the size of {image.name} ({grid}). Cut them alike.")
        grid = file.grid
    nodata = file.nodata[0] if nodata is None else None if nodata == "none" else nodata
    return Mask(Layer("mask", (Piece(file, 1, nodata),)), grid, number, of < FEW_CHIPS, {})


def _count_values(mask: Mask) -> Counter[int]:
    values = mask.values(mask.grid.whole)
    values = values[~np.isnan(values)]
    if (wrong := (values < 0) | (values > MAX_CODE) | (values % 1 != 0)).any():
        raise InputError(
            f"{mask.layer.pieces[0].file.path} holds {values[wrong][0]:g}, but classes are whole numbers from 0 to "
            f"{MAX_CODE}. If that value marks missing data, give it as nodata=."
        )
    counts = np.bincount(values.astype(np.intp))
    return Counter({int(value): int(counts[value]) for value in np.flatnonzero(counts)})


class ChipSampler:
    """Chips and the masks that `pair_chips` found for them, opened but not yet sampled."""

    def __init__(
        self, pairs: Sequence[tuple[Path, Path]], settings: SampleSettings, runner: Runner, legend: Legend | None
    ) -> None:
        self._settings, self._runner = settings, runner
        images = list(open_chips([inspect(path) for path, _ in pairs], settings.features_nodata).values())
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
        self._counts.pop(UNLABELLED, None)
        masks = [replace(mask, codes=classes.codes) for mask in masks]
        self.sheets = tuple(Sheet(image, None, mask) for image, mask in zip(images, masks, strict=True))
        stamps = [image.identity for image in images], [mask.layer.pieces[0].file.stamps for mask in masks]
        self.identity = fingerprint(stamps, classes.codes, self.legend, self.bands)

    def draw(self) -> Part:
        """At most ``per_class`` pixels of a class; by default all, thinned evenly if they are many."""
        import pandas as pd

        total, per_class = self._counts.total(), self._settings.per_class
        quotas = {code: per_class or max(CLASS_FLOOR, MOST_SAMPLES * n // total) for code, n in self._counts.items()}
        chances = np.zeros(MAX_CODE + 1)
        for code, quota in quotas.items():
            chances[code] = (1.1 * quota + 50) / self._counts[code]  # enough to fill the quota
        work = partial(_draw_chip, self.bands, chances, self._settings.seed)
        drawn = list(self._runner.map(work, list(enumerate(self.sheets)), "Sampling"))
        facts, values = (np.concatenate(arrays) for arrays in zip(*drawn, strict=True))
        if not len(facts):
            raise InputError(f"No mask of {self.name} labels a pixel that has imagery. Check their nodata.")
        by_rank = np.argsort(facts[:, 0], kind="stable")
        kept = np.sort(np.concatenate([by_rank[facts[by_rank, 1] == code][:quota] for code, quota in quotas.items()]))
        _, codes, groups, _, rows, cols = facts[kept].T
        table = pd.DataFrame({"class": codes, "year": np.nan, "x": cols, "y": rows, "group": groups})
        if clashes := set(self.bands) & set(table.columns):
            raise InputError(f"The chips have a band named {listing(clashes)}, as a column of samples is. Rename it.")
        table = pd.concat([table, pd.DataFrame(values[kept], columns=self.bands)], axis=1)
        first = self.sheets[0].image
        samples = Samples(table, tuple(first.bands[name] for name in self.bands), self.legend, first.recipe)
        return Part(samples, self.sheets, facts[kept, 3:])


def _draw_chip(
    names: Sequence[str], chances: NDArray[np.float64], seed: int, item: tuple[int, Sheet]
) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """Rank, class, group, sheet, row and column of each pixel drawn, and its values."""
    number, sheet = item
    whole = sheet.image.grid.whole
    burnt, block = sheet.labels.burn(whole, None), sheet.image.read(whole, names)
    rows, cols = np.nonzero((burnt.codes >= 0) & block.observed)
    rank = ranks(seed, number, rows, cols)
    kept = rank / 2.0**64 + 0.5 < chances[burnt.codes[rows, cols]]
    rows, cols = rows[kept], cols[kept]
    facts = rank[kept], burnt.codes[rows, cols], burnt.groups[rows, cols], np.full(len(rows), number), rows, cols
    return np.column_stack(facts), replace(block, stored=block.stored[:, rows, cols]).physical().T


def note_unpaired(pairs: Sequence[tuple[Path, Path]], masks: Sources, key: str) -> None:
    paired = {mask for _, mask in pairs}
    if alone := [path.name for path in find_rasters(masks, key) if path not in paired]:
        notice(f"These masks of {key}= have no image of their name, and are left out: {listing(alone)}.")
