from pathlib import Path

import numpy as np
import pytest
import torch
from rasterio.windows import Window
from torch.utils.data import DataLoader

from lulcnet.datasets.chip_reader import IGNORED, ChipReader
from lulcnet.datasets.chips import Augmentation, TrainingChips, ValidationChips
from lulcnet.datasets.data_module import RankSampler
from lulcnet.datasets.scaling import Scaling
from lulcnet.execution.runner import Runner
from lulcnet.sampling.sample import SampleSettings
from lulcnet.sampling.training_data import open_training_data
from tests.worlds import SPECTRA, World

CLASSES = tuple(SPECTRA)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("world"))


@pytest.fixture(scope="module")
def part(world):
    settings = SampleSettings(features=(world.features,), labels=(world.labels,), out=Path())
    return open_training_data(settings, None, Runner(settings)).draw()


def cutter_of(part, memory=10**8, folder=None):
    return ChipReader(part, CLASSES, Scaling.of(part.samples.values)).keep(96, memory, folder, 10**8 if folder else 0)


def test_nodata_and_what_lies_beyond_the_image_carry_no_label(world, part, monkeypatch):
    monkeypatch.setattr("lulcnet.datasets.chip_reader.BLOCK", 20)
    kept, read = (cutter_of(part, memory).cut(1, Window(0, 0, 96, 96)) for memory in (10**8, 0))
    expected = np.full((96, 96), IGNORED)
    expected[:72, :90] = np.where(world.inside, np.searchsorted(CLASSES, world.truth[1]), IGNORED)
    np.testing.assert_array_equal(kept[1], expected)
    assert np.isfinite(kept[0]).all() and all((a == b).all() for a, b in zip(kept, read, strict=True))


def test_turned_chips_keep_their_labels_in_place_and_held_out_labels_stay_out(part):
    groups = np.unique(part.samples.groups[part.places[:, 2] >= 30])
    training, _ = part.split(groups)
    scaling = Scaling.of(training.samples.values)
    chips = TrainingChips(cutter_of(training), 96, 40, 0, 0, Augmentation())
    spectra, looks = torch.from_numpy(scaling.standard(np.float32(list(SPECTRA.values())).T).T), set()
    for chip in (chips[index] for index in range(120)):
        labelled = chip["mask"] >= 0
        assert labelled.sum() == len(training) / 2
        assert (torch.cdist(chip["image"][:, labelled].T, spectra).argmin(dim=1) == chip["mask"][labelled]).all()
        looks.add(labelled.numpy().tobytes())
    assert len(looks) == 8


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_loader_processes_cut_the_same_chips(part, context):
    chips = TrainingChips(cutter_of(part), 32, 500, 7, 0.5, Augmentation(jitter=0.1))
    chips[0]
    loaders = DataLoader(chips, 50, num_workers=1 + (context == "fork"), multiprocessing_context=context)
    for theirs, item in zip(loaders, DataLoader(chips, 50), strict=True):
        assert torch.equal(theirs["image"], item["image"]) and torch.equal(theirs["mask"], item["mask"])


@pytest.mark.parametrize("context", ["fork", "spawn"])
@pytest.mark.slow
def test_what_does_not_fit_in_memory_is_decoded_once_for_all_loaders(part, tmp_path, monkeypatch, context):
    monkeypatch.setattr("lulcnet.datasets.chip_reader.BLOCK", 256 if context == "spawn" else 21)
    shared, plain = (
        TrainingChips(cutter_of(part, 0, folder), 32, 200, 7, 0.5, Augmentation()) for folder in (tmp_path, None)
    )
    (expected,) = DataLoader(plain, 200)
    filling = list(DataLoader(shared, 100, num_workers=1 + (context == "fork"), multiprocessing_context=context))
    monkeypatch.delattr(ChipReader, "_read")
    for batches in (filling, list(DataLoader(shared, 100))):
        for name in ("image", "mask"):
            assert torch.equal(torch.cat([batch[name] for batch in batches]), expected[name])


def test_ranks_and_epochs_get_as_many_chips_but_other_ones(part):
    chips = TrainingChips(cutter_of(part), 32, 10, 0, 0, Augmentation(jitter=0.1))
    shares = [list(RankSampler(10, rank, 2, lambda epoch=epoch: epoch)) for rank in (0, 1) for epoch in (0, 1)]
    assert [len(share) for share in shares] == [5] * 4
    assert len({chips[index]["image"].numpy().tobytes() for share in shares for index in share}) == 20


def test_validation_chips_overlap_but_label_each_pixel_once_on_any_number_of_ranks(part):
    chips = ValidationChips(cutter_of(part), 32, 16, 1000, 0)
    for ranks in (1, 4, 7):
        masks = [chips[index]["mask"] for rank in range(ranks) for index in RankSampler(len(chips), rank, ranks)]
        assert masks[0].shape == (64, 64) and sum(int((mask >= 0).sum()) for mask in masks) == len(part)
