"""Runs a sweep with Hydra's sweeper and launcher.

Hydra chooses the swept values and says where each run takes place. The run itself is the plain command, so its other
keys never pass through Hydra's grammar.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from lulcnet.commands.call import call
from lulcnet.commands.console import Console
from lulcnet.commands.hydra_session import HydraOptions, hydra_error, hydra_session
from lulcnet.commands.sweep_table import SweepTable
from lulcnet.errors import InputError
from lulcnet.messages import inform, reporting_to
from lulcnet.models.folder import DESCRIPTION
from lulcnet.settings.targets import targets_in
from lulcnet.settings.trust import is_code_trusted, require_trust
from lulcnet.storage.locations import Location

SCORES = [
    (split, name + ending)
    for ending in ("", "_spread")
    for split in ("validation", "test")
    for name in ("overall_accuracy", "macro_f1")
]
_GRID_SWEEPER = "hydra._internal.core_plugins.basic_sweeper.BasicSweeper"
_NO_LOGGING = {"version": 1, "root": None, "disable_existing_loggers": False}


@dataclass(frozen=True)
class SweepRun:
    """Hydra's task function. A launcher may send it to another process or machine."""

    command: str
    fixed: Mapping[str, Any]
    """The keys that all the runs share."""
    out: Location
    split_seed: int | None
    objective: str | None
    """The score that the sweeper maximises. A grid has none, and numbers its runs in order."""

    def __call__(self, config: DictConfig) -> float | None:
        job, table = HydraConfig.get(), SweepTable(self.out)
        swept = dict(_swept_values(job.overrides.task))
        number = table.start(swept, None if self.objective else int(job.job.num))
        shared = {} if self.split_seed is None or "seed" not in swept else {"split_seed": self.split_seed}
        with reporting_to(Console()):
            inform(f"Run {number}: {' '.join(f'{name}={value}' for name, value in swept.items())}")
            folder = call(self.command, {**shared, **self.fixed, **swept, "out": self.out / str(number)})
        scores: dict[str, float | None] = {}
        if self.command == "train":
            found = json.loads((folder / DESCRIPTION).read_text("utf-8"))["metrics"]
            scores = {f"{split}_{name}": found.get(split, {}).get(name) for split, name in SCORES}
        table.finish(number, scores)
        if self.objective and scores.get(self.objective) is None:
            raise InputError(
                "This sweeper needs each run's validation score. Use it with train, and validation= above 0."
            )
        return scores.get(self.objective or "")


def _swept_values(overrides: Sequence[str]) -> Iterator[tuple[str, str]]:
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        value = override.value()
        yield override.key_or_group, value if isinstance(value, str) else override.get_value_element_as_str()


@dataclass(frozen=True)
class _OverrideKeeper:
    """Stands in for Hydra's config loader. It notes a run's overrides, and applies none."""

    loader: Any

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        config = deepcopy(master_config)
        config.hydra.overrides.task = list(sweep_overrides)
        return config

    def get_group_options(self, *arguments: Any, **keywords: Any) -> Any:
        return self.loader.get_group_options(*arguments, **keywords)


def is_grid(config: DictConfig) -> bool:
    return bool(OmegaConf.select(config, "hydra.sweeper._target_") == _GRID_SWEEPER)


def prepare_sweep(config: DictConfig, run: SweepRun, minimises: bool) -> None:
    """Point Hydra at ``out=``, and refuse code that its own config names. `minimises` is the user's wish."""
    node, folder = config.hydra, SweepTable(run.out).local_folder.absolute()
    try:
        with open_dict(node):
            node.mode, node.sweep.dir, node.sweep.subdir = RunMode.MULTIRUN, str(folder), "."
            node.output_subdir, node.job.chdir = None, False
            # The commands say what they do themselves, and a logging config can name code.
            node.hydra_logging = node.job_logging = _NO_LOGGING
            if "direction" in node.sweeper and minimises:
                raise InputError(
                    "A sweeper maximises the validation score that trainer.monitor= names. Do not minimise."
                )
            if "direction" in node.sweeper:
                node.sweeper.direction = "maximize"
            for name in [name for name in node.sweeper.get("params") or () if name.lstrip("+") in run.fixed]:
                del node.sweeper.params[name]
        if not is_code_trusted():
            require_trust(_code_in(node), "Hydra's config")
    except OmegaConfBaseException as error:
        raise hydra_error(error) from None


def _code_in(node: DictConfig) -> Iterator[str]:
    """Hydra itself sees to it that the launcher and the sweeper are installed plugins."""
    parts: Any = {
        name: OmegaConf.to_container(node[name], resolve=True) for name in ("launcher", "sweeper", "callbacks")
    }
    for name in ("launcher", "sweeper"):
        parts[name].pop("_target_", None)
    yield from (name for name in targets_in(parts) if not re.fullmatch(r"optuna\.samplers\.\w+Sampler", name))
    yield from filter(None, [parts["sweeper"].get("custom_search_space")])
    # These are lines of a Slurm script, and variables such as LD_PRELOAD.
    shell = (parts["launcher"].get(name) for name in ("setup", "srun_args", "python", "additional_parameters"))
    yield from map(str, filter(None, shell))
    yield from (str(value) for value in parts["launcher"].values() if isinstance(value, str) and "\n" in value)
    yield from (f"hydra.job.env_set.{name}" for name in node.job.env_set)


def launch_sweep(config: DictConfig, options: HydraOptions, run: SweepRun, arguments: Sequence[str]) -> int | None:
    """`arguments` are the swept keys, in Hydra's grammar. Returns the number of runs of a grid."""
    try:
        with hydra_session(run.command, options):
            keeper: Any = _OverrideKeeper(GlobalHydra.instance().config_loader())
            callbacks = Callbacks(config)
            callbacks.on_multirun_start(config=config, config_name=run.command)
            context = HydraContext(config_loader=keeper, callbacks=callbacks)
            sweeper = Plugins.instance().instantiate_sweeper(hydra_context=context, task_function=run, config=config)
            batches = sweeper.sweep(list(arguments))
            callbacks.on_multirun_end(config=config, config_name=run.command)
    except (HydraException, OmegaConfBaseException) as error:
        raise hydra_error(error) from None
    return sum(map(len, batches)) if is_grid(config) else None
