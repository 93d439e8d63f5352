"""The user's own network, loss, optimiser and the rest: they are used, and refused early when they are wrong."""

import json
import shutil

import numpy as np
import pytest
import torch

import lulcnet
from lulcnet.models.networks.custom import measure_reach
from lulcnet.models.networks.weights import state_of
from lulcnet.models.predictor import open_predictor
from lulcnet.settings.targets import Target
from lulcnet.settings.trust import trusting_code
from lulcnet.training.adapters import OwnAugmentation, OwnLoss
from tests import own_parts
from tests.making import read_series, run, write_raster
from tests.worlds import BANDS, about, landscape, rows, weights

CONFIG = """
network: {_target_: tests.own_parts.TinyNet, width: 12}
model: {chip: 32, batch_size: 8, learning_rate: 0.03}
loss: {_target_: tests.own_parts.smooth_loss, smoothing: 0.01}
optimizer: {_target_: torch.optim.RAdam, betas: [0.8, 0.9]}
lr_scheduler: {_target_: torch.optim.lr_scheduler.StepLR, step_size: 1, gamma: 0.5}
augmentation: {_target_: tests.own_parts.noted}
callbacks:
  spy: {_target_: tests.own_parts.Spy}
  stop: {_target_: lightning.pytorch.callbacks.EarlyStopping, monitor: validation/loss, min_delta: 99, patience: 2}
datamodule: {_target_: tests.own_parts.Loaders}
trainer: {max_epochs: 9, limit_train_batches: 20, precision: 32, log_every_n_steps: 7}
logger: {_target_: lightning.pytorch.loggers.CSVLogger, name: curves}
"""


@pytest.fixture(scope="module")
def own_model(world, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "own.yaml").write_text(CONFIG)
    data = {"features": world.features, "labels": world.labels, "device": "cpu"}
    return run("train", config=folder / "own.yaml", **data, trust_code=True, out=folder / "model")


def test_every_part_is_the_user_s(own_model):
    optimizer, scheduler, log_every_n_steps, datamodule = own_parts.CALLS[-1]
    assert type(optimizer) is torch.optim.RAdam and optimizer.defaults["betas"] == [0.8, 0.9]
    assert type(scheduler) is torch.optim.lr_scheduler.StepLR and (log_every_n_steps, datamodule) == (
        7,
        own_parts.Loaders,
    )
    history = rows(own_model / "history.csv")
    # Nothing improves by 99, so the user's early stopping ends the run after its patience.
    assert len(history) == 3 and optimizer.param_groups[0]["lr"] == pytest.approx(0.03 / 8)
    assert own_parts.CALLS.count("augmentation") == 60 < own_parts.CALLS.count("loss")
    assert weights(own_model)["0/network.first.weight"].shape == (12, 3, 5, 5)
    assert about(own_model)["metrics"]["validation"]["overall_accuracy"] > 0.85
    (logged,) = own_model.glob("curves/*/metrics.csv")
    assert [row["train/loss"] for row in rows(logged) if row["train/loss"]] == [row["train_loss"] for row in history]


def test_its_map_is_the_one_pass_map_at_any_tile(own_model, tmp_path):
    values = landscape(5, (700, 330), side=7)[1]
    features = write_raster(tmp_path / "image.tif", values, names=BANDS)
    with trusting_code(True):
        member = open_predictor(own_model).model.members[0]
    network = own_parts.TinyNet(3, 4, 12)
    network.load_state_dict(state_of(member))
    with torch.no_grad():
        logits = network(torch.from_numpy(member.scaling(3).standard(np.float32(values)))[None])["out"][0]
    best, index = logits.topk(2, dim=0)
    clear = (best[0] - best[1] > 1e-4).numpy()
    for tile in (128, 1024):
        keys = {"checkpoint": own_model, "features": features, "precision": 32, "tile": tile, "trust_code": True}
        found = read_series(run("infer", **keys, out=tmp_path / str(tile)))[0]
        np.testing.assert_array_equal(found[clear], np.array(member.classes)[index[0]][clear])


