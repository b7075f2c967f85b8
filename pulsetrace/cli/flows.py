"""`pulsetrace run` and `pulsetrace schedule`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from pulsetrace.errors import PulsetraceError
from pulsetrace.study.location import enter_study


def run(
    stages: Annotated[
        list[str] | None, typer.Argument(help="Stages to bring up to date, with all they need. Default: all.")
    ] = None,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Do what a scheduled run does: check, guard, push, record, tell.")
    ] = False,
) -> None:
    """Run the graph through Prefect, with independent stages side by side."""
    if stages and refresh:
        raise PulsetraceError("--refresh runs the whole graph. Leave out the stage names.")
    _enter()
    from pipelines.launch import run_once

    run_once(stages or [], refresh=refresh)


def schedule(
    cron: Annotated[str, typer.Option(metavar="EXPR", help="When to run, such as '0 3 * * *'.")],
    timezone: Annotated[str, typer.Option(help="Of the cron expression, such as Europe/Paris.")] = "UTC",
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="Of the server started if you have chosen none. Default: 4200 if free."),
    ] = None,
) -> None:
    """Keep the study up to date on a schedule, until interrupted."""
    _enter()
    from pipelines.launch import serve

    serve(cron, timezone, port)


def _enter() -> None:
    root = enter_study()
    if find_spec("pipelines") is None:
        raise PulsetraceError(f"{root / 'pipelines'} is missing. Restore it with `git checkout pipelines`.")
