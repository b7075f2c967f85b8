"""A server that answers 429, against a clock that the test moves."""

import hashlib

import pytest

from pulsetrace.download import pauses
from pulsetrace.download.downloader import Downloader
from pulsetrace.download.settings import RemoteSettings
from pulsetrace.errors import PulsetraceError
from tests.download.servers import FileServer

CHECKSUM = f"sha256:{hashlib.sha256(b'pulse').hexdigest()}"


class Clock(pauses.Clock):
    def __init__(self):
        self.slept_s = []

    def now(self):
        return 1000 + sum(self.slept_s)

    def sleep(self, seconds, stop):
        self.slept_s.append(seconds)


@pytest.fixture
def server(tmp_path, study):
    (tmp_path / "served").mkdir()
    for name in "ab":
        (tmp_path / "served" / name).write_bytes(b"pulse")
    with FileServer(tmp_path / "served") as running:
        running.retry_after = None
        yield running


def obtain(server, name, clock, **settings):
    with Downloader(name, RemoteSettings(url=server.url, **settings), clock=clock) as downloader:
        return downloader.obtain(name, f"{server.url}/{name}", CHECKSUM).read_bytes()


@pytest.mark.parametrize(
    ("retry_after", "pauses_s"), [(None, [60, 120, 240, 480, 600]), ("200", [200, 200, 240, 480, 600])]
)
def test_the_pause_starts_at_a_minute_grows_and_is_announced(server, capsys, retry_after, pauses_s):
    server.faults["a"] += [429] * 5
    server.retry_after, clock = retry_after, Clock()
    assert obtain(server, "a", clock) == b"pulse"
    assert clock.slept_s == pauses_s
    assert f"(429), so downloads from it pause for {pauses_s[0]} s" in capsys.readouterr().err


def test_the_last_message_names_the_limit_and_every_other_connection_waits_too(server, monkeypatch):
    server.faults["a"] += [429] * 2
    clock = Clock()
    with pytest.raises(PulsetraceError, match=r"rate limit of 127\.0\.0\.1") as error:
        obtain(server, "a", clock, retries=1)
    assert "connection" not in str(error.value) and clock.slept_s == [60]

    monkeypatch.setattr(pauses, "_ends", {})  # as in another stage's process
    assert obtain(server, "b", clock) == b"pulse"
    assert clock.slept_s == [60, 120]


def test_another_host_does_not_wait(server):
    server.faults["a"].append(429)
    clock = Clock()
    with pytest.raises(PulsetraceError):
        obtain(server, "a", clock, retries=0)
    with FileServer(server.root) as other:
        assert obtain(other, "b", clock) == b"pulse"
    assert clock.slept_s == []
