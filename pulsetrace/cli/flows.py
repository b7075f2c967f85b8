"""`pulsetrace run` and `pulsetrace schedule`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from pulsetrace.errors import PulsetraceError
from pulsetrace.study.location import enter_study


def run(
    stages: Annotated[
        list[str] | None,
        typer.Argument(help="The stages to bring up to date, with those that they depend on. By default, all."),
    ] = None,
    refresh: Annotated[
        bool,
        typer.Option(
            "--refresh",
            help="Do what a scheduled run does: also check new recordings, compare the new model with the accepted "
            "one, push the results, record the run and send notifications.",
        ),
    ] = False,
) -> None:
    """Run the pipeline through Prefect, with independent stages in parallel."""
    if stages and refresh:
        raise PulsetraceError("--refresh runs the whole graph. Leave out the stage names.")
    _enter()
    from pipelines.launch import run_once

    run_once(stages or [], refresh=refresh)


def schedule(
    cron: Annotated[
        str,
        typer.Option(metavar="EXPR", help="When to run, as a cron expression such as '0 3 * * *' (daily at 03:00)."),
    ],
    timezone: Annotated[str, typer.Option(help="The time zone of --cron, such as Europe/Paris.")] = "UTC",
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            help="The port of the Prefect server that is started if you have not configured one. By default, 4200 if"
            " it is free.",
        ),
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
