"""Planetary Computer's tokens.

Its SDK says which addresses need one, and where the key is. The request is made here, since the SDK's has no timeout,
is not shared between threads, and does not wait when the service throttles with 403 or 404.
"""

import datetime
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import parse_qs, urlparse

from lulcnet.catalogs import retries
from lulcnet.catalogs.retries import RetryPolicy, TransientError, answered
from lulcnet.io.archives import ServiceError

TIMEOUT = 15
RENEWAL_MARGIN = 60
"""The seconds before its expiry at which a token is renewed."""
QUICK_TRIES = 5
"""A throttled request is cheap, so this many count as one of ``retries=``."""
_LONGEST_WAIT = 10
_PUBLIC_ACCOUNT = "ai4edatasetspublicassets"


@dataclass
class Container:
    """The token of one storage container, which all threads share."""

    address: str
    """Where its tokens come from."""
    _token: str = field(default="", repr=False)
    _renewal: float = 0
    _failure: tuple[float, str] = (0, "")
    """When the service last gave no token, and the message."""
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def token(self, retry_policy: RetryPolicy, is_open: Callable[[], bool]) -> str:
        """A valid token; empty for a container that is not Planetary Computer's, and that anyone may read."""
        asked = time.monotonic()
        with self._lock:
            if time.time() >= self._renewal:
                if self._failure[0] > asked:  # while this thread waited for the one that asked
                    raise ServiceError(self._failure[1])
                self._renew(retry_policy, is_open)
            return self._token

    def expire(self, token: str) -> None:
        """The store has refused this token, so it is not to be used again."""
        with self._lock:
            if token == self._token:
                self._renewal = 0

    def _renew(self, retry_policy: RetryPolicy, is_open: Callable[[], bool]) -> None:
        host, tries = urlparse(self.address).netloc, 0
        while True:
            try:
                self._token, expiry = self._ask()
            except TransientError as error:
                is_refusal = str(error).endswith(("400", "401", "403", "404"))
                if is_refusal and not tries and is_open():
                    self._token, self._renewal = "", float("inf")
                    return
                tries += 1 if str(error).startswith("answered") else QUICK_TRIES
                wait = min(retries.FIRST_WAIT * tries, _LONGEST_WAIT)
                if tries > QUICK_TRIES * retry_policy.retries or not retry_policy.wait_for(host, error, wait):
                    retry_policy.give_up(host)
                    key = " Some collections need an account's key in PC_SDK_SUBSCRIPTION_KEY." if is_refusal else ""
                    message = f"Planetary Computer gave no token: its token service {error}. Run again later.{key}"
                    self._failure = time.monotonic(), message
                    raise ServiceError(message) from None
            else:
                self._renewal = expiry - min(RENEWAL_MARGIN, (expiry - time.time()) / 2)
                return

    def _ask(self) -> tuple[str, float]:
        import requests
        from planetary_computer.settings import Settings

        key = Settings.get().subscription_key
        try:
            response = requests.get(
                self.address, headers={"Ocp-Apim-Subscription-Key": key} if key else None, timeout=TIMEOUT
            )
        except requests.RequestException as error:
            raise TransientError(f"did not answer ({type(error).__name__})") from None
        if response.status_code != 200:
            raise answered(response.status_code, response.headers)
        try:
            answer = response.json()
            return str(answer["token"]), datetime.datetime.fromisoformat(answer["msft:expiry"]).timestamp()
        except (ValueError, LookupError, TypeError):
            raise TransientError("sent something else") from None


_containers: dict[str, Container] = {}


def container_of(href: str) -> Container | None:
    """The container whose token an address needs; None if it needs none."""
    from planetary_computer import sas
    from planetary_computer.settings import Settings

    parts = urlparse(href)
    account, container = parts.netloc.partition(".")[0], parts.path.lstrip("/").partition("/")[0]
    is_signed = parse_qs(parts.query).keys() & {"st", "se", "sp"}
    if not parts.netloc.endswith(sas.BLOB_STORAGE_DOMAIN) or account == _PUBLIC_ACCOUNT or is_signed:
        return None
    address = f"{Settings.get().sas_url}/{account}/{container}"
    return _containers.setdefault(address, Container(address))
