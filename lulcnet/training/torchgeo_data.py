"""``dataset=`` and ``datamodule=`` as the data of ``train``."""

import hashlib
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, first_line
from lulcnet.execution.runner import Runner
from lulcnet.features.bands import band_names
from lulcnet.legends.legend import MAX_CODE, Legend, load_legend
from lulcnet.legends.remapping import resolve_classes
from lulcnet.messages import notice, progress
from lulcnet.sampling.labels import UNLABELLED
from lulcnet.sampling.random_pixels import CLASS_FLOOR, MAX_SAMPLES
from lulcnet.sampling.sample_table import Samples
from lulcnet.sampling.subsets import LabelledImage, Subset
from lulcnet.sampling.table_bands import COLUMNS
from lulcnet.sampling.training_data import TrainingData
from lulcnet.settings.targets import Target
from lulcnet.settings.values import Sources
from lulcnet.training.own_parts import loads_our_chips
from lulcnet.training.settings import TrainSettings


def open_torchgeo_data(settings: TrainSettings, runner: Runner) -> dict[str, TrainingData]:
    """The ``labels`` and any ``validation`` that the user's own classes supply; nothing if they supply none."""
    if settings.dataset:
        datasets = {"labels": settings.dataset.build()}
    elif settings.datamodule and not loads_our_chips(settings.datamodule):
        datasets = _datasets_of(settings.datamodule)
    else:
        return {}
    key = "dataset" if settings.dataset else "datamodule"
    other_labels = settings.test or (isinstance(settings.validation, tuple) and settings.validation)
    if settings.regions or settings.years or other_labels:
        raise InputError(f"{key}= goes without regions=, years=, test= and validation labels. Leave them out.")
    training = _DatasetChips(datasets["labels"], f"{key}=", settings, None)
    if "validation" not in datasets:
        return {"labels": training}
    name, unthinned = f"the validation part of {key}=", replace(settings, per_class=None)
    return {"labels": training, "validation": _DatasetChips(datasets["validation"], name, unthinned, training.legend)}


def _datasets_of(target: Target) -> dict[str, Any]:
    from lulcnet.training.adapters import own_data_module

    module = own_data_module(target)
    try:
        module.prepare_data()
        module.setup("fit")
        datasets = {"labels": module.train_dataloader().dataset}
    except Exception as error:  # the user's code may raise anything
        raise target.error(f"gives no training data: {type(error).__name__}: {first_line(error)}") from error
    try:
        validation = module.val_dataloader().dataset
    except Exception:  # Lightning and torchgeo both raise where there is none
        validation = None
    notice("Only the datasets of datamodule= are used. lulcnet standardises them and cuts the batches itself.")
    return datasets if validation is None or validation is datasets["labels"] else datasets | {"validation": validation}


class _DatasetChips(TrainingData):
    """Opening reads every sample once, since nothing else tells its classes or whether it has changed."""

    def __init__(self, dataset: Any, name: str, settings: TrainSettings, legend: Legend | None) -> None:
        from lulcnet.datasets.foreign_chips import ForeignDataset, ForeignImage, ForeignMask, attribute_of

        source = ForeignDataset(dataset, name, None if isinstance(settings.nodata, str) else settings.nodata)
        self._settings, self._bands = settings, band_names(settings.bands, source.band_names) or source.band_names
        digest, images, pixels, unobserved = hashlib.sha256(), [], 0, 0
        found: Counter[int] = Counter()
        with progress("Reading the dataset", len(source.items)) as advance:
            for number in range(len(source.items)):
                values, mask = source.read(number)
                images.append(ForeignImage(source, number, mask.shape))
                digest.update(values.tobytes() + mask.tobytes())
                is_observed = ~np.isnan(values).all(axis=0)
                found.update(dict(np.column_stack(np.unique(mask[is_observed], return_counts=True)).tolist()))
                pixels, unobserved = pixels + mask.size, unobserved + int(np.count_nonzero(~is_observed))
                advance()
        images[0].require(self._bands)
        left_out = {"unlabelled": found.pop(UNLABELLED, 0), "nodata": unobserved}
        account_for(f"pixels of {name.rstrip('=')}", pixels, left_out, expected=left_out)
        if not found or set(self._bands) & set(COLUMNS):
            raise InputError(f"{name} has no labelled pixel, or a band named {', '.join(COLUMNS)}. Check its samples.")
        own_legend = next((each for each in attribute_of(dataset, "legend") if isinstance(each, Legend)), None)
        legend = legend or (load_legend(settings.legend) if settings.legend else own_legend)
        classes = resolve_classes(sorted(found), legend, settings.remap, name)
        code_of = np.full(MAX_CODE + 2, UNLABELLED, np.int32)
        code_of[list(classes.codes)] = list(classes.codes.values())
        self._counts = np.bincount(code_of[list(found)] + 1, list(found.values()))[1:]
        self._images = tuple(
            LabelledImage(image, None, ForeignMask(source, number, code_of)) for number, image in enumerate(images)
        )
        self.legend = classes.legend
        self.identity = digest.hexdigest(), classes.codes, self.legend, self._bands

    def draw(self) -> Subset:
        """About ``per_class`` pixels of a class; by default all, thinned evenly if they are many."""
        import pandas as pd

        counts, settings = self._counts, self._settings
        quotas = settings.per_class or np.maximum(CLASS_FLOOR, MAX_SAMPLES * counts / counts.sum())
        chances, random = quotas / np.maximum(counts, 1), np.random.default_rng(settings.data_seed)
        tables, places = [], []
        for number, labelled in enumerate(self._images):
            grid = labelled.image.grid
            labels, block = labelled.labels.rasterize(grid.whole, None), labelled.image.read(grid.whole, self._bands)
            rows, cols = np.nonzero((labels.codes >= 0) & block.observed)
            kept = random.random(len(rows)) < chances[labels.codes[rows, cols]]
            rows, cols = rows[kept], cols[kept]
            centres: Any = cols + 0.5, rows + 0.5
            x, y = grid.transform @ centres
            facts = labels.codes[rows, cols], np.nan, x, y, labels.groups[rows, cols]
            values = dict(zip(self._bands, block.stored[:, rows, cols], strict=True))
            tables.append(pd.DataFrame(dict(zip(COLUMNS, facts, strict=True)) | values))
            places.append(np.column_stack([np.full(len(rows), number), rows, cols]))
        first = self._images[0].image
        bands, crs = tuple(first.bands[name] for name in self._bands), first.grid.crs
        population = tuple((None, 0, code, int(count)) for code, count in enumerate(counts) if count)
        table, wkt = pd.concat(tables, ignore_index=True), crs.to_wkt() if crs else None
        samples = Samples(table, bands, self.legend, crs=wkt, population=population, covers_ground=True)
        return Subset(samples, self._images, np.concatenate(places))

    def beside(self, labels: Sources, key: str) -> TrainingData:
        raise InputError(f"{key}= cannot label a dataset. Leave it out.")
