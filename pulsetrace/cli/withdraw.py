"""`pulsetrace withdraw`."""

import json
from typing import Annotated

import typer

from pulsetrace.cli.audit import Format, FormatOption
from pulsetrace.progress import _show
from pulsetrace.study.location import study_root


def withdraw(
    subject: Annotated[
        str, typer.Argument(help="The subject's id, as the manifest spells it, or their pseudonym in a bundle.")
    ],
    cohort: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Look only in this cohort, if others use the same id for someone else. Repeat it for several. By "
            "default, all cohorts.",
        ),
    ] = None,
    output: FormatOption = Format.TREE,
) -> None:
    """List every place that still holds a subject's data, and how to remove it. This deletes nothing."""
    from pulsetrace.audit._bundle.owner import look_up
    from pulsetrace.audit.withdrawal import find_copies
    from pulsetrace.audit.withdrawal.text import describe

    root = study_root()
    if found := look_up(root, subject):
        subject, cohort = found["real"], cohort or [*filter(None, [found["cohort"]])]
    answer = find_copies(root, subject, cohort or ())
    text = json.dumps(answer, indent=2) if output is Format.JSON else "\n".join(describe(answer))
    _show(f"{text}\n")
