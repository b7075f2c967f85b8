"""The real synapseclient against the stand-in."""

import hashlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from synapseclient import Synapse
from synapseclient.client import PRODUCTION_ENDPOINTS
from synapseclient.operations import FileOptions, get

from pulsetrace.datasets.common.upstream import has_new_version
from pulsetrace.datasets.stanford.fetch import fetch_stanford
from pulsetrace.download.settings import SynapseSettings
from pulsetrace.download.synapse import endpoints
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.listing import read_sources
from pulsetrace.store.windows import WindowStore
from stages import prepare
from tests.datasets.stanford_files import write_stanford_files
from tests.download.servers import SIGNATURE, TOKEN, SynapseServer

RAW = Path("data/raw/stanford")
ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synapse")
    write_stanford_files(folder)
    return folder


@pytest.fixture
def server(files, study, monkeypatch):
    """Any look-up of another host is refused, and fails the test."""
    monkeypatch.setenv("SYNAPSE_AUTH_TOKEN", TOKEN)
    strangers, look_up = [], socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        if host != "127.0.0.1":
            strangers.append(host)
            raise OSError(f"{host} is not the stand-in")
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    with SynapseServer(files) as running:
        yield running
    assert not strangers


def fetch(server, **settings):
    fetch_stanford(SynapseSettings(url=server.url, **settings), RAW)
    for path in server.root.iterdir():
        assert (RAW / path.name).read_bytes() == path.read_bytes()
    return {source.file: source for source in read_sources(RAW)}


def test_the_stand_in_satisfies_the_clients_own_download(server, study):
    options = {"skip_checks": True, "configPath": os.devnull, "cache_root_dir": str(study), "cache_client": False}
    client = Synapse(**endpoints(server.url), **options, silent=True)
    client.login(authToken=TOKEN, silent=True)
    file = get("syn22006407", file_options=FileOptions(download_location=str(study)), synapse_client=client)
    assert Path(file.path).read_bytes() == (server.root / "test.npz").read_bytes()


def test_the_default_address_gives_the_clients_own_endpoints():
    ours = endpoints("https://repo-prod.prod.sagebase.org")
    assert ours.keys() == PRODUCTION_ENDPOINTS.keys()
    assert all(ours[name] == PRODUCTION_ENDPOINTS[name] for name in ours if name != "portalEndpoint")


def test_id_version_and_md5_are_recorded_through_faults_and_no_secret_is(server, study, capfd):
    server.versions["train.npz"] = 3
    server.faults["userProfile"].append(503)
    server.faults["bundle2"].append(429)
    server.faults["train.npz"] += [503, "cut", 403]
    server.faults["validate.npz"].append("corrupt")
    train = fetch(server)["train.npz"]
    md5 = hashlib.md5((server.root / "train.npz").read_bytes()).hexdigest()
    assert (train.source, train.version, train.checksum) == ("syn22006404", "3", f"md5:{md5}")
    assert server.offsets("train.npz")[-1] > 0
    assert not server.tokens_sent_to_storage
    written = "".join(capfd.readouterr()) + (RAW / "sources.json").read_text()
    assert "retry" in written and TOKEN not in written and SIGNATURE not in written


@pytest.mark.parametrize(
    ("token", "terms_accepted", "message"),
    [
        ("", True, "needs a Synapse token"),
        ("expired-secret", True, "rejected the token in SYNAPSE_AUTH_TOKEN"),
        ("broken\nsecret", True, "holds a space or a line break"),
        (TOKEN, False, "Accept the data use terms"),
    ],
)
def test_no_access_fails_at_once_with_its_remedy(server, monkeypatch, token, terms_accepted, message):
    monkeypatch.setenv("SYNAPSE_AUTH_TOKEN", token)
    server.terms_accepted = terms_accepted
    with pytest.raises(PulsetraceError, match=message) as error:
        fetch(server)
    assert "secret" not in str(error.value)
    assert len(server.requests) <= 2


@pytest.mark.parametrize("call", ["userProfile", "bundle2", "batch"])
def test_a_403_gives_synapses_own_reason_and_does_not_blame_the_token(server, call):
    server.forbidden[call] = f"Two-factor login\nis required for {TOKEN}."
    with pytest.raises(PulsetraceError, match=r'It says: "Two-factor login is required for TOKEN\."') as error:
        fetch(server)
    assert "token" not in str(error.value)


