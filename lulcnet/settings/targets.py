"""``_target_``: a class or function that a config names, with its arguments, as Hydra spells it.

Parsing one needs ``trust_code=true``. So a `Target` that exists is trusted, also in the workers that it is sent to.
"""

import hashlib
import inspect
import json
import os
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from lulcnet.errors import InputError, first_line, suggestion
from lulcnet.settings.parsing import ConfigValue
from lulcnet.settings.trust import require_trust
from lulcnet.settings.yaml_files import parse_yaml

TARGET, ARGS, PARTIAL, DIGEST = "_target_", "_args_", "_partial_", "_source_digest_"
_NOT_ARGUMENTS = (TARGET, ARGS, PARTIAL, DIGEST, "_convert_", "_recursive_")
_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def typed(value: Any) -> Any:
    """Plain JSON values. Text that spells a number, true, false or null becomes that, as it does in Hydra."""
    if isinstance(value, Mapping):
        return {str(name): _name_of(item) if name == TARGET else typed(item) for name, item in value.items()}
    if isinstance(value, str):
        if re.fullmatch(r"[-+]?(0|[1-9]\d{0,30})", value):
            return int(value)
        if re.fullmatch(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d{1,2})?|\d+[eE][-+]?\d{1,2})", value):
            return float(value)
        return {"true": True, "false": False, "null": None}.get(value.lower(), value)
    if isinstance(value, Sequence):
        return [typed(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _name_of(target: Any) -> str:
    """Python callers may give the class itself."""
    return f"{target.__module__}.{target.__qualname__}" if hasattr(target, "__qualname__") else str(target).strip()


def targets_in(value: Any) -> Iterator[str]:
    """The name of each ``_target_``, at any depth. Keys may be dotted."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from [_name_of(item)] if str(name).rpartition(".")[2] == TARGET else targets_in(item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from targets_in(item)


def add_code_folder(folder: Path) -> None:
    """Let targets name the modules in a folder. Installed packages still come first."""
    if str(folder.absolute()) not in sys.path:
        sys.path.append(str(folder.absolute()))


class Target(Mapping[str, Any]):
    """The mapping itself, which cannot change. `key` is the key that it was given as, for messages."""

    def __init__(self, entries: Mapping[str, Any], key: str = "") -> None:
        self._entries, self.key = dict(entries), key

    @classmethod
    def from_config(cls, given: ConfigValue) -> Self:
        value = given.value
        if isinstance(value, cls):
            return value
        if isinstance(value, str) and value.lstrip().startswith("{"):
            value = parse_yaml(value, "A _target_")
        if not isinstance(value, Mapping) or TARGET not in value:
            raise ValueError("a mapping with a _target_")
        require_trust(targets_in(value), given.file)
        return cls(typed(value))

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(json.dumps(self._entries, sort_keys=True, default=repr))

    def __repr__(self) -> str:
        return f"Target({self._entries})"

    @property
    def name(self) -> str:
        return str(self[TARGET])

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in self.items() if name not in _NOT_ARGUMENTS}

    def without(self, *names: str) -> "Target":
        return Target({name: value for name, value in self.items() if name not in names}, self.key)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.key + '.' if self.key else ''}{TARGET}={self.name} {text}")

    def locate(self) -> Callable[..., Any]:
        """Import the class or function. Modules in the working folder are found too."""
        add_code_folder(Path.cwd())
        try:
            found = pkgutil.resolve_name(self.name)
        except Exception as error:  # importing runs the user's code, which may raise anything
            raise self.error(
                f"cannot be imported: {first_line(error)} Write it as module.Class, and install the module or put it "
                "in the working folder."
            ) from None
        if not callable(found):
            raise self.error("is neither a class nor a function. Write it as module.Class.")
        return found  # type: ignore[no-any-return]

    def source_digest(self) -> str | None:
        """A hash of the files that define the user's own targets, so that an edit outdates their results."""
        digest, is_own = hashlib.sha256(), False
        for name in sorted(set(targets_in(self))):
            module = inspect.getmodule(Target({TARGET: name}, self.key).locate())
            file = Path(getattr(module, "__file__", None) or "")
            if file.is_file() and not {"site-packages", "dist-packages"} & set(file.parts):
                digest.update(file.read_bytes())
                is_own = True
        return digest.hexdigest()[:20] if is_own else None

    def parameters(self) -> Mapping[str, inspect.Parameter] | None:
        """None for a target whose signature Python cannot tell."""
        try:
            return inspect.signature(self.locate()).parameters
        except (ValueError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            return None

    def takes(self, name: str) -> bool:
        parameter = (self.parameters() or {}).get(name)
        return parameter is not None and parameter.kind in _BY_NAME

    def check_names(self) -> None:
        """Import it, and refuse an argument that it does not have."""
        parameters = self.parameters()
        if parameters is None or any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            return
        for name in self.arguments:
            if name not in parameters:
                advice = suggestion(name, parameters) if parameters else "It takes none."
                raise self.error(f"has no argument {name}. {advice}")

    def build(self, *first: Any, **offered: Any) -> Any:
        """Call it with `first`, with its own arguments, and with those of `offered` that it takes and was not given."""
        self.check_names()
        function, parameters = self.locate(), self.parameters() or {}
        positional = [*first, *self._built(self.get(ARGS, []))]
        filled = list(parameters)[: len(positional)]
        arguments = {name: value for name, value in offered.items() if name not in filled and self.takes(name)}
        arguments |= self.built_arguments()
        if self.get(PARTIAL) and not first:
            return partial(function, *positional, **arguments)
        try:
            return function(*positional, **arguments)
        except InputError:
            raise
        except Exception as error:  # the user's code may raise anything
            raise self.error(
                f"cannot be built: {type(error).__name__}: {first_line(error)} Check its arguments."
            ) from error

    def built_arguments(self) -> dict[str, Any]:
        """Its own arguments, with the targets among them built."""
        parameters = self.parameters() or {}
        return {name: _as_annotated(self._built(value), parameters.get(name)) for name, value in self.arguments.items()}

    def _built(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            if TARGET in value:
                return Target(value, self.key).build()
            return {name: self._built(item) for name, item in value.items()}
        return [self._built(item) for item in value] if isinstance(value, list) else value


def _as_annotated(value: Any, parameter: inspect.Parameter | None) -> Any:
    """YAML has no tensors, and cannot tell the name 2020 from the number."""
    annotation = parameter.annotation if parameter else None
    if annotation in (str, "str", str | None, "str | None") and type(value) in (int, float):
        return str(value)
    wants_tensor = "Tensor" in str(annotation) and not re.search("list|Sequence|tuple", str(annotation), re.IGNORECASE)
    if wants_tensor and isinstance(value, list) and all(isinstance(item, int | float) for item in value):
        return sys.modules["torch"].tensor(value, dtype=sys.modules["torch"].float32)
    return value


class GivenObject(Target):
    """An object that a Python caller has built, in the place of a target."""

    def __init__(self, given: object, key: str) -> None:
        super().__init__({TARGET: _name_of(type(given))}, key)
        self._given = given

    def parameters(self) -> None:
        return None

    def build(self, *first: Any, **offered: Any) -> Any:
        return self._given
