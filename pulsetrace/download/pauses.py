"""Pause all downloads from a host together after it answers 429 (Too Many Requests)."""

import threading
import time
from contextlib import suppress
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import json_digest, read_json, write_json
from pulsetrace.progress import log

FORMAT_VERSION = 1
FIRST_PAUSE_S = 60
LONGEST_PAUSE_S = 600

_lock = threading.Lock()
#: For each host, the time at which its pause ends, and the end time that was last reported to the user.
_ends: dict[str, float] = {}
_told: dict[str, float] = {}


class Clock:
    """The source of time and sleep for downloads, which tests can replace."""

    def now(self) -> float:
        """Seconds since the epoch, which other processes can compare with their own."""
        return time.time()

    def sleep(self, seconds: float, stop: threading.Event) -> None:
        stop.wait(seconds)


def pause_s(refusals: int, asked_s: float | None) -> float:
    """Return the length of the pause after `refusals` answers of 429 in a row.

    `asked_s` is the server's Retry-After. It is followed the first time, and after that the pause grows with each
    refusal.
    """
    if refusals == 1 and asked_s is not None:
        return asked_s
    return min(max(FIRST_PAUSE_S * 2 ** (refusals - 1), asked_s or 0), LONGEST_PAUSE_S)


class HostPause:
    """The pause in downloads from one host.

    All threads of the process share it, and so do stages that run at the same time or later, through a file in
    `folder`.
    """

    def __init__(self, host: str, folder: Path, clock: Clock) -> None:
        self.host, self._clock = host, clock
        self._path = folder / f"pause-{json_digest(host)[:8]}.json"

    def extend(self, seconds: float) -> None:
        """Make the pause last at least `seconds` from now."""
        with _lock:
            _ends[self.host] = max(self._end(), self._clock.now() + seconds)
            write_json(self._path, {"format_version": FORMAT_VERSION, "host": self.host, "end_s": _ends[self.host]})

    def wait(self, stop: threading.Event) -> None:
        """Wait until the pause is over or `stop` is set. Other threads and processes may extend the pause meanwhile."""
        while not stop.is_set():
            with _lock:
                end = self._end()
                if (left_s := end - self._clock.now()) <= 0:
                    return
                # Threads that are refused together each extend the pause slightly, which is not worth a new message.
                if abs(end - _told.get(self.host, 0)) > 1:
                    _told[self.host] = end
                    log(f"{self.host} limits the rate of requests (429), so downloads from it pause for {left_s:.0f} s")
            self._clock.sleep(left_s, stop)

    def _end(self) -> float:
        ends = [_ends.get(self.host, 0)]
        with suppress(PulsetraceError, KeyError, TypeError, ValueError):  # an absent or damaged file asks for no pause
            ends.append(float(read_json(self._path, FORMAT_VERSION)["end_s"]))
        # No pause is that long, so a later end was set by a clock that was wrong.
        return max((end for end in ends if end <= self._clock.now() + 2 * LONGEST_PAUSE_S), default=0)
