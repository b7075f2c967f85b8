import hashlib
import resource
import shutil
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from pulsetrace.compat.remote_settings import FETCH_SETTINGS
from pulsetrace.detectors.published import WEIGHTS, fetch_weights
from pulsetrace.download.downloader import Downloader, retry_after_s
from pulsetrace.download.settings import RemoteSettings
from pulsetrace.errors import PulsetraceError, user_errors
from pulsetrace.store.listing import read_sources
from tests.download.servers import FileServer

CONTENT = hashlib.shake_128().digest(400_000)
CHECKSUM = f"sha256:{hashlib.sha256(CONTENT).hexdigest()}"


@pytest.fixture
def server(tmp_path, study):
    (tmp_path / "served").mkdir()
    (tmp_path / "served" / "a.bin").write_bytes(CONTENT)
    with FileServer(tmp_path / "served") as running:
        yield running


def obtain(server, checksum=CHECKSUM, **settings):
    with Downloader("test", RemoteSettings(url=server.url, **settings)) as downloader:
        return downloader.obtain("a.bin", f"{server.url}/a.bin", checksum).read_bytes()


@pytest.mark.parametrize(
    ("faults", "offsets"),
    [
        ([429, 503], [0, 0, 0]),
        (["cut"], [0, 200_000]),
        (["stall"], [0, 200_000]),
        (["corrupt"], [0, 0]),
        (["cut", "no_range"], [0, 200_000]),
        (["cut", "corrupt"], [0, 200_000, 0]),
    ],
)
def test_a_passing_fault_is_retried_from_where_it_stopped(server, faults, offsets):
    server.faults["a.bin"] += faults
    assert obtain(server, timeout_s=1) == CONTENT
    assert server.offsets("a.bin") == offsets


@pytest.mark.parametrize(
    ("faults", "message", "resumed_at"),
    [
        ([429], "429 Too Many Requests", 0),
        ([503], "503 Service Unavailable", 0),
        ([404], "404 Not Found", 0),
        (["cut"], "the connection failed", 200_000),
        (["stall"], "nothing arrived for 1 s", 200_000),
        (["corrupt", "corrupt"], "does not have the checksum", 0),
    ],
)
def test_a_lasting_fault_is_named_and_a_rerun_completes(server, faults, message, resumed_at):
    server.faults["a.bin"] += faults
    with pytest.raises(PulsetraceError, match=f"a.bin.*{message}"):
        obtain(server, timeout_s=1, retries=0)
    assert obtain(server) == CONTENT
    assert server.offsets("a.bin")[-1] == resumed_at


def test_retries_run_out_only_without_progress(server):
    server.faults["a.bin"] += [503] * 3
    with pytest.raises(PulsetraceError, match="2 retries"):
        obtain(server, retries=2)
    server.faults["a.bin"] += ["cut"] * 6
    assert obtain(server, retries=1) == CONTENT


def test_retry_after_is_obeyed(server):
    server.faults["a.bin"].append(429)
    server.retry_after = "1"
    started = time.monotonic()
    obtain(server)
    assert time.monotonic() - started >= 1
    assert retry_after_s(format_datetime(datetime.now(UTC) + timedelta(seconds=100))) == pytest.approx(100, abs=5)
    assert retry_after_s("soon") is None


def test_a_finished_file_is_not_downloaded_again(server, study):
    obtain(server)
    obtain(server)
    assert len(server.requests) == 1


def test_a_complete_partial_file_is_accepted(server, study):
    server.faults["a.bin"].append("cut")
    with pytest.raises(PulsetraceError):
        obtain(server, retries=0)
    next(study.rglob("*.partial")).write_bytes(CONTENT)
    assert obtain(server) == CONTENT
    assert server.offsets("a.bin") == [0, len(CONTENT)]


def test_too_little_space_is_found_before_writing(server, study, monkeypatch):
    nearly_full = shutil.disk_usage(study)._replace(free=100_000)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: nearly_full)
        with pytest.raises(PulsetraceError, match=r"needs 0.4 MB .* has 0.1 MB free"):
            obtain(server)
    assert obtain(server) == CONTENT


def test_a_disk_that_fills_keeps_what_arrived(server, capsys):
    """A limit on file size makes the write fail in the kernel, as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        with pytest.raises(SystemExit), user_errors():
            obtain(server)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "no space left" in capsys.readouterr().err
    assert obtain(server) == CONTENT
    assert server.offsets("a.bin") == [0, 300_000]


def test_the_mirror_is_searched_at_any_depth_by_checksum(server, tmp_path, monkeypatch):
    for folder, content in (("first", b"another file"), ("second/deep", CONTENT)):
        (tmp_path / "mirror" / folder).mkdir(parents=True)
        (tmp_path / "mirror" / folder / "a.bin").write_bytes(content)
    (tmp_path / "mirror" / "loop").symlink_to(tmp_path / "mirror")
    monkeypatch.setenv("PULSETRACE_MIRROR", str(tmp_path / "mirror"))
    with pytest.raises(PulsetraceError, match="different files named"):
        obtain(server, checksum=None)
    with pytest.raises(PulsetraceError, match=r"a\.bin does not have the checksum"):
        obtain(server, checksum="sha256:00")
    assert obtain(server) == CONTENT
    assert not server.requests


def test_a_mistyped_mirror_is_no_reason_to_download(server, monkeypatch):
    monkeypatch.setenv("PULSETRACE_MIRROR", "nowhere")
    with pytest.raises(PulsetraceError, match="'nowhere', which is not a folder"):
        obtain(server)


@pytest.mark.parametrize("name", WEIGHTS)
def test_published_weights_match_their_pins(name, shared_data, study):
    with FileServer(shared_data / "published-weights") as server:
        weights = replace(WEIGHTS[name], source=f"{server.url}/{WEIGHTS[name].file}")
        fetch_weights(weights, study / name)
    assert read_sources(study / name) == [weights]
    assert (study / name / weights.file).read_bytes() == (server.root / weights.file).read_bytes()


@pytest.mark.parametrize(
    ("source", "values", "message"),
    [
        ("perform_af", {"url": "example.org"}, "begins with https://"),
        ("perform_af", {"url": "https://me:secret@example.org"}, "no user, password"),
        ("stanford", {"url": "http://example.org"}, "your token is sent"),
        ("mimic3", {"url": "https://example.org", "records": ["p00946"]}, "Did you mean 'p000946'"),
        ("mimic3", {"url": "https://example.org", "records": "every"}, "paper, all or a list"),
    ],
)
def test_bad_settings_are_refused(source, values, message):
    with pytest.raises(PulsetraceError, match=message) as error:
        FETCH_SETTINGS[source].parse(values, f"fetch.{source}")
    assert "secret" not in str(error.value)
