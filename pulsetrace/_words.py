"""Wording that messages, tables and pages share."""

from collections.abc import Sequence


def plural(count: int, noun: str) -> str:
    """Return `noun` as it is for a count of 1, and with an "s" for any other count."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Return the count with its noun, as in "1 window" or "1,200 windows"."""
    return f"{count:,} {plural(count, noun)}"


def abridged(items: Sequence[str], most: int = 5, between: str = ", ") -> str:
    """The first `most` items and the number of the others, as in "a, b and 3 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return between.join(items[:most]) + more
