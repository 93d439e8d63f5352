"""What the kernels' Python side needs from a device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, TypeAlias

from numpy.typing import DTypeLike, NDArray

from cuda_filters.sources import Entry

WORKSPACE_BYTES = 256 << 20
"""The most GPU memory that one launch takes for its threads' scratch rows."""
PINNED_BYTES = 16 << 20
"""The pinned host memory through which one thread copies to and from a GPU."""

Array: TypeAlias = Any
"""A NumPy array on the CPU, a CuPy array on a GPU."""


class DeviceError(RuntimeError):
    """A device cannot compile a kernel, or gives other results than the CPU."""


class Device(ABC):
    """Allocates memory, copies arrays and launches kernels."""

    name: str
    """``cpu`` or ``cuda:N``."""
    batch_cells: int
    """How many cells a step with scratch planes should take at once."""

    xp: ModuleType
    """NumPy or CuPy, for the matrix products of models. All other arithmetic belongs in kernels."""

    @property
    def threads(self) -> int:
        """How many parts `share` makes, at most."""
        return 1

    @abstractmethod
    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> Array: ...

    @abstractmethod
    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> Array: ...

    @abstractmethod
    def put(self, array: Array) -> Array:
        """The array, contiguous and on this device; no copy if it already is."""

    def put_constant(self, array: NDArray[Any]) -> Array:
        """Like `put`, for an array that never changes. It is copied once, and kept while the original lives."""
        return self.put(array)

    def current(self) -> AbstractContextManager[Any]:
        """Make this the device on which the arrays' own methods, such as ``astype``, run."""
        return nullcontext()

    @abstractmethod
    def get(self, array: Array) -> NDArray[Any]:
        """The array on the host."""

    @abstractmethod
    def session(self, threads: int) -> AbstractContextManager[None]:
        """Give the calling thread its share: so many CPU threads, or a stream of its own."""

    @abstractmethod
    def share(self, count: int, work: Callable[[int, int], None], grain: int = 1) -> None:
        """Call ``work(begin, end)`` on parts of a range, side by side where that helps."""

    @abstractmethod
    def run(self, entry: Entry, items: int, arguments: Sequence[Any], workspace: int, grain: int) -> None:
        """Run a kernel whose arguments `cuda_filters.launch.launch` has checked."""
