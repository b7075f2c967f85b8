"""Point Prefect at a server: the user's, or one started here on loopback. Call this before importing prefect."""

import os
import socket
import subprocess
import sys
import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

import httpx
from filelock import FileLock

from pipelines._unattended.disk import free_reserve_if_full, require_space
from pipelines.processes import GRACE_S, child
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH
from pulsetrace.progress import log

HOST = "127.0.0.1"
USUAL_PORT = 4200
#: While the server is starting, a progress message is printed at this interval.
START_S = 60
LOG = SCRATCH / "prefect-server.log"
_HOME = SCRATCH / "prefect"
#: This file exists while a new database is being set up. Prefect cannot use a database whose setup was killed.
_UNFINISHED = _HOME / "unfinished"
#: A server that lives for one run serves no pages, and must not fire the schedules that share its database.
_TEMPORARY = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


def configure() -> None:
    """Set Prefect's home folder and turn analytics off, unless the environment already has these settings."""
    defaults = {
        "PREFECT_HOME": str(_HOME.resolve()),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "DO_NOT_TRACK": "1",
        "DVC_NO_ANALYTICS": "1",
    }
    # The profile also holds the API key, and moving PREFECT_HOME would hide it.
    if users_server() and _profiles().is_file():
        defaults["PREFECT_PROFILES_PATH"] = str(_profiles().resolve())
    SCRATCH.mkdir(exist_ok=True)
    os.environ.update(defaults | dict(os.environ))


def _profiles() -> Path:
    """Return the path of the file that `prefect config set` and `prefect cloud login` write."""
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    return Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml").expanduser()


def users_server() -> str | None:
    """Return the URL of the user's own Prefect server, or None if there is none.

    It comes from PREFECT_API_URL, or else from Prefect's active profile. An empty variable overrides the profile.
    """
    if "PREFECT_API_URL" in os.environ:
        return os.environ["PREFECT_API_URL"] or None
    try:
        profiles = tomllib.loads(_profiles().read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        raise PulsetraceError(f"{_profiles()}, Prefect's profiles, is not valid TOML. Mend or delete it.") from None
    active = os.environ.get("PREFECT_PROFILE") or profiles.get("active")
    return profiles.get("profiles", {}).get(active, {}).get("PREFECT_API_URL") or None


def free_port(wanted: int) -> int | None:
    """Return `wanted` if that port is free, and otherwise None. For 0, return any free port."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, wanted))
        except OSError:
            return None
        return probe.getsockname()[1]


@contextmanager
def prefect_server(port: int | None, *, temporary: bool) -> Iterator[Callable[[], None]]:
    """Use the user's Prefect server, or start a local one for the length of the block.

    Yield a function that waits until the server answers, so that the caller can import prefect meanwhile.
    """
    if users_server():
        yield _check_users_server
        return
    if port and not _comes_free(port):
        raise PulsetraceError(f"port {port} is taken. Give another --port, or set PREFECT_API_URL to use that server.")
    port = port or (None if temporary else free_port(USUAL_PORT)) or free_port(0)
    address = f"http://{HOST}:{port}"
    direct = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), HOST]))
    os.environ.update(PREFECT_API_URL=f"{address}/api", NO_PROXY=direct, no_proxy=direct)
    env = {
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"{address},http://localhost:{port}",  # no other web page may call it
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": f"{os.environ['PREFECT_HOME']}/ui",  # site-packages may be read-only
        **os.environ,
        **(_TEMPORARY if temporary else {}),
    }
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", HOST, "--port", str(port)]
    LOG.write_text("")
    started: Future[None] = Future()
    stop = threading.Event()
    keeper = threading.Thread(target=_keep_running, args=(command, env, started, stop), daemon=True)
    keeper.start()
    try:
        yield started.result
    finally:
        stop.set()
        keeper.join()


def _comes_free(port: int) -> bool:
    """Wait a few seconds for the port to be free, since the server of a killed command takes a moment to end."""
    deadline = time.monotonic() + GRACE_S + 1
    while not free_port(port):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


def _keep_running(command: list[str], env: dict[str, str], started: Future[None], stop: threading.Event) -> None:
    """Run the server until `stop` is set. Once it has answered, it is restarted whenever it exits."""
    pause_s = 1
    while not stop.is_set():
        try:
            with _running(command, env, stop) as process:
                if not started.done():
                    started.set_result(None)
                pause_s = 1
                while process.poll() is None and not stop.wait(0.2):
                    free_reserve_if_full()  # or the server could not even note that a run is due
        except Exception as error:
            if not started.done():
                started.set_exception(error)
                return
            pause_s = min(2 * pause_s, START_S)
        if not stop.wait(pause_s):
            with suppress(OSError):
                log(f"The Prefect server has stopped, and is started again. Its log is {LOG}.")


@contextmanager
def _running(command: list[str], env: dict[str, str], stop: threading.Event) -> Iterator[subprocess.Popen[str]]:
    free_reserve_if_full()
    with ExitStack() as running:
        with _setting_up_database() if env["PREFECT_HOME"] == str(_HOME.resolve()) else nullcontext():
            output = running.enter_context(LOG.open("a"))
            process = running.enter_context(child(command, env=env, stdout=output, stderr=subprocess.STDOUT))
            _await_health(f"{env['PREFECT_API_URL']}/health", process, stop)
        yield process


@contextmanager
def _setting_up_database() -> Iterator[None]:
    _HOME.mkdir(mode=0o700, exist_ok=True)
    with FileLock(_HOME / "starting.lock"):
        if _UNFINISHED.exists() or not (_HOME / "prefect.db").exists():
            _UNFINISHED.touch()
            for file in [*_HOME.glob("prefect.db*"), *_HOME.glob("memo_store.toml")]:
                file.replace(file.with_name(f"unfinished-{file.name}"))
        yield
        _UNFINISHED.unlink(missing_ok=True)


def _await_health(url: str, process: subprocess.Popen[str], stop: threading.Event) -> None:
    """Wait for as long as the server's process lives, because a busy machine can take minutes to start it."""
    told_at = time.monotonic()
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None and not stop.is_set():
            try:
                client.get(url).raise_for_status()
                return
            except httpx.HTTPError:
                time.sleep(0.1)
            if time.monotonic() - told_at >= START_S:
                told_at = time.monotonic()
                log(f"The Prefect server is still starting. Its log is {LOG}; Ctrl-C gives up.")
    require_space()
    raise PulsetraceError(f"the Prefect server did not start. {LOG} says why.")


def _check_users_server() -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        # Show neither the URL nor the error's text, since the URL may contain a password and the text may repeat it.
        cause = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
        where = "" if "PREFECT_API_URL" in os.environ else f" in {_profiles()}"
        raise PulsetraceError(
            f"PREFECT_API_URL{where}: no Prefect server answers there ({cause}). Start it, check that the address "
            "ends in /api, or set the variable to an empty value to use a local server."
        ) from None
