"""Whether code that a config or a model folder names may run. Only the command line or the Python call decides."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from lulcnet.errors import InputError, join_names
from lulcnet.settings.parsing import ConfigValue, convert

TRUST_KEY = "trust_code"
TRUST_HELP = (
    "Run the code that a _target_ names, in a config or in a model folder. Only the command line or the Python call "
    "can say it. Default: false."
)

_is_trusted: ContextVar[bool] = ContextVar("is_trusted", default=False)


class UntrustedCodeError(InputError):
    """Code was named, and ``trust_code=true`` was not given."""


@contextmanager
def trusting_code(is_trusted: bool) -> Iterator[None]:
    """Decide for the length of one command."""
    token = _is_trusted.set(is_trusted)
    try:
        yield
    finally:
        _is_trusted.reset(token)


def trust_in(keys: Mapping[str, object]) -> bool:
    """What the keys of the command line or of the Python call say."""
    return bool(convert(bool, ConfigValue(keys.get(TRUST_KEY, False)), TRUST_KEY))


def is_code_trusted() -> bool:
    return _is_trusted.get()


def require_trust(names: Iterable[object], source: object = None) -> None:
    """Refuse to go on if any code is named without trust. `source` is the file that names it."""
    distinct = list(dict.fromkeys(map(str, names)))
    if distinct and not is_code_trusted():
        raise UntrustedCodeError(
            f"{source or 'The config'} names code to run: {join_names(distinct, 40)}. Nothing was run. "
            f"If you trust it, add {TRUST_KEY}=true to the command line or the Python call."
        )


def refuse_trust_in(layers: Iterable[ConfigValue]) -> None:
    """The call's own ``trust_code=`` has been taken out by now, so any other comes from a file or a section."""
    for layer in layers:
        if TRUST_KEY in layer.value:
            raise layer.error(
                f"{TRUST_KEY} cannot be set in a file or a section. Take it out, and give {TRUST_KEY}=true on the "
                "command line or in the Python call."
            )
