"""How much memory there is, and what size of tile follows from it."""

import ctypes
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from cuda_filters.device import PINNED_BYTES

SIDES = (2048, 1536, 1024, 768, 512, 384, 256, 128, 64)
DEFAULT_SIDE, EFFICIENT_SIDE, MIN_SIDE = 1024, 256, 64
"""Below `EFFICIENT_SIDE`, opening files costs more than reading them, so workers are dropped first."""
RESERVED_SHARE = 0.25
"""The share of the budget that is kept for the allocator, the codecs and results under way."""
MIN_BUDGET = 32_000_000

_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def _cgroup_free_bytes(root: Path) -> Iterator[int]:
    """What is left under each limit of this process's control group and of those above it."""
    listed = root / "proc/self/cgroup"
    lines = [line.split(":", 2) for line in listed.read_text().splitlines()] if listed.exists() else []
    for controller, limit, usage, cache in _CGROUP_FILES:
        for group in (Path(path.lstrip("/")) for _, names, path in lines if controller in names.split(",")):
            for folder in (root / "sys/fs/cgroup" / controller / part for part in (group, *group.parents)):
                with suppress(OSError, ValueError):  # no such level inside a container, or no limit
                    budget = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                    yield budget + int(counters.get(cache, 0))


def free_memory(root: Path = Path("/")) -> int:
    """Bytes that this process could still take, in a container or a SLURM job too."""
    return int(max(0, min([psutil.virtual_memory().available, *_cgroup_free_bytes(root)])))


def used_memory() -> int:
    return int(psutil.Process().memory_info().rss)


def release_freed() -> None:
    """Return freed memory to the system. glibc would keep it, and it would count as used."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def gdal_cache(workers: int, memory: int) -> int:
    """Files are closed after each read, so a larger cache would only fill with blocks that are not used again."""
    return max(min(workers * (16 << 20), memory // 8), 32 << 20)


@dataclass(frozen=True)
class MemoryBudget:
    """The threads and memory that one process has for tiles."""

    workers: int
    memory: int
    """The limit for the whole process, in bytes."""
    used: int
    """The bytes that libraries, models and plans take before any tile is read."""
    gpu_bytes: int | None = None
    """The free bytes on the process's GPUs, if the work runs there."""

    @property
    def tile_bytes(self) -> int:
        cache = gdal_cache(self.workers, self.memory)
        pinned = 0 if self.gpu_bytes is None else self.workers * PINNED_BYTES
        host = max(int((self.memory - self.used - cache - pinned) * (1 - RESERVED_SHARE)), MIN_BUDGET)
        return host if self.gpu_bytes is None else min(host, int(0.8 * self.gpu_bytes))

    def at_once(self, peak_bytes: int) -> int:
        """How many tiles of this size fit side by side."""
        return max(1, min(self.workers, self.tile_bytes // max(peak_bytes, 1)))

    def side(self, halo: int, bytes_per_pixel: float, fixed_bytes: int = 0) -> int:
        """The largest tile side at which every worker's tile fits in memory.

        If that is tiny, fewer tiles run at a time.
        """
        for side in (side for side in SIDES if side <= DEFAULT_SIDE or halo >= DEFAULT_SIDE // 16):
            workers = self.workers if side > max(EFFICIENT_SIDE, 4 * halo) else 1
            if ((side + 2 * halo) ** 2 * bytes_per_pixel + fixed_bytes) * workers <= self.tile_bytes:
                return side
        # If what does not shrink with the tile is itself too much, tiny tiles would only be slow.
        return MIN_SIDE if fixed_bytes < self.tile_bytes else EFFICIENT_SIDE
