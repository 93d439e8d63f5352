"""Hydra's flags, interpolation, launchers and sweepers, and a call from the user's own Hydra program."""

import subprocess
import sys

import hydra
import pytest
import yaml
from hydra.core.global_hydra import GlobalHydra

import lulcnet
from lulcnet.cli.main import main
from lulcnet.commands import hydra_sweep
from lulcnet.commands.call import resolve
from lulcnet.settings.parsing import ConfigValue, read_config
from lulcnet.settings.trust import trusting_code
from tests.making import year_files
from tests.worlds import about, rows


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def data(world):
    return [f"features={world.features}", f"labels={world.labels}", "logger=csv", "per_class=40", "device=cpu"]


def test_cfg_prints_what_a_config_dir_composes_and_runs_nothing(capsys, tmp_path):
    write(tmp_path / "model/wide.yaml", "defaults: [mlp, _self_]\nhidden: [512]")
    write(tmp_path / "paths/server.yaml", "root: /data")
    write(
        tmp_path / "experiment/mine.yaml",
        "# @package _global_\ndefaults: [{/paths: server}, {override /model: wide}]\n"
        "out: ${paths.root}/${model.kind}_${seed}\nloss: {_target_: not_installed.Loss}",
    )
    arguments = [
        "train",
        "--config-dir",
        str(tmp_path),
        "+experiment=mine",
        "seed=7",
        "years=2000_2005",
        "--cfg",
        "job",
    ]
    assert main(arguments) == 0
    shown = yaml.safe_load(capsys.readouterr().out)
    assert shown["model"]["hidden"] == [512] and shown["out"].startswith("${") and shown["years"] == "2000_2005"
    assert main([*arguments, "--resolve", "-p", "out"]) == 0
    assert capsys.readouterr().out == "/data/mlp_7\n"
    assert main(arguments[:-2]) == 2
    assert "not_installed.Loss" in capsys.readouterr().err


def test_what_cfg_prints_is_the_same_config(capsys, tmp_path):
    assert main(["train", "model=unet", "bands=[a,b]", "--cfg=job"]) == 0
    printed = read_config(write(tmp_path / "printed.yaml", capsys.readouterr().out))
    out = ConfigValue({"out": "model"})
    assert resolve("train", [printed, out]) == resolve("train", [ConfigValue({"model": "unet", "bands": "a,b"}), out])


def test_interpolation_follows_the_last_word_and_keeps_paths_relative_to_their_file(monkeypatch, tmp_path):
    monkeypatch.setenv("AREA", "riau")
    text = (
        "area: jambi\nlabels: ['${area}.gpkg']\nseed: ${nothing}\nlogger: {name: '${oc.env:AREA}', group: '${.name}'}"
    )
    layers = [
        read_config(write(tmp_path / "c.yaml", text)),
        ConfigValue({"out": "${oc.env:AREA}/${seed}", "seed": "3"}),
    ]
    settings = resolve("train", layers)
    assert (settings.labels, str(settings.out)) == ((tmp_path / "jambi.gpkg",), "riau/3")
    assert settings.logger.name == settings.logger.group == "${oc.env:AREA}"
    with trusting_code(True):
        assert resolve("train", layers).logger.group == "riau"
    with pytest.raises(lulcnet.InputError, match=r"c\.yaml: seed=\$\{nothing\} cannot be resolved"):
        resolve("train", [layers[0], ConfigValue({"out": "model"})])


def test_infer_takes_a_config_dir_and_sweeps(world, trained, tmp_path):
    write(tmp_path / "configs/area/world.yaml", f"# @package _global_\nfeatures: {world.features}\nyears: 2001")
    checkpoints = f"checkpoint={trained('forest')},{trained('likelihood')}"
    arguments = ["-cd", str(tmp_path / "configs"), "+area=world", checkpoints, f"out={tmp_path}/maps_${{years}}"]
    assert main(["infer", "-m", *arguments]) == 0
    assert [year_files(tmp_path / "maps_2001" / run)[0].stem for run in "01"] == ["2001", "2001"]


def test_train_works_inside_the_user_s_own_hydra_main(world, monkeypatch, tmp_path):
    write(
        tmp_path / "mine.yaml", f"trees: 3\nkeys: {{model: {{kind: forest, trees: '${{trees}}'}}, out: {tmp_path}/m}}"
    )
    monkeypatch.setattr(sys, "argv", ["mine.py", f"hydra.run.dir={tmp_path}", "hydra/job_logging=none"])
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")

    @hydra.main(str(tmp_path), "mine", "1.3")
    def program(config):
        theirs = GlobalHydra.instance().hydra
        lulcnet.train(**config["keys"], features=world.features, labels=world.labels, logger="csv", per_class=20)
        assert GlobalHydra.instance().hydra is theirs and hydra.compose("mine").trees == 3

    sys.argv.append("hydra/hydra_logging=none")
    program()
    assert about(tmp_path / "m")["parameters"]["trees"] == 3


