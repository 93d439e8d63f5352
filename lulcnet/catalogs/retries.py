"""Waiting for a service that is busy, and trying again."""

import threading
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from lulcnet.io.archives import ServiceError
from lulcnet.messages import notice

T = TypeVar("T")

DEFAULT_RETRIES = 5
TIMEOUT = 60
"""Seconds of silence after which a request has failed."""
BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
FIRST_WAIT, LONGEST_WAIT = 2.0, 120.0
"""In seconds. Each wait is three times the last, so five retries span more than three minutes."""


class TransientError(Exception):
    """A failure that may not happen on another try. Its text follows the name of what was asked for."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait
        """The seconds that the service asked us to wait."""


def answered(status: int, headers: Mapping[str, str]) -> TransientError:
    wait = headers.get("retry-after", "")
    return TransientError(f"answered {status}", float(wait) if wait.isdigit() else 0)


class RetryPolicy:
    """How long the threads of one command wait for services.

    Once a host has used up all the retries of one request, its other requests are tried only once.
    """

    def __init__(self, retries: int = DEFAULT_RETRIES) -> None:
        self.retries = retries
        self._stopped = threading.Event()
        self._given_up: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return RetryPolicy, (self.retries,)

    def stop(self) -> None:
        """End all waiting, since the command is ending."""
        self._stopped.set()

    def sleep(self, seconds: float) -> None:
        self._stopped.wait(seconds)

    def wait_for(self, host: str, error: TransientError, seconds: float) -> bool:
        """Wait so long, or as long as the host has asked. False if it is not to be tried again."""
        if host in self._given_up or self._stopped.is_set():
            return False
        notice(f"{host} is busy ({error}). Waiting and trying again, which can take some minutes.")
        self.sleep(min(max(error.wait, seconds), LONGEST_WAIT))
        return not self._stopped.is_set()

    def give_up(self, host: str) -> None:
        self._given_up.add(host)

    def retrying(self, request: Callable[[], T], host: str, subject: object, remedy: str) -> T:
        """The request's result. `ServiceError` if it raises `TransientError` every time."""
        attempts = 0
        while True:
            try:
                return request()
            except TransientError as error:
                attempts += 1
                if attempts > self.retries or not self.wait_for(host, error, FIRST_WAIT * 3 ** (attempts - 1)):
                    self.give_up(host)
                    times = f", {attempts} times" if attempts > 1 else ""
                    raise ServiceError(f"{subject} {error}{times}: the service is busy or down. {remedy}") from None
