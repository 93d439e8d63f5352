"""The YAML files that ship in ``configs/``."""

from pathlib import Path

from lulcnet.errors import InputError, suggestion
from lulcnet.storage.locations import Location

_PACKAGE = Path(__file__).parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
"""Inside the package in a wheel, and beside it in a checkout."""


def preset_names(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIGS / group).glob("*.yaml"))


def preset_path(group: str, choice: str | Location) -> Location:
    """The file of a shipped preset; a path stays as it is."""
    if isinstance(choice, Location):
        return choice
    if choice not in preset_names(group):
        raise InputError(f"There is no {group} named {choice}. {suggestion(choice, preset_names(group))}")
    return CONFIGS / group / f"{choice}.yaml"
