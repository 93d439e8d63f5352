"""Training on several machines, each of which runs the same command.

The first does all of ``train``. The others only lend their devices: they wait for each network that it sends them.
So there is one output folder, one split, and one decision on whether to resume.
"""

import functools
import json
import os
import pickle
import queue
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, replace
from multiprocessing.connection import Connection
from pathlib import Path

from lulcnet.errors import InputError, count_of
from lulcnet.messages import inform
from lulcnet.training.ddp import ProcessGroup, Send, free_port, is_loopback, run_ranks
from lulcnet.training.settings import TrainSettings

PATIENCE_SECONDS = 1800
"""How long the machines wait for each other at the start."""
_HELLO, _DONE = b"lulcnet node ", b"done"
_ADVICE = "Set NODE_RANK, MASTER_ADDR and MASTER_PORT on each machine, and start one process on each."

_followers: ContextVar[tuple[Connection, ...]] = ContextVar("followers", default=())


def node_rank() -> int:
    """As Lightning, torchrun and Slurm spell it."""
    text = next((os.environ[name] for name in ("NODE_RANK", "GROUP_RANK", "SLURM_NODEID") if name in os.environ), "")
    if not text.isdecimal():
        raise InputError(f"trainer.num_nodes= needs the number of this machine, from 0. {_ADVICE}")
    return int(text)


def _first_node() -> tuple[str, int]:
    address, port = os.environ.get("MASTER_ADDR"), os.environ.get("MASTER_PORT", "")
    if not address or not port.isdecimal() or not 0 < int(port) < 65_536:
        raise InputError(f"trainer.num_nodes= needs the address of the first machine, and a port. {_ADVICE}")
    return address, int(port)


def on_several_nodes(train: Callable[[TrainSettings], Path]) -> Callable[[TrainSettings], Path]:
    @functools.wraps(train)
    def on_this_node(settings: TrainSettings) -> Path:
        nodes = settings.trainer.num_nodes
        if nodes == 1:
            return train(settings)
        if node_rank() >= nodes:
            raise InputError(f"This machine is node {node_rank()}, but trainer.num_nodes={nodes} counts from 0.")
        if node_rank() > 0:
            _follow()
            return settings.out
        with _leading(nodes):
            return train(settings)

    return on_this_node


@contextmanager
def _leading(nodes: int) -> Iterator[None]:
    with ExitStack() as stack:
        followers = _gather(nodes, stack)
        token = _followers.set(followers)
        stack.callback(_followers.reset, token)
        yield
        for follower in followers:
            with suppress(OSError):
                follower.send_bytes(_DONE)


def _gather(nodes: int, stack: ExitStack) -> tuple[Connection, ...]:
    address, port = _first_node()
    inform(f"Waiting for {count_of(nodes - 1, 'more machine')} on port {port}.")
    joined: dict[bytes, Connection] = {}
    expected = {_HELLO + str(node).encode() for node in range(1, nodes)}
    try:
        with socket.create_server((address if is_loopback(address) else "", port)) as server:
            server.settimeout(PATIENCE_SECONDS)
            while joined.keys() != expected:
                caller = server.accept()[0]
                caller.setblocking(True)
                connection = stack.enter_context(Connection(caller.detach()))
                with suppress(OSError, EOFError):  # such as a scan of the ports
                    hello = connection.recv_bytes(64) if connection.poll(30) else b""
                    if hello in expected - joined.keys():
                        joined[hello] = connection
                if connection not in joined.values():
                    connection.close()
    except TimeoutError:
        raise InputError(f"Only {len(joined) + 1} of {nodes} machines have joined. {_ADVICE}") from None
    except OSError as error:
        raise InputError(f"MASTER_PORT={port} cannot be opened: {error.strerror}. Choose another.") from None
    return tuple(joined.values())


def run_on_every_node(work: Callable[[Send], None], ranks: int, receive: Send) -> None:
    """Call `work` in `ranks` new processes on each machine."""
    followers, pickled = _followers.get(), pickle.dumps(work)
    group = ProcessGroup(ranks, free_port())
    if followers:
        group = replace(group, address=_first_node()[0], nodes=len(followers) + 1)

    def check_followers() -> None:
        for follower in followers:
            if follower.poll():  # it speaks only of a failure, and only in plain text
                cause = "It has gone."
                with suppress(OSError, EOFError):
                    cause = follower.recv_bytes(10_000).decode(errors="replace")
                raise InputError(f"Another machine failed. {cause}")

    for follower in followers:
        with suppress(OSError):
            follower.send_bytes(json.dumps(asdict(group)).encode() + b"\n" + pickled)
    run_ranks(pickled, group, receive, check_followers)


def _connect() -> Connection:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            with socket.create_connection(_first_node(), timeout=30) as first:
                first.setblocking(True)
                return Connection(first.detach())
        except OSError as error:
            if isinstance(error, socket.gaierror) or time.monotonic() > deadline:
                raise InputError(f"The first machine cannot be reached: {error}. {_ADVICE}") from None
            time.sleep(0.5)


def _follow() -> None:
    stopped = InputError("The first machine has stopped; its own message says why.")
    jobs: queue.Queue[bytes | None] = queue.Queue()
    is_cut_off = threading.Event()

    def listen() -> None:
        job = None
        try:
            while job != _DONE:
                job = first.recv_bytes()
                jobs.put(job)
        except (OSError, EOFError):
            is_cut_off.set()
            jobs.put(None)

    def check_first() -> None:
        if is_cut_off.is_set():
            raise stopped

    inform(f"Joining the first machine as node {node_rank()}.")
    with _connect() as first:
        first.send_bytes(_HELLO + str(node_rank()).encode())
        threading.Thread(target=listen, daemon=True).start()
        for job in iter(jobs.get, _DONE):
            if job is None:
                raise stopped
            header, _, work = job.partition(b"\n")
            group = replace(ProcessGroup(**json.loads(header)), node=node_rank(), address=_first_node()[0])
            try:
                run_ranks(work, group, lambda message: None, check_first)
            except InputError as error:
                with suppress(OSError):
                    first.send_bytes(str(error).encode()[:10_000])
                raise
    inform("Done. The first machine has written the model.")
