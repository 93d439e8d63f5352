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
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cuda_filters.cpu import core_count
from lulcnet.errors import InputError

Send = Callable[[dict[str, Any]], None]
LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class ProcessGroup:
    """Where the ranks of one machine find the others."""

    ranks: int
    """On each machine."""
    port: int
    address: str = LOOPBACK
    nodes: int = 1
    node: int = 0

    def environment(self, rank: int) -> dict[str, str]:
        variables = {
            "MASTER_ADDR": self.address,
            "MASTER_PORT": self.port,
            "WORLD_SIZE": self.ranks * self.nodes,
            "NODE_RANK": self.node,
            "GROUP_RANK": self.node,
            "LOCAL_RANK": rank,
            "RANK": self.node * self.ranks + rank,
            "PYTHONPATH": os.pathsep.join(folder or str(Path.cwd()) for folder in sys.path),
        }
        defaults = {"OMP_NUM_THREADS": str(max(1, core_count() // self.ranks))}
        if sys.platform == "linux" and is_loopback(self.address):
            defaults["GLOO_SOCKET_IFNAME"] = "lo"
        return defaults | dict(os.environ) | {name: str(value) for name, value in variables.items()}


def is_loopback(address: str) -> bool:
    return address == "localhost" or address.startswith("127.")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def run_ranks(work: bytes, group: ProcessGroup, receive: Send, check_other_nodes: Callable[[], None]) -> None:
    """Call the pickled ``work`` on each rank of this machine. If one fails, or this process ends, they all end."""
    command, pipes = [sys.executable, "-P", "-m", __name__], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    processes: list[Any] = [
        subprocess.Popen(command, env=group.environment(rank), start_new_session=True, **pipes)  # type: ignore[call-overload]
        for rank in range(group.ranks)
    ]
    messages: queue.Queue[dict[str, Any]] = queue.Queue()
    try:
        for process in processes:
            threading.Thread(target=_relay_messages, args=(process, work, messages), daemon=True).start()
        running = group.ranks
        while running:
            try:
                message = messages.get(timeout=0.5)
            except queue.Empty:
                check_other_nodes()
                continue
            if "error" in message:
                raise InputError(message["error"])
            if message.get("exit"):
                raise InputError(
                    f"A training process ended with code {message['exit']}; any cause that it gave is above. "
                    "Run the same command again to go on from the last epoch."
                )
            if "exit" in message:
                running -= 1
            else:
                receive(message)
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
        work(lambda message: print(json.dumps(message), file=back))
    except InputError as error:
        print(json.dumps({"error": str(error)}), file=back)
        sys.exit(2)


if __name__ == "__main__":
    _run_rank()