def test_the_variable_wins_over_the_configuration_file(server, tmp_path, monkeypatch):
    (tmp_path / ".synapseConfig").write_text("[authentication]\nauthtoken = stale\n")
    fetch(server)
    monkeypatch.delenv("SYNAPSE_AUTH_TOKEN")
    with pytest.raises(PulsetraceError, match=r"rejected the token in .*\.synapseConfig"):
        fetch(server)


def test_an_outage_ends_after_the_retries_asked_for(server):
    server.faults["userProfile"] += [503, 503]
    with pytest.raises(PulsetraceError, match="it answered 503"):
        fetch(server, retries=1)
    fetch(server)


def test_space_is_checked_before_any_download(server):
    server.claimed_sizes["train.npz"] = 10**16
    with pytest.raises(PulsetraceError, match="the Stanford data with its window store needs"):
        fetch(server)
    assert not server.offsets("test.npz")


def test_files_downloaded_by_hand_need_no_token_or_network(server, monkeypatch):
    monkeypatch.delenv("SYNAPSE_AUTH_TOKEN")
    monkeypatch.setenv("PULSETRACE_MIRROR", str(server.root))
    assert fetch(server)["test.npz"].version == "unknown (from the mirror)"
    assert not has_new_version("stanford", {"url": server.url}, RAW)
    assert not server.requests


def test_one_file_in_the_mirror_is_held_to_synapses_md5(server, tmp_path, monkeypatch):
    (tmp_path / "mirror").mkdir()
    monkeypatch.setenv("PULSETRACE_MIRROR", str(tmp_path / "mirror"))
    shutil.copy(server.root / "test.npz", tmp_path / "mirror" / "train.npz")
    with pytest.raises(PulsetraceError, match="does not have the checksum md5:"):
        fetch(server)
    shutil.copy(server.root / "train.npz", tmp_path / "mirror")
    fetch(server)
    assert not server.offsets("train.npz")


def test_a_new_version_is_noticed(server):
    fetch(server)
    assert not has_new_version("stanford", {"url": server.url}, RAW)
    server.versions["test.npz"] += 1
    assert has_new_version("stanford", {"url": server.url}, RAW)
    assert not has_new_version("mimic3", {"url": server.url}, RAW)


def start(*arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen([sys.executable, *arguments], env=environment, stderr=subprocess.PIPE, text=True)


def test_a_killed_fetch_resumes(server, study):
    (study / "params.yaml").write_text(json.dumps({"fetch": {"stanford": {"url": server.url}}}))
    server.faults["train.npz"].append("stall")
    half = (server.root / "train.npz").stat().st_size // 2
    with start("-m", "stages.fetch", "stanford") as stage:
        while not any(path.stat().st_size == half for path in study.rglob("train.npz.*.partial")):
            assert stage.poll() is None, stage.stderr.read()
            time.sleep(0.05)
        stage.kill()
    assert not RAW.exists()
    fetch(server)
    assert (server.offsets("test.npz"), server.offsets("train.npz")) == ([0], [0, half])


@pytest.mark.parametrize(("on_full_disk", "status"), [("SIG_IGN", 1), ("SIG_DFL", -signal.SIGXFSZ)])
def test_an_ingest_that_fills_the_disk_or_is_killed_is_redone_whole(server, study, on_full_disk, status):
    """A limit on file size strikes half way through a shard: as a failed write, or as a fatal signal."""
    fetch(server)
    (study / "params.yaml").write_text("ingest: {}")
    limited = (
        f"import resource, runpy, signal; signal.signal(signal.SIGXFSZ, signal.{on_full_disk});"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); resource.setrlimit(resource.RLIMIT_FSIZE, (600_000,) * 2);"
        "runpy.run_module('stages.prepare', run_name='__main__')"
    )
    stage = start("-B", "-c", limited, "stanford")
    message = stage.communicate()[1]
    assert stage.returncode == status
    assert "Traceback" not in message and ("no space left" in message) == (status == 1)
    assert not (study / "data/windows/stanford").exists()
    prepare.main("stanford")
    assert [path.name for path in (study / "data/windows").iterdir()] == ["stanford"]
    assert len(WindowStore(study / "data/windows/stanford").index) == 395