def test_fine_tuning_takes_the_kind_and_the_network_from_the_folder(world, own_model, tmp_path):
    keys = {"features": world.features, "labels": world.labels, "years": 2001, "debug": "default", "device": "cpu"}
    child = run("train", checkpoint=own_model, **keys, **{"model.learning_rate": 0}, trust_code=True, out=tmp_path)
    assert about(child)["kind"] == "custom"
    head = "0/network.head.weight"
    np.testing.assert_array_equal(weights(child)[head], weights(own_model)[head][[0, 2, 3]])


def test_how_far_a_network_looks_is_measured():
    far = torch.nn.Conv2d(2, 2, 3, padding=40, dilation=40)
    found = [measure_reach(each, 2) for each in (own_parts.TinyNet(2, 2), far, own_parts.PoolingNet(2, 2))]
    assert found == [32, 64, None]


@pytest.mark.parametrize(
    "text",
    [
        "optimizer: {_target_: marker.Class}",
        "callbacks: {a: {_target_: marker.Class}}",
        "logger._target_: marker.Class",
        "model: {kind: custom, network: {_target_: marker.Class}}",
        "trainer: {strategy: {_target_: marker.Class}}",
        "trainer: {plugins: [{_target_: marker.Class}]}",
        "optimizer: sgd\noptimizer.lr: {_target_: marker.Class}",
        "name: marker.Class\ndataset: {_target_: '${name}'}",
    ],
)
def test_code_in_a_file_is_named_and_not_run(text, refused, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "marker.py").write_text("open('ran', 'w').close()")
    (tmp_path / "c.yaml").write_text(text)
    message = refused("train", config="c.yaml", out="model")
    assert "marker.Class" in message and "trust_code=true" in message
    (tmp_path / "c.yaml").write_text(f"{text}\ntrust_code: true")
    assert "cannot be set in a file" in refused("train", config="c.yaml", out="model")
    (tmp_path / "e.yaml").write_text("experiment: c.yaml")
    assert "cannot be set in a file" in refused("train", config="e.yaml", out="model")
    assert not (tmp_path / "ran").exists()


def test_a_model_folder_s_code_needs_trust_too(world, own_model, refused, tmp_path):
    copy = shutil.copytree(own_model, tmp_path / "copy")
    for command in ("infer", "train"):
        message = refused(command, checkpoint=copy, features=world.features, out=tmp_path / "out")
        assert "tests.own_parts.TinyNet" in message and "trust_code=true" in message and "damaged" not in message
    with pytest.raises(lulcnet.InputError, match="TinyNet"):
        lulcnet.load_model(copy)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network._target_": "tests.own_parts.TinyNett"}, "cannot be imported"),
        ({"network._target_": "tests.own_parts.TinyNet", "network.widht": 3}, "Did you mean width"),
        ({"network._target_": "collections.Counter"}, "not a torch.nn.Module"),
        ({"model": "unet", "network._target_": "tests.own_parts.TinyNet"}, "network of model=custom"),
        ({"model": "mlp", "optimizer": "sgd", "optimizer.momentum": -1}, "Invalid momentum"),
        ({"model": "mlp", "optimizer.lr": 1}, "lacks a _target_"),
        ({"model": "mlp", "lr_scheduler._target_": "torch.optim.lr_scheduler.StepLR"}, "step_size"),
        ({"model": "mlp", "lr_scheduler": "plateau", "lr_scheduler.monitor": "val/loss"}, "validation/loss"),
        ({"model": "mlp", "callbacks._target_": "torch.nn.ReLU"}, "not a lightning.pytorch.Callback"),
        ({"model": "mlp", "trainer.min_epoch": 1}, "Did you mean min_epochs"),
        ({"model": "mlp", "trainer.check_val_every_n_epoch": "x"}, "Lightning refuses"),
        ({"model": "mlp", "trainer.strategy": "fdsp"}, "Did you mean fsdp"),
        ({"model": "forest", "loss": "lovasz"}, "applies to networks"),
        ({"model": "unet", "model.weights": "ResNet18_Weights.LANDSAT_ETM_SR_MOKO"}, "LANDSAT_ETM_SR_MOCO?"),
        ({"logger._target_": "lightning.pytorch.loggers.CSVLogger", "logger.nam": 1}, "Did you mean name"),
    ],
)
def test_a_bad_target_or_argument_is_named_before_any_data_is_opened(keys, words, refused, tmp_path):
    assert words in refused("train", features="none", labels="none", **keys, trust_code=True, out=tmp_path / "model")


