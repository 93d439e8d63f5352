"""Training networks: seeds, checkpoints, stopping, ranks and fine-tuning."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from lulcnet.commands.call import call
from lulcnet.datasets.block_cache import BlockFile
from lulcnet.training.ddp import free_port
from lulcnet.training.tracking import Tracker
from tests.making import read_series, run, write_raster
from tests.worlds import about, rows, same_weights, weights


@pytest.mark.parametrize("kind", ["mlp", "unet"])
def test_an_interrupted_run_goes_on_to_the_same_weights(world, trained, kind, monkeypatch, capsys, tmp_path):
    clean, out = trained(kind), interrupted(world, kind, tmp_path / "model", monkeypatch)
    checkpoint = torch.load(out / "checkpoints/0.ckpt", weights_only=True)
    assert checkpoint["global_step"] == 25 and checkpoint["optimizer_states"]
    world.train(kind, out)
    assert "Going on from epoch 1 of 2" in capsys.readouterr().out
    assert same_weights(out, clean) and rows(out / "history.csv") == rows(clean / "history.csv")


def interrupted(world, kind, out, monkeypatch):
    """Stopped after the first epoch."""

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tracker, "point", interrupt)
        call("train", world.keys(kind, out=out))
    return out


def test_data_that_do_not_fit_in_memory_give_the_same_weights(world, trained, monkeypatch, tmp_path):
    clean, made, make = trained("unet"), [], BlockFile.__init__
    monkeypatch.setattr(BlockFile, "__init__", lambda *arguments: made.append(make(*arguments)))
    out = world.train("unet", tmp_path / "model", memory="100kB")
    assert made and same_weights(out, clean) and not list(out.rglob("*.blocks"))


def test_another_seed_or_a_cut_checkpoint_starts_again(world, trained, monkeypatch, tmp_path):
    out = world.train("mlp", tmp_path / "model", seed=1)
    assert not same_weights(out, trained("mlp"))
    assert same_weights(world.train("mlp", out), trained("mlp"))
    out = interrupted(world, "mlp", tmp_path / "cut", monkeypatch)
    (out / "checkpoints/0.ckpt").write_bytes(b"PK")
    assert same_weights(world.train("mlp", out), trained("mlp"))


def test_training_stops_early_and_keeps_the_best_weights(world, tmp_path):
    # With the classes swapped in the validation labels, learning makes the score worse.
    swapped = write_raster(tmp_path / "swapped.tif", np.where(world.truth[0] == 3, 5, 3).astype(np.uint8))
    keys = {"trainer.max_epochs": 30, "trainer.patience": 2, "trainer.limit_train_batches": 2}
    out = world.train("mlp", tmp_path / "model", validation=swapped, years=2000, priors="none", **keys)
    scores = [float(row["validation_overall_accuracy"]) for row in rows(out / "history.csv")]
    assert len(scores) == np.argmax(scores) + 3 and scores[-1] < max(scores)
    assert about(out)["metrics"]["validation"]["overall_accuracy"] == pytest.approx(max(scores), abs=1e-3)


def test_overlapping_validation_chips_count_each_pixel_once(trained):
    unet, forest = (about(trained(kind))["metrics"]["validation"]["samples"] for kind in ("unet", "forest"))
    assert unet == forest == int(rows(trained("unet") / "history.csv")[-1]["validation_pixels"])


@pytest.mark.slow
def test_two_ranks_share_the_work_and_write_one_model(world, trained, tmp_path):
    out = world.train("unet", tmp_path / "model", trainer="ddp_sim")
    both, alone = rows(out / "history.csv"), rows(trained("unet") / "history.csv")
    assert [(row["step"], row["validation_pixels"]) for row in both] == [
        (row["step"], row["validation_pixels"]) for row in alone
    ]
    assert about(out)["metrics"]["validation"]["overall_accuracy"] > 0.9
    assert [path.name for path in out.rglob("*.ckpt")] == ["0.ckpt"] and not same_weights(out, trained("unet"))


@pytest.mark.parametrize("kind", ["mlp", "unet"])
def test_fine_tuning_starts_from_the_folder_and_may_change_the_classes(world, trained, kind, tmp_path):
    keys = {"model.learning_rate": 0, "model.depth": None, "model.hidden": None, "trainer.max_steps": 1}
    out = world.train(kind, tmp_path / "model", checkpoint=trained(kind), years=2001, **keys)
    assert about(out)["members"][0]["classes"] == [3, 35, 76]
    np.testing.assert_array_equal(weights(out)["0/mean"], weights(trained(kind))["0/mean"])
    maps = read_series(run("infer", checkpoint=out, features=world.features, years=2001, out=tmp_path / "maps"))
    assert (maps[0] == world.truth[1])[world.inside].mean() > 0.9


@pytest.mark.slow
def test_two_nodes_on_loopback_train_one_model(world, trained, monkeypatch, tmp_path):
    keys = world.keys("mlp", **{"trainer.num_nodes": 2, "trainer.strategy": "ddp"}, out=tmp_path / "model")
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setenv("MASTER_PORT", str(free_port()))
    monkeypatch.setenv("NODE_RANK", "0")
    command = [sys.executable, "-m", "lulcnet", "train", *(f"{name}={value}" for name, value in keys.items())]
    second = subprocess.Popen(command, env=os.environ | {"NODE_RANK": "1"})
    try:
        monkeypatch.setattr("lulcnet.training.nodes.PATIENCE_SECONDS", 300)
        out = run("train", **keys)
        assert second.wait(300) == 0
    finally:
        second.kill()
    both, alone = rows(out / "history.csv"), rows(trained("mlp") / "history.csv")
    assert [row["validation_pixels"] for row in both] == [row["validation_pixels"] for row in alone]
    assert about(out)["metrics"]["validation"]["overall_accuracy"] > 0.9 and not same_weights(out, trained("mlp"))


def test_a_node_must_know_its_number(world, refused, monkeypatch, tmp_path):
    for name in ("NODE_RANK", "GROUP_RANK", "SLURM_NODEID"):
        monkeypatch.delenv(name, raising=False)
    assert "NODE_RANK" in refused("train", **world.keys("mlp", **{"trainer.num_nodes": 2}), out=tmp_path)


def test_without_validation_the_starting_point_is_scored_on_the_test_labels(world, trained, tmp_path):
    keys = {"model": None, "model.learning_rate": 0, "trainer.max_steps": 1, "validation": 0, "test": world.labels}
    found = about(world.train("mlp", tmp_path, checkpoint=trained("mlp"), **keys))["metrics"]
    assert found["start"]["samples"] == found["test"]["samples"] and found["start"]["overall_accuracy"] > 0.9


def test_fine_tuning_needs_the_same_kind(world, trained, refused, tmp_path):
    assert "is a model=forest" in refused(
        "train", **world.keys("mlp", checkpoint=trained("forest")), out=tmp_path / "m"
    )
