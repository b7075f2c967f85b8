"""How a stage script starts and ends."""

import sys
from collections.abc import Callable

from pulsetrace.errors import user_errors


def run_stage(main: Callable[..., None]) -> None:
    """Call `main` with the command line's arguments, showing a user's error as one message."""
    with user_errors():
        main(*sys.argv[1:])
