"""The error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """An error that the user can fix. The message names the file, the cause and the remedy."""


def join_names(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, cut short if they are many."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def count_of(count: int, noun: str) -> str:
    """A count with its noun, such as ``1 map`` or ``2 maps``."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence with the nearest right name, or with all of them."""
    names = {str(choice).casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), names, n=1)
    return f"Did you mean {names[nearest[0]]}?" if nearest else f"Choose from: {join_names(names.values(), 40)}."


def first_line(error: Exception) -> str:
    """The start of a library's error, as a sentence."""
    line = str(error).strip().partition("\n")[0][:200] or type(error).__name__
    return line if line.endswith((".", "?")) else f"{line}."
