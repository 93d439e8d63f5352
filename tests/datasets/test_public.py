"""The public datasets and the data module, as a user of torchgeo and Lightning meets them."""

import pickle

import geopandas as gpd
import numpy as np
import pytest
import shapely
import torch
from lightning.pytorch import Trainer
from matplotlib import pyplot
from torch.utils.data import DataLoader
from torchgeo.datasets import RasterDataset, stack_samples
from torchgeo.samplers import GridGeoSampler, RandomGeoSampler

from lulcnet.datasets import FeatureDataset, LabelDataset, LandCoverDataModule
from lulcnet.training import SegmentationTask
from tests.making import CRS, TRANSFORM, write_raster
from tests.worlds import SPECTRA

CLASSES = list(SPECTRA)


def test_a_grid_of_chips_holds_each_observed_label_once(world):
    dataset = FeatureDataset(world.features) & LabelDataset(world.labels, classes=CLASSES)
    masks = [dataset[query]["mask"].numpy() for query in GridGeoSampler(dataset, 18, 18)]
    assert len(masks) == 2 * 4 * 5
    counts = np.bincount(np.ravel(masks) + 1)[1:]
    assert counts.tolist() == [(world.truth[:, world.inside] == code).sum() for code in CLASSES]


@pytest.mark.parametrize("labels_first", [False, True])
def test_points_in_degrees_land_on_their_own_pixels(world, labels_first, tmp_path):
    rows, cols = np.mgrid[6:66:3, 6:84:3].reshape(2, -1)
    points = shapely.points(*TRANSFORM @ (cols + 0.9, rows + 0.1))
    frame = gpd.GeoDataFrame({"code": world.truth[1, rows, cols], "year": 2001}, geometry=points, crs=CRS)
    frame.to_crs(4326).to_file(tmp_path / "points.geojson")
    features, labels = FeatureDataset(world.features), LabelDataset(tmp_path / "points.geojson", "code")
    dataset = pickle.loads(pickle.dumps(labels & features if labels_first else features & labels))
    sampler = RandomGeoSampler(dataset, 24, 8, generator=torch.Generator().manual_seed(0))
    (batch,) = DataLoader(dataset, 8, sampler=sampler, collate_fn=stack_samples)
    labelled = batch["mask"] >= 0
    nearest = torch.cdist(batch["image"].movedim(1, -1)[labelled], torch.tensor([*SPECTRA.values()]).float()).argmin(1)
    assert labelled.sum() > 400 and (torch.tensor(CLASSES)[nearest] == batch["mask"][labelled]).all()


def test_they_follow_the_resolution_of_torchgeo_s_own_dataset(world, tmp_path):
    finer = write_raster(
        tmp_path / "fine.tif", np.ones((216, 270), np.uint8), transform=TRANSFORM @ TRANSFORM.scale(1 / 3)
    )
    dataset = (
        RasterDataset(finer) & FeatureDataset(world.features, ["nir"], 2000, fill=-9999) & LabelDataset(world.labels)
    )
    sample = dataset[dataset.bounds]
    np.testing.assert_array_equal(sample["image"][1], np.kron(world.values[0, 1], np.ones((3, 3))))
    np.testing.assert_array_equal(sample["mask"], np.kron(world.truth[0], np.ones((3, 3))))
    with pytest.raises(IndexError):
        FeatureDataset(world.features)[0:10, 0:10]


def test_plots_name_the_classes(world):
    features, labels = FeatureDataset(world.features), LabelDataset(world.labels, classes=CLASSES)
    both = features & labels
    sample = both[both.bounds]
    figures = [each.plot(sample | {"prediction": sample["mask"]}, suptitle="$") for each in (features, labels, both)]
    assert [len(figure.axes) for figure in figures] == [1, 2, 3]
    assert "Oil Palm" in [text.get_text() for text in figures[2].legends[0].get_texts()]
    pyplot.close("all")


def test_the_data_module_and_the_task_work_in_the_user_s_own_trainer(world, tmp_path):
    torch.manual_seed(0)
    data = LandCoverDataModule(world.features, world.labels, test=world.labels, chip=32, batch_size=8, length=200)
    task = SegmentationTask(torch.nn.Conv2d(len(data.bands), len(data.classes), 1), data.class_names, learning_rate=0.3)
    options = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = Trainer(max_epochs=2, default_root_dir=tmp_path, **options)
    trainer.fit(task, data)
    (scores,) = trainer.test(task, data, verbose=False)
    assert scores["test/pixels"] == 2 * world.inside.sum() and scores["test/overall_accuracy"] > 0.95
    f1 = scores["test/f1/Oil Palm"]
    assert scores["test/iou/Oil Palm"] == pytest.approx(f1 / (2 - f1)) and len(task.history) == 2
