"""`pulsetrace init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    cohort: Annotated[
        Path | None,
        typer.Option(
            metavar="MANIFEST",
            help="Make a study of your own cohort alone. MANIFEST is a table of its files, subjects and labels. The "
            "recordings are copied into the study.",
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="With --cohort: a model to train on it. Repeat it for several, the main one first. "
            "The default is pulsenet, fine-tuned from the weights that come with the package.",
        ),
    ] = None,
) -> None:
    """Create a study: a git and DVC repository with its own copy of the pipeline and the code."""
    if cohort is not None:
        from pulsetrace.study._one_cohort.study import create_cohort_study

        create_cohort_study(folder, cohort, model or ())
    elif model:
        raise PulsetraceError("--model goes with --cohort. In any other study, use `pulsetrace profile --only MODEL`.")
    else:
        from pulsetrace.study.scaffold import create_study

        create_study(folder)
    log(f"Wrote a study. Next: cd {shlex.quote(str(folder))} && dvc repro")
