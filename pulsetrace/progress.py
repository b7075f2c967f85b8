"""Progress and time left, on standard error: a bar on a terminal, occasional lines in a log."""

import re
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeVar

T = TypeVar("T")
LOG_EVERY_S = 15
#: Control characters, the marks that turn the direction of text, and bytes of a file's name that are not Unicode.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object, keep: str = "\n\t") -> str:
    r"""The text with its control characters spelt out, as in `\x1b`, so that a name in it cannot steer the terminal.

    Those in `keep` stay as they are. Give `keep=""` for a single name, which must not begin a line of its own.
    """
    return _UNPRINTABLE.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], str(text))


def log(message: str) -> None:
    """Write a line to standard error, with its control characters escaped."""
    print(printable(message), file=sys.stderr, flush=True)


def _show(text: str) -> None:
    """Write a result to standard output, escaping control characters and any that the console cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show the progress of a task. Yields a function to call with each amount of `total` that has been done."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(printable(label, keep="")), total=total)
            yield lambda amount: bar.advance(task, amount)
        return

    started = logged = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, logged
        done += amount
        now = time.monotonic()
        if now - logged >= LOG_EVERY_S and 0 < done < total:
            logged = now
            log(f"{label}: {done / total:.0%}, {timedelta(seconds=round((now - started) * (total / done - 1)))} left")

    yield advance


def track(label: str, items: Collection[T]) -> Iterator[T]:
    """Yield the items while showing progress through them."""
    with progress(label, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
