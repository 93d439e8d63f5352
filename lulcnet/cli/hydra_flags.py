"""Hydra's flags on the command lines of ``train`` and ``infer``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lulcnet.cli.sweep import sweep
from lulcnet.commands.call import call, layers_of
from lulcnet.commands.config_groups import composed
from lulcnet.commands.hydra_session import OPTIONS_KEY, HydraOptions
from lulcnet.commands.shown_config import hydra_setting, shown_config
from lulcnet.errors import InputError
from lulcnet.messages import notice
from lulcnet.settings.trust import trust_in, trusting_code

SWITCHES = {"--multirun": "-m", "--run": "-r", "--resolve": "--resolve"}
WITH_VALUE = {"--cfg": "-c", "--package": "-p", "--config-dir": "-cd", "--config-path": "-cp", "--config-name": "-cn"}
"""Each flag, with its short form."""


@dataclass(frozen=True)
class _Arguments:
    flags: dict[str, list[str]]
    overrides: list[str]
    """Hydra's own keys."""
    others: list[str]

    def last(self, flag: str) -> str | None:
        return self.flags[flag][-1] if flag in self.flags else None


def _sorted_out(arguments: Sequence[str]) -> _Arguments:
    long_forms = {spelling: flag for flag, short in (SWITCHES | WITH_VALUE).items() for spelling in (flag, short)}
    found, rest = _Arguments({}, [], []), iter(arguments)
    for argument in rest:
        name, _, value = argument.partition("=")
        flag = long_forms.get(name)
        if flag in WITH_VALUE:
            value = value or next(rest, "")
            if not value or value.startswith("-"):
                raise InputError(f"{flag} needs a value, as in --cfg job or --config-dir configs.")
        if flag:
            found.flags.setdefault(flag, []).append(value)
        elif name.lstrip("+~") == "hydra.searchpath":
            raise InputError("hydra.searchpath= is not taken. Give --config-dir for each folder.")
        elif argument.startswith("-") and "=" not in argument:
            flags = ", ".join(SWITCHES | WITH_VALUE)
            raise InputError(f"There is no flag {argument}. Give key=value, or one of Hydra's {flags}.")
        elif name.startswith("~") and not name.startswith(("~hydra.", "~hydra/")):
            raise InputError(f"Hydra's {name} is not taken. To unset that key or group, give {name[1:]}=null.")
        elif name.startswith("--") and value == "None":  # as 'wandb agent' writes a null
            found.others.append(f"{name}=null")
        else:
            (found.overrides if name.lstrip("+~").startswith(("hydra.", "hydra/")) else found.others).append(argument)
    return found


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise InputError(f"The folder of configs {text} does not exist. Check the path.")
    return Path(text).absolute()


def run_with_hydra(command: str, arguments: Sequence[str], keys_of: Callable[[Sequence[str]], dict[str, str]]) -> None:
    given = _sorted_out(arguments)
    keys, path = keys_of(given.others), given.last("--config-path")
    folders = tuple(map(_folder, given.flags.get("--config-dir", ())))
    options = HydraOptions(
        folders, _folder(path) if path else None, given.last("--config-name"), tuple(given.overrides)
    )
    if "--cfg" in given.flags:
        with trusting_code(trust_in(keys)):
            composition = composed(command, layers_of(keys | {OPTIONS_KEY: options}))
            part, package = given.flags["--cfg"][-1], given.last("--package")
            print(shown_config(command, composition, part, package, "--resolve" in given.flags), end="")
        return
    if "--multirun" in given.flags or _is_multirun_in_config(command, keys, options):
        sweep(_with_out(keys, options, "hydra.sweep.dir"), command, options)
        return
    unused = [override for override in options.overrides if not override.startswith(("hydra.run.dir=", "hydra.mode="))]
    if unused:
        notice(f"{unused[0]} applies only with --multirun.")
    call(command, {**_with_out(keys, options, "hydra.run.dir"), OPTIONS_KEY: options})


def _is_multirun_in_config(command: str, keys: Mapping[str, str], options: HydraOptions) -> bool:
    if options == HydraOptions():
        return False
    # Values with commas may be a sweep, which no single config can hold.
    single: dict[str, Any] = {name: value for name, value in keys.items() if "," not in value}
    return "MULTIRUN" in str(
        hydra_setting(command, composed(command, layers_of(single | {OPTIONS_KEY: options})), "mode")
    )


def _with_out(keys: dict[str, str], options: HydraOptions, name: str) -> dict[str, str]:
    """Hydra's name for the output folder stands for ``out=``."""
    folders = [override.partition("=")[2] for override in options.overrides if override.startswith(f"{name}=")]
    return {"out": folders[-1]} | keys if folders else keys
