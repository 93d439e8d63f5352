"""Weights & Biases, with the real client in offline mode."""

import json
import struct

from PIL import Image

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
