"""Wording that messages, tables and pages share."""


def plural(count: int, noun: str) -> str:
    """The noun as it follows that count: "window" after 1, and "windows" after any other."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """For example "1 window" or "1,200 windows"."""
    return f"{count:,} {plural(count, noun)}"
