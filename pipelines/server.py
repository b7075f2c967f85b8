"""Point Prefect at a server: the user's, or one started here on loopback. Call this before importing prefect."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import httpx

from pipelines.processes import child
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH
from pulsetrace.progress import log

HOST = "127.0.0.1"
USUAL_PORT = 4200
#: While the server is starting, the user is told so this often.
START_S = 60
LOG = SCRATCH / "prefect-server.log"
#: A server that lives for one run serves no pages, and must not fire the schedules that share its database.
_TEMPORARY = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


def configure() -> None:
    defaults = {
        "PREFECT_HOME": str((SCRATCH / "prefect").resolve()),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "DO_NOT_TRACK": "1",
        "DVC_NO_ANALYTICS": "1",
    }
    SCRATCH.mkdir(exist_ok=True)
    os.environ.update(defaults | dict(os.environ))


def users_server() -> str | None:
    return os.environ.get("PREFECT_API_URL") or None


def free_port(wanted: int) -> int | None:
    """`wanted` if nothing listens on it. 0 asks for any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, wanted))
        except OSError:
            return None
        return probe.getsockname()[1]


@contextmanager
def prefect_server(port: int | None, *, temporary: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that returns once the server answers, so that the caller can import prefect meanwhile."""
    if users_server():
        yield _check_users_server
        return
    if port and not free_port(port):
        raise PulsetraceError(f"port {port} is taken. Give another --port, or set PREFECT_API_URL to use that server.")
    port = port or (None if temporary else free_port(USUAL_PORT)) or free_port(0)
    address = f"http://{HOST}:{port}"
    direct = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), HOST]))
    os.environ.update(PREFECT_API_URL=f"{address}/api", NO_PROXY=direct, no_proxy=direct)
    env = {
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"{address},http://localhost:{port}",  # not every page in a browser
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": f"{os.environ['PREFECT_HOME']}/ui",  # site-packages may be read-only
        **os.environ,
        **(_TEMPORARY if temporary else {}),
    }
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", HOST, "--port", str(port)]
    with LOG.open("w") as output, child(command, env=env, stdout=output, stderr=subprocess.STDOUT) as process:
        yield lambda: _await_health(f"{address}/api/health", process)


def _await_health(url: str, process: subprocess.Popen[str]) -> None:
    """Wait for as long as the server's process lives, because a busy machine can take minutes to start it."""
    told_at = time.monotonic()
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None:
            try:
                client.get(url).raise_for_status()
                return
            except httpx.HTTPError:
                time.sleep(0.1)
            if time.monotonic() - told_at >= START_S:
                told_at = time.monotonic()
                log(f"The Prefect server is still starting. Its log is {LOG}; Ctrl-C gives up.")
    raise PulsetraceError(f"the Prefect server did not start. {LOG} says why.")


def _check_users_server() -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        # Neither the address nor the error's text, which may repeat a password that is part of it.
        cause = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
        raise PulsetraceError(
            f"PREFECT_API_URL: no Prefect server answers there ({cause}). "
            "Start it, check that the address ends in /api, or unset the variable to use a local one."
        ) from None
