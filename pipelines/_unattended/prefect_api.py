"""Calls to the Prefect server that tolerate an outage, so that an outage neither fails a run nor loses a training."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from uuid import UUID

import httpx
from prefect import get_client, get_run_logger
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.states import Crashed

from pipelines._unattended.journal import earlier_entries


def few_retries(count: int = 2) -> AbstractContextManager[object]:
    """Limit the retries of Prefect's client, which otherwise waits a minute or more per call if the server is down."""
    return temporary_settings({PREFECT_CLIENT_MAX_RETRIES: count})


@contextmanager
def unless_server_is_down(what: str) -> Iterator[None]:
    """Log a warning, instead of raising an error, if the block cannot send `what` to the server."""
    try:
        with few_retries():
            yield
    except (httpx.HTTPError, ObjectNotFound) as error:
        get_run_logger().warning("The Prefect server did not take %s (%s).", what, type(error).__name__)


def cancelled_on_server() -> bool:
    """Return whether this run was cancelled on the server.

    Prefect's Cancel button signals the process of a deployment, but only marks a run that was started in a terminal.
    """
    try:
        with few_retries(0), get_client(sync_client=True) as client:
            state = client.read_flow_run(flow_run.id).state
    except (httpx.HTTPError, ObjectNotFound):
        return False
    return state is not None and (state.is_cancelling() or state.is_cancelled())


def close_earlier_runs() -> None:
    """Mark as Crashed the earlier runs whose end the server never heard of, and delete finished journal entries.

    The server would otherwise show a run as Running for ever if it was killed, or ended while the server was down.
    """
    with unless_server_is_down("the end of an earlier run"):
        for entry in earlier_entries(flow_run.id):
            with suppress(ObjectNotFound, ValueError):  # it ran on another server, or the name is no run id
                _close(UUID(entry.flow_run_id))
            if not entry.owes:
                entry.delete()


def _close(run_id: UUID) -> None:
    message = "The server never heard how this run ended. See `pulsetrace audit --runs`."
    with get_client(sync_client=True) as client:
        if (state := client.read_flow_run(run_id).state) and state.is_final() and not state.is_crashed():
            return
        for task in client.read_task_runs(flow_run_filter=FlowRunFilter(id=FlowRunFilterId(any_=[run_id]))):
            if task.state and task.state.is_running():
                client.set_task_run_state(task.id, Crashed(message=message), force=True)
        if not (state and state.is_crashed()):
            client.set_flow_run_state(run_id, Crashed(message=message), force=True)