def test_a_network_with_the_wrong_number_of_classes_is_refused(world, refused, tmp_path):
    keys = world.keys("unet", model=None, **{"model.depth": None, "network._target_": "tests.own_parts.three_classes"})
    assert "3 classes, but the labels have 4" in refused("train", **keys, trust_code=True, out=tmp_path)


def test_the_shipped_presets_need_no_trust(world, tmp_path):
    presets = {"optimizer": "sgd", "lr_scheduler": "plateau", "loss": "lovasz", "augmentation": "blur"}
    short = {"trainer.limit_train_batches": 2, "trainer.max_epochs": 3, "trainer.check_val_every_n_epoch": 2}
    model = world.train("unet", tmp_path, **presets, **short, callbacks="lr_monitor", years=2000)
    assert [bool(row["validation_loss"]) for row in rows(model / "history.csv")] == [False, True, False]
    state = torch.load(model / "checkpoints/0.ckpt", weights_only=True)
    assert state["lulcnet"]["best_epoch"] == 2 and state["optimizer_states"][0]["param_groups"][0]["momentum"] == 0.9


@pytest.mark.parametrize("name", ["torch.nn.CrossEntropyLoss", "tests.own_parts.smooth_loss"])
def test_no_loss_sees_an_unlabelled_pixel(name):
    loss, logits, mask = OwnLoss(Target({"_target_": name})), torch.randn(2, 3, 8, 8), torch.randint(-1, 3, (2, 8, 8))
    changed = logits.masked_fill((mask < 0)[:, None], torch.nan)
    torch.testing.assert_close(loss(changed, mask), torch.nn.functional.cross_entropy(logits, mask, ignore_index=-1))
    assert loss(changed, torch.full_like(mask, -1)) == 0


@pytest.mark.parametrize(
    "target",
    [
        {"_target_": "kornia.augmentation.RandomRotation", "degrees": [45, 45], "p": 1.0},
        {"_target_": "torchvision.transforms.v2.RandomRotation", "degrees": [45, 45]},
    ],
)
def test_a_library_s_rotation_moves_the_labels_and_leaves_the_corners_unlabelled(target):
    mask = (torch.arange(32) >= 16).long().expand(2, 32, 32)
    turned = OwnAugmentation(Target(target))({"image": mask[:, None].float(), "mask": mask})
    labelled = turned["mask"] >= 0
    assert not labelled[:, 0, 0].any() and (turned["mask"] != mask)[labelled].any()
    assert (turned["image"][:, 0].round() == turned["mask"])[labelled].float().mean() > 0.95


def test_a_project_s_code_needs_trust_on_the_command_line(world, refused, tmp_path):
    train = {"network": {"_target_": "tests.own_parts.TinyNet"}, "labels": str(world.labels), "logger": "csv"}
    train |= {"model": {"chip": 32, "batch_size": 2}, "trainer": {"max_steps": 2, "precision": 32}}
    project = {"version": 2, "features": str(world.features), "themes": {"basic": {"train": train}}, "report": False}
    config = tmp_path / "project.yaml"
    config.write_text(json.dumps(project | {"trust_code": True}))
    assert "cannot be set in a file" in refused("run", config=config, out=tmp_path / "out")
    config.write_text(json.dumps(project))
    assert "tests.own_parts.TinyNet" in refused("run", config=config, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    out = run("run", config=config, trust_code=True, out=tmp_path / "out")
    assert about(out / "themes/basic/model")["kind"] == "custom" and len(read_series(out / "maps")) == 2
