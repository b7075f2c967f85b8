"""Proxy variables in the environment. Every proxy and server here is on loopback."""

import os
import socket
import threading

import pytest

from pulsetrace.download.downloader import Downloader
from pulsetrace.download.settings import RemoteSettings, SynapseSettings
from pulsetrace.errors import PulsetraceError
from tests.download.servers import TOKEN, FileServer, SocksProxy, SynapseServer

UNUSABLE = [
    "socks4://me:secret@127.0.0.1:1",
    "ftp://127.0.0.1:1",
    "http://me:secret@127.0.0.1:port",
    "http://127.0.0.1:99999",
    "socks5://",
]


@pytest.fixture
def server(study, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    (tmp_path / "test.npz").write_text("content")
    monkeypatch.setenv("SYNAPSE_AUTH_TOKEN", TOKEN)
    with FileServer(tmp_path) as running:
        yield running


def obtain(server):
    with Downloader("test", RemoteSettings(url=server.url, retries=0, timeout_s=1)) as downloader:
        return downloader.obtain("test.npz", f"{server.url}/test.npz").read_text()


def ask_synapse(folder):
    from pulsetrace.download.synapse import SynapseSession

    with SynapseServer(folder) as synapse:
        return SynapseSession(SynapseSettings(url=synapse.url, retries=0)).describe("syn22006407").name


@pytest.mark.parametrize("scheme", ["socks5", "socks5h", "socks"])
def test_a_download_goes_through_a_socks_proxy(scheme, server, monkeypatch):
    with SocksProxy() as proxy:
        monkeypatch.setenv("ALL_PROXY", f"{scheme}://{proxy.address}")
        assert obtain(server) == "content"
    assert proxy.targets == [("127.0.0.1", server.server_port)]


def test_synapse_is_asked_through_a_socks_proxy(server, monkeypatch):
    pytest.importorskip("socks", reason="requests needs PySocks for a SOCKS proxy")
    with SocksProxy() as proxy:
        monkeypatch.setenv("all_proxy", f"socks://{proxy.address}")
        assert ask_synapse(server.root) == "test.npz"
    assert proxy.targets


def test_a_download_goes_through_an_http_proxy_whatever_all_proxy_holds(server, monkeypatch):
    with FileServer(server.root) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url.removeprefix("http://"))
        monkeypatch.setenv("ALL_PROXY", UNUSABLE[0])
        assert obtain(server) == "content"
    assert proxy.requests and not server.requests


@pytest.mark.parametrize("proxy", UNUSABLE)
def test_an_unusable_proxy_is_named_without_its_password_and_only_where_it_applies(proxy, server, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", proxy)
    for attempt in (lambda: obtain(server), lambda: ask_synapse(server.root)):
        with pytest.raises(PulsetraceError, match=r"the proxy in ALL_PROXY .* cannot be used") as error:
            attempt()
        assert "secret" not in str(error.value)
    # httpx alone cannot parse this list.
    monkeypatch.setenv("NO_PROXY", "[::1],127.0.0.1")
    assert obtain(server) == "content"
    assert ask_synapse(server.root) == "test.npz"


def test_a_mirror_serves_whatever_the_proxy(server, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", UNUSABLE[0])
    monkeypatch.setenv("PULSETRACE_MIRROR", str(server.root))
    assert obtain(server) == "content"


def test_a_proxy_that_is_down_or_is_no_socks_proxy_fails_the_download(server, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{listener.getsockname()[1]}")

        def answer_nonsense():
            with listener.accept()[0] as connection:
                connection.recv(100)
                connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer_nonsense, daemon=True).start()
        with pytest.raises(PulsetraceError, match=r"test\.npz could not be downloaded.*does not speak SOCKS 5"):
            obtain(server)
    with pytest.raises(PulsetraceError, match=r"test\.npz could not be downloaded.*the proxy in ALL_PROXY"):
        obtain(server)


def test_a_missing_file_of_certificates_is_named(server, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", "nowhere.pem")
    with pytest.raises(PulsetraceError, match="SSL_CERT_FILE"):
        obtain(server)