def test_a_stopped_sweep_keeps_its_rows_and_goes_on(data, monkeypatch, capsys, tmp_path):
    call, arguments = hydra_sweep.call, ["train", "-m", *data, "model.trees=2", "seed=range(3)", f"out={tmp_path}"]

    def stopping(command, keys):
        if keys["seed"] == "2":
            raise SystemExit
        return call(command, keys)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(hydra_sweep, "call", stopping)
        main(arguments)
    kept = rows(tmp_path / "sweep.csv")
    assert [row["seed"] for row in kept] == ["0", "1"]
    assert main(arguments) == 0 and capsys.readouterr().out.count("is up to date") == 2
    assert rows(tmp_path / "sweep.csv")[:2] == kept and len(rows(tmp_path / "sweep.csv")) == 3


def test_the_runs_of_a_sweep_share_one_split(data, tmp_path):
    assert main(["train", "-m", *data, "model=likelihood", "seed=1,2", f"out={tmp_path}"]) == 0
    # The likelihood draws no random numbers, so only the samples and the split could make its runs differ.
    assert about(tmp_path / "0")["metrics"] == about(tmp_path / "1")["metrics"]


def test_an_optuna_sweep_maximises_the_validation_score(data, tmp_path):
    pytest.importorskip("optuna")
    write(
        tmp_path / "configs/hparams_search/depth.yaml",
        "# @package _global_\ndefaults: [{override /hydra/sweeper: optuna}]\n"
        "hydra:\n  mode: MULTIRUN\n  sweeper:\n    n_trials: 4\n    n_jobs: 1\n    sampler: {seed: 1}\n"
        "    params:\n      model.max_depth: choice(1, 6)",
    )
    keys = ["hparams_search=depth", "model.trees=int(interval(1,3))", f"out={tmp_path}/sweep"]
    assert main(["train", "--config-dir", str(tmp_path / "configs"), *data, *keys]) == 0
    runs = rows(tmp_path / "sweep/sweep.csv")
    assert {run["model.max_depth"] for run in runs} == {"1", "6"}
    assert all(about(tmp_path / "sweep" / run["run"])["parameters"]["trees"] == int(run["model.trees"]) for run in runs)
    best = yaml.safe_load((tmp_path / "sweep/optimization_results.yaml").read_text())
    assert best["best_params"]["model.max_depth"] == 6
    assert best["best_value"] == max(float(run["validation_overall_accuracy"]) for run in runs)


@pytest.mark.slow
def test_joblib_s_launcher_runs_them_in_other_processes(data, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", f"hydra.sweep.dir={tmp_path}"]
    assert main(["train", "-m", *data, "model=likelihood", "bands=[red],[red,nir]", *launcher]) == 0
    assert [about(tmp_path / run["run"])["bands"] for run in rows(tmp_path / "sweep.csv")] == [["red"], ["red", "nir"]]


@pytest.mark.parametrize(
    "node",
    ["callbacks: {a: {_target_: marker.Class}}", 'callbacks: "${oc.create:{a: {_target_: marker.Class}}}"'],
)
def test_code_in_hydra_s_own_config_needs_trust(data, node, capsys, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write(tmp_path / "marker.py", f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    write(tmp_path / "mine.yaml", f"hydra:\n  searchpath: ['pkg://marker']\n  {node}")
    assert main(["train", "-m", "-cp", str(tmp_path), "-cn", "mine", *data, f"out={tmp_path}/sweep"]) == 2
    assert "marker.Class" in capsys.readouterr().err and not (tmp_path / "ran").exists()


def test_a_plain_run_imports_no_optional_library_and_a_later_sweep_finds_its_plugins(data, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    code = """
import sys, lulcnet.datasets
from lulcnet.cli.main import main
assert main(sys.argv[1:]) == 0
loaded = {"hydra_plugins", "onnx", "optuna", "tensorboard", "torch", "wandb"} & set(sys.modules)
assert not loaded, loaded
assert main(["train", "hydra/launcher=joblib", "--cfg", "hydra"]) == 0
"""
    subprocess.run([sys.executable, "-c", code, "train", *data, "model=likelihood", f"out={tmp_path}"], check=True)


@pytest.mark.parametrize(
    ("argument", "words"),
    [("--info", "--config-dir"), ("~logger", "logger=null"), ("--cfg", "needs a value"), ("-cd=nowhere", "not exist")],
)
def test_what_is_not_taken_of_hydra_s_command_line_gets_a_remedy(argument, words, capsys):
    assert main(["train", "out=model", argument]) == 2 and words in capsys.readouterr().err
