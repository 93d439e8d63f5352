"""Turns what users typed, or passed from Python, into settings, by the types of the settings."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass, replace
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from lulcnet.errors import InputError, suggestion
from lulcnet.settings.values import split_list
from lulcnet.settings.yaml_files import parse_yaml, read_yaml
from lulcnet.storage.locations import Location, Url, parse_url, refresh_stores, store_of

T = TypeVar("T")
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


@dataclass(frozen=True)
class ConfigValue:
    """A value, and the file that it came from, to which its paths are relative."""

    value: Any
    file: Location | None = None

    def error(self, text: str) -> InputError:
        return InputError(f"{self.file}: {text}" if self.file else text)

    def path(self, text: str | os.PathLike[str]) -> Location:
        """The location that a path or URL in this value names."""
        url = parse_url(text) if isinstance(text, str) else None
        if url is not None:
            refresh_stores()
            return url
        if isinstance(text, Url):
            refresh_stores()
            return text
        path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser fails on a name like ~x)
        return self.file.parent / str(path) if self.file and not path.is_absolute() else path


def read_config(path: Location) -> ConfigValue:
    """The keys in a YAML file."""
    keys = read_yaml(path)
    if not isinstance(keys, dict):
        raise InputError(f"{path} holds no keys. Write one 'key: value' on each line.")
    return ConfigValue(keys, path)


def parse(cls: type[T], layers: Sequence[ConfigValue], prefix: str = "") -> T:
    """Build a settings class from mappings of keys, of which later ones override earlier ones.

    A field that is itself a settings class takes a mapping or dotted keys. In a union of such
    classes, the default of ``kind`` tells them apart, and a bare name stands for ``{kind: name}``.
    """
    declared = {item.name.rstrip("_"): item for item in fields(cls)}  # type: ignore[arg-type]
    aliases = {item.metadata["stored_as"]: name for name, item in declared.items() if item.metadata.get("stored_as")}
    given: dict[str, list[ConfigValue]] = {}
    for layer in layers:
        for dotted, value in _mapping(layer, prefix.rstrip(".")).items():
            name, _, rest = str(dotted).strip().partition(".")
            name = name if name in declared else name.lower().replace("-", "_").replace(" ", "_")
            name = aliases.get(name, name)
            if name not in declared:
                raise layer.error(f"There is no key {prefix}{name}. {suggestion(name, declared)}")
            given.setdefault(name, []).append(replace(layer, value={rest: value} if rest else value))
    types = get_type_hints(cls)
    values = {}
    for name, item in declared.items():
        if name in given:
            values[item.name] = _field(item, types[item.name], given[name], prefix + name)
        elif item.default is MISSING and item.default_factory is MISSING:
            where = next((layer for layer in layers if layer.file), ConfigValue(None))
            raise where.error(f"{prefix}{name}= is missing. {item.metadata.get('help', '')}".strip())
    if values.get("scheduler", "local") != "local":  # its workers run in folders of their own
        values = {name: _absolute(value) for name, value in values.items()}
    return cls(**values)


def _absolute(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_absolute, value))
    return value.absolute() if isinstance(value, Path) else value


def alternatives(kind: Any) -> tuple[Any, ...]:
    """The types that a key may have: the members of a union, or the registered cases of a seam."""
    if hasattr(kind, "registered_kinds"):
        return tuple(kind.registered_kinds())
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


def is_section(kind: Any) -> bool:
    """Whether a type is a settings class, whose keys are given with dots."""
    return isinstance(kind, type) and is_dataclass(kind) and kind is not Url


def _mapping(given: ConfigValue, name: str) -> Mapping[Any, Any]:
    value = given.value
    if isinstance(value, str) and value.lstrip().startswith("{"):
        value = parse_yaml(value, f"{name}=")
    if value is not None and not isinstance(value, Mapping):
        raise given.error(f"{name or 'This'} takes keys and values, not {value!r}.")
    return value or {}


def _field(item: Field[Any], kind: Any, layers: list[ConfigValue], name: str) -> Any:
    last = layers[-1]
    sections = [option for option in alternatives(kind) if is_section(option)]
    if sections and not isinstance(last.value, tuple(sections)) and not _is_null(last.value):
        return _section(sections, item.default, layers, name)
    if name == "out" and kind is Path:
        return _out(last)
    if get_origin(kind) is dict:
        return {k: v for layer in layers for k, v in convert(kind, layer, name).items()}
    value = convert(kind, last, name)
    low, high = item.metadata.get("low"), item.metadata.get("high")
    for number in value if isinstance(value, tuple) else (value,):
        if isinstance(number, int | float) and not (low is None or number >= low):
            raise last.error(f"{name}={number} is too low; the least is {low}.")
        if isinstance(number, int | float) and not (high is None or number <= high):
            raise last.error(f"{name}={number} is too high; the most is {high}.")
    return value


def _out(given: ConfigValue) -> Location:
    out: Location = convert(Location, given, "out")
    if not store_of(out).can_hold_results:
        raise given.error(f"out={out} cannot be written to. Give a local path, or an s3://, gs:// or az:// address.")
    return out


def _section(options: list[Any], default: Any, layers: list[ConfigValue], name: str) -> Any:
    kinds = {option.kind: option for option in options if hasattr(option, "kind")}
    chosen = type(default) if type(default) in options else options[0]
    for index, layer in enumerate(layers):
        if kinds and isinstance(layer.value, str) and not layer.value.lstrip().startswith("{"):
            layers[index] = layer = replace(layer, value={"kind": layer.value})
        if len(kinds) > 1 and (kind := _mapping(layer, name).get("kind")):
            if str(kind) not in kinds:
                raise layer.error(f"There is no {name}={kind}. {suggestion(kind, kinds)}")
            chosen = kinds[kind]
    return parse(chosen, layers, f"{name}.")


def _is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip() == "null")


def convert(kind: Any, given: ConfigValue, name: str) -> Any:
    """One value as the type `kind`; of a union, the first alternative that fits."""
    options = alternatives(kind)
    if NoneType in options and _is_null(given.value):
        return None
    expected = []
    for option in options:
        try:
            if option is not NoneType:
                return _convert(option, given, name)
        except InputError:
            raise
        except ValueError as error:
            expected.append(str(error))
    shown = "nothing" if given.value in (None, "") else repr(given.value)
    raise given.error(f"{name}= takes {' or '.join(filter(None, expected))}, not {shown}.")


def _convert(kind: Any, given: ConfigValue, name: str) -> Any:
    value, origin, arguments = given.value, get_origin(kind), get_args(kind)
    is_scalar = value is not None and (isinstance(value, str) or not isinstance(value, Iterable))
    text = str(value).strip() if is_scalar else ""
    if kind is Any:
        return value
    if hasattr(kind, "from_config"):  # a value with paths inside, which are relative to its file
        return kind.from_config(given)
    if hasattr(kind, "parse"):
        return kind.parse(value)
    if kind in (Path, Url):
        return _location(kind, given, text)
    if is_section(kind):
        return value if isinstance(value, kind) else parse(kind, [given], f"{name}.")
    if origin is tuple:
        items = _items(given, alternatives(arguments[0]))
        return tuple(convert(arguments[0], replace(given, value=item), name) for item in items)
    if origin is dict:
        if not isinstance(value, Mapping) and not text.startswith("{"):
            raise ValueError("a mapping such as {a: b}")
        pairs = [[replace(given, value=part) for part in pair] for pair in _mapping(given, name).items()]
        return {convert(arguments[0], k, name): convert(arguments[1], v, f"{name}.{k.value}") for k, v in pairs}
    if origin is Literal:
        for choice in arguments:
            if text.casefold() == str(choice).casefold():
                return choice
        raise ValueError(" or ".join(map(str, arguments)))
    if kind is bool:
        if text.lower() not in _BOOLEANS:
            raise ValueError("true or false")
        return _BOOLEANS[text.lower()]
    if kind in (int, float):
        return _number(kind, text)
    if kind is str:
        if not text:
            raise ValueError("text")
        return text
    raise TypeError(f"settings cannot have the type {kind}")


def _location(kind: type, given: ConfigValue, text: str) -> Location:
    """A path or a URL, whichever `kind` is. The error for a URL is empty, so that messages say only "a path"."""
    location = given.value
    if isinstance(location, str | os.PathLike) and text and not text.startswith("{") and "\0" not in text:
        location = given.path(location)
    if not isinstance(location, Location) or not isinstance(location, kind):
        raise ValueError("" if kind is Url else "a local path" if isinstance(location, Url) else "a path")
    return location


def _number(kind: type, text: str) -> float:
    if kind is int and text.isdecimal() and len(text) < 100:
        return int(text)
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError("a whole number" if kind is int else "a number")
    return int(number) if kind is int else number


def _items(given: ConfigValue, kinds: tuple[Any, ...]) -> Iterable[Any]:
    value = given.value
    if not isinstance(value, str):
        return value if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]
    bracketed = value.strip().startswith("[") and value.strip().endswith("]")
    # A path may itself have commas and brackets. Where names serve too, one that is not there is a list.
    only_locations = set(kinds) <= {Path, Url}
    if Path in kinds and ((only_locations and not bracketed) or _exists(given.path(value))):
        return [value]
    return split_list(value)


def _exists(location: Location) -> bool:
    try:
        return location.exists()
    except OSError:  # such as a list that is too long to be a file's name
        return False
