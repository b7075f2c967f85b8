"""Implement `pulsetrace run` and `pulsetrace schedule`.

Prefect reads its settings when it is imported, so it is imported only after they have been set.
"""

import hashlib
import os
import platform
import re
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import httpx

from pipelines._unattended.disk import free_reserve_if_full, keep_reserve, require_space
from pipelines.dvc_stages import open_pipeline
from pipelines.run_lock import Busy, exclusive_run
from pipelines.server import _check_users_server, configure, prefect_server, users_server
from pulsetrace.errors import PulsetraceError
from pulsetrace.parallel import cores
from pulsetrace.progress import log
from pulsetrace.study.sections.flow import FlowSettings

#: Prefect doubles its wait after each retry, so a call to a server that is down is given up after about 17 minutes.
_PATIENT_RETRIES = 9
_SERVE_AGAIN_S = 30


def _prepare() -> None:
    cores()
    configure()
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def run_once(targets: Sequence[str], *, refresh: bool) -> None:
    """Run the stages `targets` once or, with `refresh`, do one scheduled run now."""
    _prepare()
    if refresh:
        free_reserve_if_full()
    else:  # a scheduled run meets these errors in its flow, which records them and sends a message
        FlowSettings.read("flow")
        require_space()
    # Asked first, because starting a server takes longer than finding that there is nothing to do.
    if not users_server() and (_is_quiet() if refresh else _up_to_date(targets)):
        log("Every stage is up to date.")
        return
    with prefect_server(None, temporary=True) as wait:
        from pipelines.flows import IN_DOUBT, flush_reports, refresh_study, run_study

        wait()
        try:
            state = refresh_study(return_state=True) if refresh else run_study(list(targets), return_state=True)
        except httpx.HTTPError as error:
            require_space()
            raise PulsetraceError(
                f"the Prefect server stopped answering ({type(error).__name__}). Finished stages are kept, and "
                "`pulsetrace audit --runs` says how a scheduled run ended. Start the server and run again."
            ) from None
        finally:
            flush_reports()
    if state.is_cancelled() or state.name == IN_DOUBT:
        raise PulsetraceError(state.message)
    state.result()


def _up_to_date(targets: Sequence[str]) -> bool:
    with exclusive_run(), open_pipeline(targets, alone=True) as pipeline:
        return pipeline.is_up_to_date()


def _is_quiet() -> bool:
    from pipelines._unattended.pending import is_quiet

    try:
        with exclusive_run(), open_pipeline(alone=True) as pipeline:
            keep_reserve()
            return is_quiet(pipeline, FlowSettings.read("flow"))
    except Busy:
        raise
    except Exception:  # the flow will meet the same error, and report it
        return False


def serve(cron: str, timezone: str, port: int | None) -> None:
    """Start scheduled runs at the times given by `cron` until interrupted, waiting out any outage of the server."""
    _prepare()
    try:
        FlowSettings.read("flow")
    except PulsetraceError as error:  # after a reboot nobody sees this, so start anyway and let the runs report it
        log(f"warning: each run will fail until this is mended. {error}")
    if port and users_server():
        raise PulsetraceError(
            "--port is for the server that this command starts. Leave it out, or set PREFECT_API_URL to an empty value."
        )
    try:
        ZoneInfo(timezone)
    except (ValueError, KeyError, OSError):
        raise PulsetraceError(f"--timezone: '{timezone}' is unknown. Give one such as UTC or Europe/Paris.") from None
    own_server = not users_server()
    with prefect_server(port, temporary=False) as wait:
        from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings
        from prefect.types.entrypoint import EntrypointType

        from pipelines.flows import refresh_study

        schedule = _cron_schedule(cron, timezone)
        wait()
        name = _deployment_name(Path.cwd())
        log(f"Serving {refresh_study.name}/{name} at '{cron}' ({timezone}). Stop with Ctrl-C.")
        if own_server:
            log(f"Prefect UI: {os.environ['PREFECT_API_URL'].removesuffix('/api')}")
        # No concurrency limit: its slot would outlive a killed run. The run lock keeps runs apart.
        options: dict[str, Any] = {"print_starting_message": False, "entrypoint_type": EntrypointType.MODULE_PATH}
        # One active run and one that is skipped, so that runs missed in an outage do not all start at once.
        options["limit"] = 2
        # Prefect's runner ends its runs when three calls in a row fail, so each call waits out a restart.
        with temporary_settings(set_defaults={PREFECT_CLIENT_MAX_RETRIES: _PATIENT_RETRIES}):
            while True:
                try:
                    refresh_study.serve(name, schedules=[schedule], paused=False, **options)  # a shutdown pauses it
                    return
                except Exception as error:  # Prefect raises several kinds of error here, some in exception groups
                    if _server_answers():
                        raise
                    log(f"warning: the Prefect server is down ({type(error).__name__}). Waiting for it.")
                while not _server_answers():
                    time.sleep(_SERVE_AGAIN_S)


def _server_answers() -> bool:
    try:
        _check_users_server()
    except PulsetraceError:
        return False
    return True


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
