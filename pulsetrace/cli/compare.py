"""`pulsetrace compare`."""

from enum import StrEnum
from typing import Annotated

import typer

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import _show
from pulsetrace.study.location import study_root


class _Format(StrEnum):
    TEXT = "text"
    CSV = "csv"
    LATEX = "latex"


def compare(
    revisions: Annotated[
        list[str],
        typer.Argument(
            metavar="REV...",
            help="The runs to compare: commits, names of DVC experiments, `last` (the last scheduled run), "
            "`accepted`, or `workspace` (the files as they are now).",
        ),
    ],
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The model to compare; by default, the first REV's main model.")
    ] = None,
    on: Annotated[
        str,
        typer.Option(
            metavar="SET",
            help="The data to score on: validation, test or an external cohort's name. Choose settings on "
            "validation, and look at the others only afterwards.",
        ),
    ] = "validation",
    threshold: Annotated[
        float | None, typer.Option(metavar="U", help="Count only the windows whose uncertainty is at most this.")
    ] = None,
    output: Annotated[_Format, typer.Option("--format", help="Print a plain table, CSV or LaTeX.")] = _Format.TEXT,
) -> None:
    """Compare runs of a study: the settings that differ, the main scores, and each run's difference from the first."""
    if threshold is not None and not 0 <= threshold <= 0.25:
        raise PulsetraceError(f"--threshold is {threshold:g}, but an uncertainty lies between 0 and 0.25. Try 0.05.")
    root = study_root()
    from pulsetrace.audit._comparing.output import as_csv, as_latex, as_text
    from pulsetrace.audit._comparing.rows import compare_revisions

    render = {_Format.TEXT: as_text, _Format.CSV: as_csv, _Format.LATEX: as_latex}[output]
    text = render(compare_revisions(root, revisions, model, on, threshold))
    _show(text)
