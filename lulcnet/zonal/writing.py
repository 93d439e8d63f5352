"""Writes a command's tables side by side."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from lulcnet.execution.memory import release_freed, used_memory
from lulcnet.execution.runner import Runner
from lulcnet.messages import progress
from lulcnet.outputs.folder import OutputFolder

Writer = Callable[[Path], None]
WRITER_BYTES = 80_000_000
"""The memory that one table needs while it is written."""


def write_tables(output: OutputFolder, writers: Mapping[str, Writer], fingerprint: str, runner: Runner) -> None:
    """Write the files that are missing or outdated, in this process, which holds the tally."""
    missing = [name for name in writers if not output.is_current(name, fingerprint)]
    release_freed()
    threads = max(1, min(runner.workers, (runner.memory - used_memory()) // WRITER_BYTES))
    with progress("Writing tables", len(missing)) as advance, ExitStack() as files, ThreadPoolExecutor(threads) as pool:
        futures = [pool.submit(writers[name], files.enter_context(output.file(name, fingerprint))) for name in missing]
        for future in futures:
            future.result()
            advance()
