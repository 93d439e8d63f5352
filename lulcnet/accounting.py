"""Accounts of a command's input: how many rows or pixels came in, how many were used, and why the rest were not.

Readers call `account_for`. The output folder stores the accounts in ``lulcnet.json``.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypedDict

from lulcnet.messages import notice


class Account(TypedDict):
    total: int
    used: int
    left_out: dict[str, int]


_accounts: ContextVar[dict[str, Account] | None] = ContextVar("accounts", default=None)


@contextmanager
def keeping_accounts() -> Iterator[None]:
    """Start afresh, for the length of one command or one stage of a project."""
    token = _accounts.set({})
    try:
        yield
    finally:
        _accounts.reset(token)


def current_accounts() -> dict[str, Account]:
    return dict(_accounts.get() or {})


def account_for(
    subject: str, total: int, left_out: Mapping[str, int], *, expected: Collection[str] = (), remedy: str = ""
) -> None:
    """Record what became of an input, and give a notice if some of it was left out for an unexpected reason.

    Call it from the command's own thread, and not from a tile's work.

    Args:
        subject: What was counted, as a plural: "rows of labels.csv". A later account of it replaces this one.
        total: How many came in.
        left_out: How many were left out for each reason, such as "outside the imagery". Each counts under one reason.
        expected: The reasons that need no notice, such as "nodata" for the sea around an island.
        remedy: A sentence that ends the notice.
    """
    counts = {reason: int(count) for reason, count in left_out.items() if count}
    used = int(total) - sum(counts.values())
    assert used >= 0, f"more {subject} were left out than came in"
    accounts = _accounts.get()
    if accounts is not None:
        accounts[subject] = Account(total=int(total), used=used, left_out=counts)
    if counts.keys() - set(expected):
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in counts.items())
        notice(f"{total - used:,} of {total:,} {subject} are left out: {reasons}. {remedy}".strip())
