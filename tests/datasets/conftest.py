import pytest

from pulsetrace.download import downloader as download


@pytest.fixture
def study(tmp_path, monkeypatch):
    """An empty working folder, a home with no Synapse token, and no waiting between retries."""
    folder = tmp_path / "study"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SYNAPSE_PROFILE", raising=False)
    monkeypatch.setattr(download, "FIRST_WAIT_S", 0.001)
    return folder
