"""Send a message through the Prefect notification block that `flow.notify` names."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.blocks.core import Block

from pipelines._unattended.prefect_api import few_retries
from pulsetrace.errors import PulsetraceError
from pulsetrace.settings import PARAMS, read_param
from pulsetrace.study.git import GitError, git
from pulsetrace.study.sections.flow import _BLOCK_NAME, FlowSettings

_NOTIFY_LINE = re.compile(rf"""(?m)^\s*notify:\s*["']?({_BLOCK_NAME})(?![^\s"'])""")


def block_name() -> str | None:
    """Return the name of the block in `flow.notify`, or None if there is none.

    A broken params.yaml must be reported too. If the file cannot be parsed, the name is searched for in its text, and
    then in the committed version.
    """
    with suppress(PulsetraceError, OSError, AttributeError):
        return FlowSettings.parse({"notify": read_param("flow").get("notify")}).notify
    texts = []
    with suppress(OSError):
        texts.append(PARAMS.read_text(encoding="utf-8", errors="replace"))
    with suppress(GitError):
        texts.append(git(Path.cwd(), "cat-file", "blob", f"HEAD:./{PARAMS}"))
    found = _NOTIFY_LINE.search("\n".join(texts))
    return found[1] if found else None


class Messenger:
    """Sends a run's messages. A failure to send is logged as a warning, and never fails the run."""

    def __init__(self) -> None:
        self._name = block_name()
        self._block: Any = None

    def prepare(self) -> None:
        """Fetch the block before a long run, so that the message goes out even if the server is down by then."""
        if self._name and self._block is None:
            import prefect.blocks.notifications  # noqa: F401 - this registers Prefect's own types of block

            with self._failing_nothing("could not be loaded from the Prefect server"), few_retries():
                self._block = Block.load(self._name)

    def send(self, subject: str, body: str) -> bool:
        """Send the message. Return False only if a block is configured and the message could not be delivered."""
        if not self._name:
            return True
        self.prepare()
        if self._block is not None:
            with self._failing_nothing("could not send the message"), self._block.raise_on_failure(), _no_logs():
                self._block.notify(body, subject=subject)
                return True
        return False

    @contextmanager
    def _failing_nothing(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a block can raise anything, and the error may quote its secret URL
            status = getattr(getattr(error, "response", None), "status_code", None)
            cause = f"HTTP status {status}" if status else type(error).__name__
            get_run_logger().warning(
                "flow.notify: the block %s %s (%s). `prefect block ls` lists the blocks.", self._name, what, cause
            )


@contextmanager
def _no_logs() -> Iterator[None]:
    """Turn logging off, because httpx, urllib3 and Apprise log the URL that they call. No stage runs meanwhile."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
