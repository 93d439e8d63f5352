"""Starts a process for each rank of a DDP run.

Left to itself, Lightning would run the user's whole program again on each. Here a rank is this
module: it reads its work from a pipe, and the first rank writes back a line for each epoch.
"""

import json
import os
import pickle
import queue
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cuda_filters.cpu import core_count
from lulcnet.errors import InputError

Report = Callable[[dict[str, Any]], None]


def _environment(rank: int, ranks: int, port: int) -> dict[str, str]:
    variables = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": port,
        "WORLD_SIZE": ranks,
        "NODE_RANK": 0,
        "LOCAL_RANK": rank,
    }
    variables |= {"RANK": rank, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    defaults = {"OMP_NUM_THREADS": str(max(1, core_count() // ranks))}
    if sys.platform == "linux":
        defaults["GLOO_SOCKET_IFNAME"] = "lo"
    return defaults | dict(os.environ) | {name: str(value) for name, value in variables.items()}


def run_ranks(work: Callable[[Report], None], ranks: int, report: Report) -> None:
    """Call ``work`` on each rank. If one fails, or this process ends, they all end."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command, pipes = [sys.executable, "-P", "-m", __name__], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    processes: list[Any] = [
        subprocess.Popen(command, env=_environment(rank, ranks, port), start_new_session=True, **pipes)  # type: ignore[call-overload]
        for rank in range(ranks)
    ]
    messages: queue.Queue[dict[str, Any]] = queue.Queue()
    try:
        for process in processes:
            threading.Thread(target=_relay_messages, args=(process, pickle.dumps(work), messages), daemon=True).start()
        running = ranks
        while running:
            message = messages.get()
            if "error" in message:
                raise InputError(message["error"])
            if message.get("exit"):
                raise InputError(
                    f"A training process ended with code {message['exit']}; any cause that it gave is above. "
                    "Run the same command again to go on from the last epoch."
                )
            running -= "exit" in message
            if "epoch" in message:
                report(message)
    finally:
        for process in processes:
            process.kill()
            process.wait()
            with suppress(OSError):
                process.stdin.close()


def _relay_messages(process: Any, work: bytes, messages: queue.Queue[dict[str, Any]]) -> None:
    with suppress(OSError, ValueError):
        process.stdin.write(work)
        process.stdin.flush()
    with process.stdout:
        for line in process.stdout:
            messages.put(json.loads(line))
    messages.put({"exit": process.wait()})


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _run_rank() -> None:
    back = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what libraries print must not get among the messages
    work = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        work(lambda epoch: print(json.dumps(epoch), file=back))
    except InputError as error:
        print(json.dumps({"error": str(error)}), file=back)
        sys.exit(2)


if __name__ == "__main__":
    _run_rank()
