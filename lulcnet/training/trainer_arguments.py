"""The arguments of Lightning's Trainer: lulcnet's own choices, and those under ``trainer.`` that it passes on."""

import inspect
from dataclasses import fields
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment  # type: ignore[attr-defined]
from lightning.pytorch.strategies import DDPStrategy, Strategy, StrategyRegistry

from lulcnet.errors import InputError, first_line, suggestion
from lulcnet.settings.targets import TARGET, Target
from lulcnet.training.hardware import Hardware
from lulcnet.training.toolkit_settings import LIGHTNING_TRAINER, TrainerSettings

_RESERVED = {
    "logger": "Give logger=.",
    "callbacks": "Give callbacks=.",
    "enable_checkpointing": "A run needs its checkpoint, to resume.",
    "barebones": "A run needs its checkpoint, to resume.",
    "fast_dev_run": "Give debug=default.",
    "use_distributed_sampler": "The data module decides that.",
}
_DDP = ("auto", "ddp", "ddp_spawn", "ddp_fork", "ddp_notebook")
"""lulcnet starts the ranks itself, so these are all one."""


def check_trainer_arguments(others: Target) -> None:
    parameters = inspect.signature(Trainer.__init__).parameters
    names = [*(item.name for item in fields(TrainerSettings)), *parameters]
    known = [name for name in dict.fromkeys(names) if name not in ("self", "others", *_RESERVED)]
    for name in others.arguments:
        if name in _RESERVED:
            raise InputError(f"trainer.{name}= cannot be set. {_RESERVED[name]}")
        if name not in known and not others.takes(name):
            raise InputError(f"There is no key trainer.{name}. {suggestion(name, known)}")


def strategy_of(settings: TrainerSettings, world_size: int) -> Strategy | str:
    strategy = settings.strategy
    if isinstance(strategy, Target):
        built = strategy.build()
        if not isinstance(built, Strategy):
            raise strategy.error("is no strategy of Lightning's.")
        return built
    if strategy.lower() in _DDP:
        # An encoder that is cut short keeps layers that nothing uses.
        return DDPStrategy(find_unused_parameters=True) if world_size > 1 else "auto"
    known = [name for name in StrategyRegistry.available_strategies() if not name.startswith(_DDP[2:])]
    if strategy not in known:
        raise InputError(f"There is no trainer.strategy={strategy}. {suggestion(strategy, known)}")
    return strategy


def needs_own_processes(settings: TrainerSettings, hardware: Hardware) -> bool:
    """A strategy may start a process group, which must not outlive the training in the user's program."""
    return hardware.world_size > 1 or str(settings.strategy).lower() not in _DDP


def make_trainer(settings: TrainerSettings, hardware: Hardware, **fixed: Any) -> Trainer:
    is_deterministic = bool(hardware.gpus) and settings.deterministic
    arguments: dict[str, Any] = {
        "accelerator": "cuda" if hardware.gpus else "cpu",
        "devices": list(hardware.gpus) or hardware.ranks,
        "num_nodes": hardware.nodes,
        "strategy": strategy_of(settings, hardware.world_size),
        "precision": hardware.precision,
        "max_time": settings.max_time,
        "gradient_clip_val": settings.gradient_clip_val or None,
        "accumulate_grad_batches": settings.accumulate_grad_batches,
        "deterministic": "warn" if is_deterministic else None,
        "benchmark": not is_deterministic if hardware.gpus else None,
        "num_sanity_val_steps": 0,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    others = settings.others or Target({TARGET: LIGHTNING_TRAINER}, "trainer")
    arguments |= fixed | others.built_arguments()
    plugins = arguments.get("plugins") or []
    arguments["plugins"] = [LightningEnvironment(), *(plugins if isinstance(plugins, list) else [plugins])]
    try:
        trainer: Trainer = others.locate()(**arguments)
    except Exception as error:  # Lightning raises anything from TypeError to its own MisconfigurationException
        raise InputError(f"Lightning refuses the keys under trainer.: {first_line(error)} Change them.") from None
    return trainer
