"""The config groups of ``train``, and its sweeps."""

from pathlib import Path

import pytest

from lulcnet.cli.main import main
from lulcnet.cli.sweep import choices_of
from lulcnet.commands.call import resolve
from lulcnet.errors import InputError
from lulcnet.models.base import MODEL_KINDS
from lulcnet.settings.parsing import ConfigValue, read_config
from lulcnet.settings.presets import preset_names
from lulcnet.training.settings import TrainSettings
from tests.worlds import World, about, rows


def composed(*files, **keys):
    return resolve("train", [*map(read_config, files), ConfigValue({"out": "model", **keys})])


@pytest.mark.parametrize("kind", MODEL_KINDS)
def test_the_files_and_the_settings_have_the_same_defaults(kind):
    assert composed(model=kind) == TrainSettings(out=Path("model"), model=MODEL_KINDS[kind]())


@pytest.mark.parametrize("group", ["trainer", "logger", "experiment", "debug"])
def test_every_choice_composes_to_settings_of_its_own(group):
    assert len({repr(composed(**{group: name})) for name in preset_names(group)}) == len(preset_names(group)) > 0


def test_the_command_line_beats_debug_which_beats_the_file_which_beats_the_experiment(tmp_path):
    file = tmp_path / "train.yaml"
    file.write_text("experiment: oil_palm\nlabels: palm.tif\nmodel: {chip: 96}\ntrainer: {max_epochs: 7, patience: 3}")
    settings = composed(file, debug="default", **{"trainer.limit_train_batches": "5"})
    assert (settings.target, settings.model.pretrained, settings.model.chip) == (35, True, 96)
    assert (settings.trainer.max_epochs, settings.trainer.patience, settings.trainer.limit_train_batches) == (1, 3, 5)
    assert settings.labels == (tmp_path / "palm.tif",) and settings.logger.kind == "csv"
    assert composed(file, model="svm").model == MODEL_KINDS["svm"]()


def test_a_user_s_own_experiment_and_group_files(tmp_path):
    (tmp_path / "wide.yaml").write_text("kind: mlp\nhidden: [512]")
    own = tmp_path / "mine.yaml"
    own.write_text(
        "# @package _global_\ndefaults:\n  - /experiment: pulpwood\n  - override /trainer: ddp\n  - _self_\n"
        "features: features\ntrainer: {max_epochs: 3}\nlogger: {project: '${oc.env:HOME}'}"
    )
    settings = composed(experiment=str(own))
    assert (settings.target, settings.trainer.devices, settings.trainer.max_epochs) == (9, "auto", 3)
    assert settings.features == (tmp_path / "features",) and settings.logger.project == "${oc.env:HOME}"
    assert composed(experiment=str(own), model=str(tmp_path / "wide.yaml")).model.hidden == (512,)
    own.write_text("experiment: mine.yaml")
    with pytest.raises(InputError, match="builds on itself"):
        composed(experiment=str(own))


def test_a_misspelt_choice_names_the_nearest():
    with pytest.raises(InputError, match="Did you mean oil_palm"):
        composed(experiment="oilpalm")


@pytest.mark.parametrize(
    ("value", "choices"),
    [
        ("a,b", ["a", "b"]),
        ("[a,b]", ["[a,b]"]),
        ("[8,8],[16]", ["[8,8]", "[16]"]),
        ("range(1,6,2)", ["1", "3", "5"]),
        ("choice(x,y)", ["x", "y"]),
        ("2000-2005", ["2000-2005"]),
    ],
)
def test_the_values_of_a_sweep(value, choices):
    assert choices_of("key", value) == choices


def test_a_sweep_trains_each_combination_after_checking_them_all(tmp_path):
    world, out = World(tmp_path / "Riau, Jambi"), tmp_path / "a,b"
    keys = ["train", "--multirun", f"features={world.features}", f"labels={world.labels}", "logger=csv", f"out={out}"]
    assert main([*keys, "model=forest,forrest"]) == 2 and not out.exists()
    assert main([*keys, "model=forest,likelihood", "bands=[red],[red,nir]", "per_class=50"]) == 0
    summary = rows(out / "sweep.csv")
    assert [(row["model"], row["bands"]) for row in summary][1:3] == [("forest", "[red,nir]"), ("likelihood", "[red]")]
    for row in summary:
        own = about(out / row["run"])
        assert own["kind"] == row["model"]
        assert own["metrics"]["validation"]["macro_f1"] == float(row["validation_macro_f1"])
