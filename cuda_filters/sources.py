"""What Python needs from the kernels' source: entry signatures, enums and flattened text."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

KERNELS = Path(__file__).parent / "kernels"

_DTYPES = {"u8": "uint8", "i16": "int16", "u16": "uint16", "i32": "int32", "u32": "uint32"}
_DTYPES |= {"i64": "int64", "u64": "uint64", "float": "float32", "double": "float64"}


@dataclass(frozen=True)
class Parameter:
    name: str
    dtype: str
    is_array: bool
    is_written: bool


@dataclass(frozen=True)
class Entry:
    """A ``__global__`` function, without the parameters that the launch supplies: the items and the workspace."""

    name: str
    file: str
    parameters: tuple[Parameter, ...]
    has_workspace: bool
    items_per_thread: int
    """How many neighbouring items a GPU thread takes at a time."""


def _parameter(declaration: str) -> Parameter:
    *qualifiers, kind, name = declaration.replace("*", " ").split()
    is_array = "*" in declaration
    return Parameter(name, _DTYPES[kind], is_array, is_array and "const" not in qualifiers)


def _items_per_thread(body: str) -> int:
    if "CF_PACKED(" in body:
        return constant("packed.h", "LANES")
    spans = re.search(r"CF_SPANS\((\d+),", body)
    return int(spans[1]) if spans else 1


@cache
def entries() -> dict[str, Entry]:
    """Every kernel entry, by its name."""
    found = {}
    for path in sorted(KERNELS.glob("*.cu")):
        for name, declarations, body in re.findall(r"__global__ void (\w+)\(([^)]*)\)([^}]*)}", path.read_text()):
            _items, *parameters = map(_parameter, declarations.split(","))
            has_workspace = parameters[-1].name == "workspace"
            if has_workspace:
                del parameters[-2:]  # its rows and its address
            found[name] = Entry(name, path.name, tuple(parameters), has_workspace, _items_per_thread(body))
    return found


def flattened(file: str) -> str:
    """A file with its headers written in, since CuPy's cache does not notice changed headers."""
    seen = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (KERNELS / name).read_text().replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda match: expand(match[1]), text, flags=re.MULTILINE)

    return expand(file)


def enum(header: str, name: str) -> tuple[str, ...]:
    """The members of a C++ enum, in order."""
    (members,) = re.findall(rf"enum (?:class )?{name} {{([^}}]*)}}", (KERNELS / header).read_text())
    return tuple(re.findall(r"\w+", members))


@cache
def constant(header: str, name: str) -> int:
    """The value of a ``constexpr int`` in a header."""
    (value,) = re.findall(rf"constexpr int {name} = (\d+);", (KERNELS / header).read_text())
    return int(value)
