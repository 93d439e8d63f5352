"""Weights & Biases, with the real client in offline mode."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lulcnet.commands.call import call, resolve
from lulcnet.settings.parsing import ConfigValue
from lulcnet.training.tracking import Tracker
from tests.making import write_raster
from tests.worlds import BANDS, about, rows


def records(path):
    """The messages in a run's log, which has LevelDB's format: chunks that never cross a block."""
    from wandb.proto.wandb_internal_pb2 import Record

    data, at, pending, block = path.read_bytes(), 7, b"", 32_768
    while at + 7 <= len(data):
        if block - at % block < 7:
            at += block - at % block
            continue
        _, length, part = struct.unpack_from("<IHB", data, at)
        pending, at = pending + data[at + 7 : at + 7 + length], at + 7 + length
        if part in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def test_what_is_logged_can_be_read_back(world, kind, tmp_path):
    model = world.train(kind, tmp_path / "model", logger=None, **{"logger.project": "riau"})
    (log,) = model.glob("wandb/offline-run-*/*.wandb")
    every, files = list(records(log)), log.parent / "files"
    run = next(record.run for record in every if record.HasField("run"))
    assert run.project == "riau" and values(run.config.update)["model"] == about(model)["parameters"]
    *curve, last = (values(record.history.item) for record in every if record.HasField("history"))
    if kind in ("forest", "mlp", "unet"):
        expected = [float(row["validation_macro_f1"]) for row in rows(model / "history.csv")]
        assert [point["validation/macro_f1"] for point in curve] == expected and len(expected) > 1
    found = about(model)["metrics"]["validation"]
    assert last["validation/overall_accuracy"] == found["overall_accuracy"]
    assert last["validation/f1/35"] == found["classes"][2]["f1"]

    def table(name):
        return json.loads((files / last[f"{name}.path"]).read_text())["data"]

    assert [cell[2] for cell in table("validation/confusion_matrix_table")] == [
        n for row in found["matrix"] for n in row
    ]
    assert {row[0] for row in table("importance_table")} == set(BANDS) and len(table("validation/classes")) == 4
    with Image.open(files / last["examples.filenames"][0]) as picture:
        assert picture.size == (3 * 90 + 8, 72)
    (artifact,) = (record.artifact for record in every if record.artifact.type == "model")
    assert {entry.path for entry in artifact.manifest.contents} == {"model.json", "weights.safetensors"}


def test_online_with_no_key_asks_nothing_and_logs_offline(world, monkeypatch, capsys, tmp_path):
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "none"))
    model = world.train("likelihood", tmp_path / "model", logger=None, **{"logger.mode": "online"})
    assert "logged offline" in capsys.readouterr().err
    assert list(model.glob("wandb/offline-run-*")) and rows(model / "metrics.csv")


def test_a_failing_client_does_not_cost_the_model(world, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("wandb.init", lambda **_: 1 / 0)
    model = world.train("likelihood", tmp_path / "model", logger=None)
    assert "Weights & Biases failed" in capsys.readouterr().err and about(model)["kind"] == "likelihood"


def run_logs(model):
    return [list(records(log)) for log in sorted(model.glob("wandb/offline-run-*/*.wandb"))]


def test_a_resumed_run_keeps_its_id_and_its_curves_name_the_classes(world, monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    keys = world.keys("mlp", logger=None, out="model")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tracker, "point", interrupt)
        call("train", keys)
    logs = run_logs(call("train", keys))
    runs = [next(record.run for record in log if record.HasField("run")) for log in logs]
    assert len(runs) == 2 and runs[0].run_id == runs[1].run_id
    assert len(values(runs[1].config.update)["data_fingerprint"]) == 20
    _, epoch, _ = (values(record.history.item) for record in logs[1] if record.HasField("history"))
    f1 = epoch["validation/f1/Oil Palm"]
    assert epoch["validation/iou/Oil Palm"] == pytest.approx(f1 / (2 - f1)) and f1 > 0.9
    assert epoch["throughput/samples_per_second"] > 0
    # 'wandb sync' opens the artifact's files by these paths, from wherever it runs.
    (artifact,) = (record.artifact for record in logs[1] if record.artifact.type == "model")
    paths = [Path(entry.local_path) for entry in artifact.manifest.contents]
    assert len(paths) == 2 and all(path.is_absolute() and path.is_file() for path in paths)


def test_the_worst_chip_is_the_one_with_wrong_labels(world, monkeypatch, tmp_path):
    monkeypatch.setattr("lulcnet.training.dashboards.examples.CHIP_SIDE", 24)
    monkeypatch.setenv("WANDB_RUN_ID", "trial7")
    labels = world.truth[0].copy()
    labels[24:48, 48:72] = np.where(labels[24:48, 48:72] == 3, 3, 5)
    wrong = write_raster(tmp_path / "wrong.tif", labels)
    model = world.train("likelihood", tmp_path / "model", logger=None, validation=wrong, years=2000)
    (log,) = model.glob("wandb/offline-run-*-trial7/*.wandb")
    (last,) = (values(record.history.item) for record in records(log) if record.HasField("history"))
    table = json.loads((log.parent / "files" / last["worst_chips.path"]).read_text())
    worst = dict(zip(table["columns"], table["data"][0], strict=True))
    assert (worst["x"], worst["y"]) == (300_015 + 60 * 30, 60_015 - 36 * 30)
    assert (
        worst["wrong_pixels"] == (labels != world.truth[0]).sum() and "Mangrove mapped as" in worst["commonest_error"]
    )
    assert set(last["masks.all_masks"][0]) == {"labels", "prediction"}


def test_wandb_s_variables_and_files_hold_unless_a_key_overrides_them(monkeypatch, tmp_path):
    def logger(**keys):
        found = resolve("train", [ConfigValue({"out": "model", **keys})]).logger
        return found.mode, found.project

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
    monkeypatch.delenv("WANDB_MODE")
    assert logger() == ("offline", "lulcnet")
    (tmp_path / "settings").write_text("[default]\nproject = filed\n")
    monkeypatch.setenv("WANDB_SWEEP_ID", "abc")  # as under 'wandb agent'
    assert logger() == ("online", "filed")
    monkeypatch.setenv("WANDB_PROJECT", "riau")
    monkeypatch.setenv("WANDB_MODE", "disabled")
    assert logger() == ("disabled", "riau")
    assert logger(**{"logger.mode": "offline", "logger.project": "lulcnet"}) == ("offline", "lulcnet")


def test_tensorboard_gets_the_curves_the_pictures_and_what_callbacks_log(world, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    model = world.train("mlp", tmp_path, logger="tensorboard", callbacks="lr_monitor")
    (folder,) = (model / "tensorboard").iterdir()
    events = EventAccumulator(str(folder)).Reload()
    expected = [(int(row["step"]), float(row["validation_iou/Oil Palm"])) for row in rows(model / "history.csv")]
    assert [(event.step, event.value) for event in events.Scalars("validation/iou/Oil Palm")] == expected
    assert {"lr-AdamW", "final/validation/mean_iou"} <= set(events.Tags()["scalars"])
    assert {"examples/0", "masks/0"} <= set(events.Tags()["images"])
