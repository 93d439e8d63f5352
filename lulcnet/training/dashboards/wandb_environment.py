"""What W&B's own variables, settings files and login say. Reading them needs no import of its client."""

import configparser
import netrc
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

_MODES = {"run": "online", "dryrun": "offline", "shared": "online"}


def _setting(name: str) -> str | None:
    """A variable, or else what ``wandb login``, ``wandb init`` or ``wandb online`` has stored."""
    if os.environ.get(f"WANDB_{name.upper()}"):
        return os.environ[f"WANDB_{name.upper()}"]
    user_folder = Path(os.environ.get("WANDB_CONFIG_DIR") or Path.home() / ".config/wandb")
    files = configparser.ConfigParser(interpolation=None)
    with suppress(configparser.Error, UnicodeError):
        files.read([user_folder / "settings", Path(os.environ.get("WANDB_DIR", "")) / "wandb/settings"])
    return files.get("default", name, fallback=None) or None


def keys_from_environment() -> dict[str, str]:
    """Values for the keys under ``logger.``. W&B itself reads the entity, the group and the tags."""
    mode = _setting("mode") or ("online" if os.environ.get("WANDB_SWEEP_ID") else None)
    keys = {
        "mode": mode and _MODES.get(mode, mode),
        "project": _setting("project"),
        "name": os.environ.get("WANDB_NAME"),
    }
    return {name: value for name, value in keys.items() if value}


def is_logged_in() -> bool:
    if _setting("api_key") or _setting("identity_token_file"):
        return True
    server = urlsplit(_setting("base_url") or "https://api.wandb.ai")
    with suppress(OSError, netrc.NetrcParseError):
        return bool({server.netloc, server.hostname} & set(netrc.netrc(os.environ.get("NETRC")).hosts))
    return False
