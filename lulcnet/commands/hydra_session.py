"""Hydra itself: its search path and its composition. The caller's own ``@hydra.main`` is left as it was."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.version import VersionBase
from omegaconf import DictConfig

from lulcnet.errors import InputError
from lulcnet.settings.presets import CONFIGS

OPTIONS_KEY = "--hydra"
"""The entry under which `HydraOptions` travel among a command's keys."""
_PLUGINS = "hydra_plugins"
_lock = threading.RLock()


@dataclass(frozen=True)
class HydraOptions:
    """What Hydra's own flags and keys say on the command line."""

    config_dirs: tuple[Path, ...] = ()
    config_path: Path | None = None
    config_name: str | None = None
    overrides: tuple[str, ...] = ()
    """Those under ``hydra.`` and ``hydra/``."""

    @property
    def folders(self) -> tuple[Path, ...]:
        """The user's folders of configs."""
        return (self.config_path, *self.config_dirs) if self.config_path else self.config_dirs

    def has(self, group: object, name: object) -> bool:
        """Whether the user's folders have such a choice for a config group."""
        if not isinstance(name, str) or not re.fullmatch(r"[\w./-]+=[\w./-]+", f"{group}={name}"):
            return False
        return any((folder / f"{group}/{name}.yaml").is_file() for folder in self.folders)


def quoted(text: object) -> str:
    """Text that Hydra's grammar leaves as it is."""
    return QuotedString(str(text), Quote.single).with_quotes()


@contextmanager
def hydra_session(command: str, options: HydraOptions) -> Iterator[None]:
    """Hydra keeps its state in singletons, so the caller's are put aside meanwhile."""
    with _lock:
        instances = Singleton._instances
        needs_plugins = options != HydraOptions() or Plugins in instances
        ours = (GlobalHydra, JobRuntime, VersionBase, *([] if needs_plugins else [Plugins]))
        callers: Any = {cls: instances.pop(cls) for cls in ours if cls in instances}
        try:
            if not needs_plugins:
                _start_without_plugins()
            initialize_config_dir(str(options.config_path or CONFIGS), job_name=command, version_base="1.3")
            yield
        finally:
            for cls in ours:
                Singleton._instances.pop(cls, None)
            Singleton._instances.update(callers)


def _start_without_plugins() -> None:
    """Hydra would import every plugin that is installed, such as Optuna's, although the shipped configs use none."""
    installed = sys.modules.pop(_PLUGINS, None)
    sys.modules[_PLUGINS] = None  # type: ignore[assignment]  # importing it now fails, as if there were none
    try:
        Plugins.instance()
    finally:
        del sys.modules[_PLUGINS]
        sys.modules.update({_PLUGINS: installed} if installed else {})


def compose_groups(command: str, options: HydraOptions, choices: Mapping[str, str]) -> DictConfig:
    """The primary config with these choices of groups, and with its ``hydra`` node."""
    # Always overridden, since a pkg:// entry in a user's file would import that package.
    search_path = ",".join(quoted(f"file://{folder}") for folder in (*options.config_dirs, CONFIGS))
    overrides = {group: f"{group}={quoted(name)}" for group, name in choices.items()}
    while True:
        try:
            with hydra_session(command, options), warnings.catch_warnings(action="ignore"):
                every = [f"hydra.searchpath=[{search_path}]", *overrides.values(), *options.overrides]
                return compose(options.config_name or command, every, return_hydra_config=True)
        except Exception as error:  # Hydra passes on what YAML and OmegaConf raise
            unlisted = re.match(r"Could not override '([^']+)'", str(error))
            if not unlisted or overrides.get(unlisted[1], "+").startswith("+"):
                raise hydra_error(error) from None
            overrides[unlisted[1]] = f"+{overrides[unlisted[1]]}"  # a group that the defaults list lacks


def hydra_error(error: Exception) -> InputError:
    """Hydra's message on one line, without its list of folders."""
    text = str(error) or str(error.__cause__ or type(error).__name__)
    return InputError("Hydra: " + " ".join(re.split(r"Config search path|See https", text)[0].split())[:600])
