"""`pulsetrace accept`."""

from typing import Annotated

import typer

from pulsetrace.progress import _show
from pulsetrace.study.location import enter_study


def accept(
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="Why this model should be the one in use. It is recorded.")
    ],
    rev: Annotated[
        str | None,
        typer.Argument(
            metavar="[REV]",
            help="A commit, a DVC experiment, a flow run id, `last`, or `accepted~1` to go back. "
            "By default, the workspace.",
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Accept a run that is stale, is in doubt or fails `verify`. It is recorded.")
    ] = False,
) -> None:
    """Make a run's main model the one in use, and record who did so, when and why."""
    root = enter_study()
    from pulsetrace.audit._accepting.accept import accept_run

    _show("".join(f"{line}\n" for line in accept_run(root, None if rev == "workspace" else rev, reason, force=force)))
