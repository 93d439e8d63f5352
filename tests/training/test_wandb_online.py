"""W&B's own commands and its live mode, with the real client and a loopback server."""

import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from lulcnet.commands.call import call
from lulcnet.training.tracking import Tracker
from tests.wandb_server import serving_wandb
from tests.worlds import about

pytestmark = pytest.mark.slow


@pytest.fixture
def server(monkeypatch, tmp_path):
    import wandb

    wandb.teardown()  # the client keeps the variables that it saw first
    with serving_wandb() as server, monkeypatch.context() as patch:
        for name, value in server.environment(tmp_path).items():
            patch.setenv(name, value)
        yield server
        wandb.teardown()


def wandb_command(*arguments, cwd):
    cwd.mkdir(exist_ok=True)
    environment = {name: value for name, value in os.environ.items() if name != "WANDB_MODE"}
    subprocess.run([sys.executable, "-m", "wandb", *arguments], cwd=cwd, env=environment, check=True, timeout=120)


def test_the_printed_sync_command_uploads_the_model_from_any_directory(world, server, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    world.train("likelihood", "my model", logger=None)
    printed = re.search("to upload it: wandb (.*)", capsys.readouterr().out)[1]
    weights, score = (tmp_path / "my model/weights.safetensors").read_bytes(), about(tmp_path / "my model")["metrics"]
    world.train("forest", "my model")  # the run keeps its own model
    assert not server.runs
    wandb_command(*shlex.split(printed), cwd=tmp_path / "elsewhere")
    assert server.uploads["artifact/weights.safetensors"] == weights
    ((last,),) = server.history.values()
    assert last["validation/macro_f1"] == score["validation"]["macro_f1"]


def test_an_agent_s_trial_is_logged_live_under_its_own_id(world, server, tmp_path):
    keys = world.keys("forest", logger=None, per_class=20, **{"model.trees": None})
    fixed = [f"{name}={value}" for name, value in keys.items()]
    server.sweep["command"] = [
        sys.executable,
        "-m",
        "lulcnet",
        "train",
        *fixed,
        "out=runs/${oc.env:WANDB_RUN_ID}",
        "${args}",
    ]
    trial = {"model.trees": 3, "bands": ["red", "nir"], "per_year": False, "model.max_depth": None}
    arguments = {name: {"value": value} for name, value in trial.items()}
    server.trials.append({"type": "run", "run_id": "trial1", "program": "", "args": arguments})
    wandb_command("agent", "--count=1", "team/riau/sweep7", cwd=tmp_path / "agent")
    model, run = about(tmp_path / "agent/runs/trial1"), server.runs["trial1"]
    assert (model["parameters"]["trees"], model["bands"]) == (3, ["red", "nir"])
    assert (run["project"], run["entity"], run["sweep"]) == ("riau", "team", "sweep7")
    assert json.loads(run["config"])["data_fingerprint"]["value"] == model["trained_on"][0]["identity"]
    assert server.history["trial1"][-1]["validation/macro_f1"] == model["metrics"]["validation"]["macro_f1"]


def test_a_live_run_that_is_resumed_goes_on_under_its_id_and_repeats_no_epoch(world, server, monkeypatch, tmp_path):
    point = Tracker.point

    def stop_after(*arguments):
        point(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setenv("WANDB_MODE", "online")
    monkeypatch.setenv("WANDB_TAGS", "peat")
    keys = world.keys("mlp", logger=None, out=tmp_path / "model")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tracker, "point", stop_after)
        call("train", keys)
    call("train", keys)
    ((name, run),) = server.runs.items()
    assert [line["epoch"] for line in server.history[name] if "train/loss" in line] == [1, 2] and run["tags"] == [
        "peat"
    ]
