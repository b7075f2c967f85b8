"""What `pulsetrace run` and `pulsetrace schedule` do. Prefect reads its settings on import, so that comes late."""

import hashlib
import os
import platform
import re
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pipelines.dvc_stages import open_ledger
from pipelines.run_lock import only_run
from pipelines.server import configure, prefect_server, users_server
from pulsetrace.errors import PulsetraceError
from pulsetrace.parallel import cores
from pulsetrace.progress import log
from pulsetrace.study.sections.flow import FlowSettings


def _prepare() -> None:
    FlowSettings.read("flow")
    cores()
    configure()
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def run_once(targets: Sequence[str], *, refresh: bool) -> None:
    _prepare()
    if not refresh and not users_server() and _up_to_date(targets):
        log("Every stage is up to date.")
        return
    with prefect_server(None, temporary=True) as wait:
        from pipelines.flows import flush_reports, refresh_study, run_study

        wait()
        try:
            state = refresh_study(return_state=True) if refresh else run_study(list(targets), return_state=True)
        finally:
            flush_reports()
    if state.is_cancelled():
        raise PulsetraceError(state.message)
    state.result()


def _up_to_date(targets: Sequence[str]) -> bool:
    """Asked first, because starting a server takes longer than finding that there is nothing to do."""
    with only_run(), open_ledger(targets) as ledger:
        return not any(map(ledger.changed, ledger.stages))


def serve(cron: str, timezone: str, port: int | None) -> None:
    _prepare()
    if port and users_server():
        raise PulsetraceError(
            "--port is for the server that this command starts. Leave it out, or unset PREFECT_API_URL."
        )
    try:
        ZoneInfo(timezone)
    except (ValueError, KeyError, OSError):
        raise PulsetraceError(f"--timezone: '{timezone}' is unknown. Give one such as UTC or Europe/Paris.") from None
    own_server = not users_server()
    with prefect_server(port, temporary=False) as wait:
        from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
        from prefect.types.entrypoint import EntrypointType

        from pipelines.flows import refresh_study

        schedule = _cron_schedule(cron, timezone)
        wait()
        name = _deployment_name(Path.cwd())
        log(f"Serving {refresh_study.name}/{name} at '{cron}' ({timezone}). Stop with Ctrl-C.")
        if own_server:
            log(f"Prefect UI: {os.environ['PREFECT_API_URL'].removesuffix('/api')}")
        refresh_study.serve(
            name,
            schedules=[schedule],
            # A run that falls due during another is dropped. Queued, they would pile up behind a long training.
            global_limit=ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW),
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def _cron_schedule(cron: str, timezone: str) -> Any:
    from prefect.client.schemas.schedules import CronSchedule

    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise PulsetraceError(
            f"--cron: '{cron}' is not a cron expression. Give minute, hour, day, month and weekday: '0 3 * * *'."
        ) from None


def _deployment_name(root: Path) -> str:
    """Two studies on one server must not take over each other's deployment."""
    place = hashlib.sha256(os.fsencode(f"{platform.node()}:{root}")).hexdigest()[:6]
    return f"{re.sub(r'[^A-Za-z0-9_-]+', '-', root.name)}-{place}"
