"""Wording that messages, tables and pages share."""

from collections.abc import Sequence


def plural(count: int, noun: str) -> str:
    """The noun as it follows that count: "window" after 1, and "windows" after any other."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """For example "1 window" or "1,200 windows"."""
    return f"{count:,} {plural(count, noun)}"


def abridged(items: Sequence[str], most: int = 5, between: str = ", ") -> str:
    """The first `most` items and the number of the others, as in "a, b and 3 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return between.join(items[:most]) + more
