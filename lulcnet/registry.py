"""The list of cases behind a seam, such as the kinds of model."""

import threading
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Generic, TypeVar

from lulcnet.errors import InputError

T = TypeVar("T")


class Registry(Mapping[str, T], Generic[T]):
    """Cases by name. A case registers itself when its file is imported.

    The first look-up imports lulcnet's own cases, and those that installed packages announce as entry points.

    Args:
        built_in: A glob of lulcnet's own files, within the package.
        entry_points: The group of entry points.
    """

    def __init__(self, built_in: str, entry_points: str) -> None:
        self._built_in, self._entry_points = built_in, entry_points
        self._cases: dict[str, T] = {}
        self._is_loaded = False
        self._loading = threading.RLock()

    def register(self, name: str, case: T) -> None:
        self._cases[name] = case

    def _loaded(self) -> dict[str, T]:
        with self._loading:
            if not self._is_loaded:
                self._import_cases()
                self._is_loaded = True
        return self._cases

    def _import_cases(self) -> None:
        from importlib.metadata import entry_points

        package = Path(__file__).parent
        for path in sorted(package.glob(self._built_in)):
            import_module(".".join(["lulcnet", *path.relative_to(package).with_suffix("").parts]))
        for plugin in entry_points(group=self._entry_points):
            try:
                plugin.load()
            except Exception as error:  # another package's code may raise anything
                raise InputError(f"The plugin {plugin.value} does not load ({error}). Fix or uninstall it.") from error

    def __getitem__(self, name: str) -> T:
        return self._loaded()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._loaded()))

    def __len__(self) -> int:
        return len(self._loaded())
