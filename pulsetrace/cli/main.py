"""The `pulsetrace` command. Each subcommand imports its work inside its function, so that `--help` is quick."""

import sys
from itertools import pairwise
from typing import Annotated

import typer

from pulsetrace.allocator import collect_garbage_seldom, keep_freed_memory
from pulsetrace.cli import (
    _accept,
    _bundle,
    _estimate,
    _intake,
    audit,
    compare,
    export,
    flows,
    init,
    predict,
    profile,
    score,
    upgrade,
    withdraw,
)
from pulsetrace.errors import user_errors
from pulsetrace.study.location import use_study_code

#: In a study, every other command runs the study's copy of the code.
INSTALLED_COMMANDS = ("init", "upgrade", "audit", "compare", "withdraw", "bundle")

app = typer.Typer(
    help="Reproducible, auditable atrial fibrillation detection from PPG.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    score.score,
    predict.predict,
    _intake.intake,
    init.init,
    upgrade.upgrade,
    profile.profile,
    _estimate.estimate,
    flows.run,
    flows.schedule,
    _accept.accept,
    audit.audit,
    audit.verify,
    _bundle.bundle,
    compare.compare,
    withdraw.withdraw,
    export.export,
    export.latency,
):
    app.command()(command)


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=upgrade.show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _needs_study_code(command: str = "-", *arguments: str) -> bool:
    if command == "verify":  # of a bundle, if it is given anything but flags and their values
        return all(word.startswith("-") or before == "--format" for before, word in pairwise([command, *arguments]))
    return not command.startswith("-") and command not in INSTALLED_COMMANDS


def main() -> None:
    keep_freed_memory()
    collect_garbage_seldom()
    with user_errors():
        # Before the arguments are parsed, since the study's copy may know flags that this one does not.
        if _needs_study_code(*sys.argv[1:]):
            # A study of an earlier release has no `score` or `intake`, and the installed one serves there.
            use_study_code({"score": "cli/score.py", "intake": "cli/_intake.py"}.get(sys.argv[1], "__init__.py"))
        app(prog_name="pulsetrace")
