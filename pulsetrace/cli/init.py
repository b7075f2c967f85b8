"""`pulsetrace init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from pulsetrace.progress import log


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")]) -> None:
    """Write a study: a git and DVC repository with its own copy of the graph and the code."""
    from pulsetrace.study.scaffold import create_study

    create_study(folder)
    log(f"Wrote a study. Next: cd {shlex.quote(str(folder))} && dvc repro")
