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
            help="The run to accept: a commit, a DVC experiment, a Prefect flow run id, `last` (the last scheduled "
            "run), or `accepted~1` to go back to the previous model. "
            "By default, the files as they are now.",
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Accept the run even if it is out of date, has an open doubt about its data, or fails `verify`. The"
            " record says that it was forced.",
        ),
    ] = False,
) -> None:
    """Put a run's main model in use, and record who did so, when and why.

    The main model is the one that tables.main_model names in params.yaml. Other commands then take it by the name
    `accepted`.
    """
    root = enter_study()
    from pulsetrace.audit._accepting.accept import accept_run

    _show("".join(f"{line}\n" for line in accept_run(root, None if rev == "workspace" else rev, reason, force=force)))
