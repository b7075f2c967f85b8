import shutil
import zipfile

import pytest

from pulsetrace.datasets.common.wfdb_store import prepare_records
from pulsetrace.datasets.perform_af.fetch import fetch_perform_af
from pulsetrace.download.settings import RemoteSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.windows import WindowStore
from tests.download.servers import FileServer

ARCHIVE = "mimic_perform_af_wfdb.zip"


@pytest.fixture(scope="module")
def archives(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("zenodo")
    for inner in (shared_data / "mimic-perform-af").iterdir():
        with zipfile.ZipFile(folder / f"{inner.name}.zip", "w") as archive:
            for path in inner.iterdir():
                archive.write(path, f"any/folder/{path.name}")
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_network_and_mirror_give_the_same_bytes(archives, shared_data, study, monkeypatch):
    with FileServer(archives) as server:
        server.faults[ARCHIVE] += ["cut", 503]
        fetch_perform_af(RemoteSettings(url=server.url), study / "network")
        shutil.rmtree(study / ".pulsetrace")
        server.requests.clear()
        monkeypatch.setenv("PULSETRACE_MIRROR", str(shared_data))
        fetch_perform_af(RemoteSettings(url=server.url), study / "mirror")
    assert not server.requests
    assert contents(study / "network") == contents(study / "mirror")

    prepare_records(study / "mirror", study / "store", PrepareSettings())
    store = WindowStore(study / "store")
    assert len(store) + sum(store.description["dropped"].values()) == 35 * 48
    assert store.index.groupby("subject", observed=True)["rhythm"].mean().value_counts().to_dict() == {1: 19, 0: 16}
    assert store.description["aliases"]["p000946"] == "mimic_perform_af_001"
    even = store.description["subsets"]["even"]
    assert len(even["subjects"]) == 9 + 8 and set(even["subjects"]) < store.description["subjects"].keys()
    assert "not unseen" in even["note"]
    for original, record in store.description["aliases"].items():
        assert f"<Original Subject ID>: {original}" in (study / "mirror" / f"{record}.hea").read_text()


@pytest.mark.parametrize("damage", ["truncated", "corrupt", "other_member"])
def test_a_damaged_archive_is_named_and_a_rerun_completes(damage, archives, study, tmp_path):
    served = shutil.copytree(archives, tmp_path / "served")
    with FileServer(served) as server:
        if damage == "truncated":
            (served / ARCHIVE).write_bytes((archives / ARCHIVE).read_bytes()[:5_000_000])
        elif damage == "corrupt":
            server.faults[ARCHIVE].append("corrupt")
        else:
            with zipfile.ZipFile(served / ARCHIVE, "a") as archive:
                archive.writestr("newer/mimic_perform_af_001.dat", b"other samples")
        with pytest.raises(PulsetraceError, match=f"{ARCHIVE} is damaged"):
            fetch_perform_af(RemoteSettings(url=server.url), study / "raw")
        assert not (study / "raw").exists()
        shutil.copy(archives / ARCHIVE, served)
        fetch_perform_af(RemoteSettings(url=server.url), study / "raw")
    assert len(list((study / "raw").glob("*.dat"))) == 35
