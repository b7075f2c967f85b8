"""Datasets of plain files, from a server and from mirrors of several shapes."""

import shutil
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import pytest

from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.datasets.common.fetching import fetch_dataset
from pulsetrace.download.mirror import Mirror
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.listing import read_sources
from tests.datasets import open_files
from tests.datasets.open_files import HOMES, fetch_entry, sha256
from tests.download.servers import FileServer

WRIST = f"{HOMES['wearable']}/Wearable_Dataset/STRESS/S01/BVP.csv"
RAW = Path("data/raw")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("open"), np.random.default_rng(0)
    for name in ("mitdb", "ltafdb"):
        open_files.write_database(root, name, rng, minutes=5)
    open_files.write_wrists(root, rng, minutes=1)
    open_files.write_stress_predict(root, rng)
    return root


@pytest.fixture
def server(files, study, tmp_path):
    with FileServer(shutil.copytree(files, tmp_path / "served")) as running:
        yield running


@pytest.fixture
def mirror(files, tmp_path, monkeypatch):
    monkeypatch.setenv("PULSETRACE_MIRROR", str(tmp_path / "mirror"))
    return shutil.copytree(files, tmp_path / "mirror")


@pytest.fixture
def fetch(files, server):
    """Gives each file's entry of sources.json. Stress-Predict is pinned to the generated files."""

    def fetch(name):
        dataset, folder = find_dataset(name), files / "stress/Raw_data"
        if name == "stress_predict":
            pins = {str(path.relative_to(folder)): f"sha256:{sha256(path)}" for path in folder.glob("*/*")}
            dataset = replace(dataset, files=replace(dataset.files, pins=pins))
        fetch_dataset(dataset, dataset.parse(fetch_entry(name, server.url)), RAW / name)
        sources = read_sources(RAW / name)
        assert [it.checksum for it in sources] == [f"sha256:{sha256(RAW / name / it.file)}" for it in sources]
        return {source.file: source for source in sources}

    return fetch


def damage(path, how):
    content = path.read_bytes()
    path.unlink()
    if how == "cut":
        path.write_bytes(content[: len(content) // 2 | 1].rstrip(b"\n"))
    elif how == "altered":
        path.write_bytes(content[:40] + bytes([content[40] ^ 1]) + content[41:])


def without_lists(root):
    for path in root.rglob("SHA256SUMS.txt"):
        path.unlink()


def test_a_download_is_verified_and_credited(fetch, server):
    source = fetch("wearable")["STRESS/S01/BVP.csv"]
    assert (source.source, source.version, source.licence) == (f"{server.url}/{WRIST}", "1.0.1", "ODC-By 1.0")
    assert source.checksum == f"sha256:{sha256(server.root / WRIST)}"
    assert "Hongn" in source.credit and not source.unverified


@pytest.mark.parametrize("how", ["missing", "cut", "altered"])
@pytest.mark.parametrize(
    ("name", "file", "path"),
    [
        ("mitdb", "201.atr", f"{HOMES['mitdb']}/201.atr"),
        ("wearable", "STRESS/S01/BVP.csv", WRIST),
        ("stress_predict", "S03/BVP.csv", "stress/Raw_data/S03/BVP.csv"),
    ],
)
def test_a_bad_file_on_the_server_is_named_and_a_rerun_completes(name, file, path, how, fetch, server, files):
    damage(server.root / path, how)
    with pytest.raises(PulsetraceError, match=f"^{file} .*{server.url}/{HOMES[name]}"):
        fetch(name)
    assert not (RAW / name).exists()
    shutil.copy(files / path, server.root / path)
    assert fetch(name)[file].checksum == f"sha256:{sha256(files / path)}"


def test_a_cut_checksum_list_is_named_and_a_rerun_completes(fetch, server, files):
    path = f"{HOMES['mitdb']}/SHA256SUMS.txt"
    damage(server.root / path, "cut")
    with pytest.raises(PulsetraceError, match=r"SHA256SUMS\.txt from .* has no line for 103\.hea"):
        fetch("mitdb")
    shutil.copy(files / path, server.root / path)
    assert not any(source.unverified for source in fetch("mitdb").values())


def test_a_server_without_a_list_gives_unverified_files_but_a_failing_one_gives_none(fetch, server):
    server.faults["SHA256SUMS.txt"].append(503)
    with pytest.raises(PulsetraceError, match=r"SHA256SUMS\.txt could not be downloaded"):
        fetch("mitdb")
    without_lists(server.root)
    assert all(source.unverified for source in fetch("mitdb").values())


@pytest.mark.parametrize("name", ["mitdb", "ltafdb", "wearable", "stress_predict"])
def test_a_mirror_gives_what_the_server_gives_and_no_client_is_opened(name, fetch, mirror, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(httpx, "Client")
        mirrored = fetch(name)
    shutil.rmtree(".pulsetrace")
    monkeypatch.delenv("PULSETRACE_MIRROR")
    assert fetch(name) == mirrored


def test_a_mirror_without_the_list_gives_unverified_files(fetch, mirror, server, capsys):
    (mirror / HOMES["ltafdb"] / "SHA256SUMS.txt").unlink()
    sources = fetch("ltafdb")
    assert all(source.unverified for source in sources.values())
    assert sources["100.atr"].checksum == f"sha256:{sha256(mirror / HOMES['ltafdb'] / '100.atr')}"
    assert "12 files are recorded as unverified" in capsys.readouterr().err
    assert not server.requests


@pytest.mark.parametrize(("name", "other"), [("ltafdb", "mitdb"), ("stress_predict", "wearable")])
def test_another_datasets_file_of_the_same_name_is_not_taken(name, other, fetch, mirror, server):
    shutil.rmtree(mirror / HOMES[name])
    without_lists(mirror)
    sources = fetch(name)
    assert not any(source.unverified for source in sources.values())
    assert len(server.requests) == len(sources) + (name == "ltafdb")


def test_what_a_mirror_lacks_is_downloaded_and_then_all_is_verified(fetch, mirror, server):
    without_lists(mirror)
    (mirror / WRIST).unlink()
    server.faults["SHA256SUMS.txt"].append(503)
    with pytest.raises(PulsetraceError, match=r"PULSETRACE_MIRROR lacks Wearable_Dataset/STRESS/S01/BVP\.csv"):
        fetch("wearable")
    assert not any(source.unverified for source in fetch("wearable").values())
    assert [name for name, _ in server.requests] == ["SHA256SUMS.txt", "SHA256SUMS.txt", "BVP.csv"]


@pytest.mark.parametrize(
    ("name", "path", "how", "listed"),
    [
        ("mitdb", f"{HOMES['mitdb']}/100.atr", "altered", True),
        ("stress_predict", "stress/Raw_data/S01/BVP.csv", "altered", False),
        ("ltafdb", f"{HOMES['ltafdb']}/100.atr", "cut", False),
        ("ltafdb", f"{HOMES['ltafdb']}/100.hea", "cut", False),
        ("wearable", WRIST, "cut", False),
    ],
)
def test_a_bad_file_in_the_mirror_is_named_and_a_rerun_completes(name, path, how, listed, fetch, mirror, server, files):
    if not listed:
        without_lists(mirror)
    damage(mirror / path, how)
    with pytest.raises(PulsetraceError, match=f"^{mirror / path} (is damaged|does not have the checksum)"):
        fetch(name)
    shutil.copy(files / path, mirror / path)
    assert f"sha256:{sha256(files / path)}" in {source.checksum for source in fetch(name).values()}
    assert not server.requests


def test_a_replaced_unverified_file_is_taken_afresh(fetch, mirror):
    without_lists(mirror)
    before = fetch("wearable")["STRESS/S01/BVP.csv"].checksum
    damage(mirror / WRIST, "altered")
    assert before != fetch("wearable")["STRESS/S01/BVP.csv"].checksum == f"sha256:{sha256(mirror / WRIST)}"


@pytest.mark.parametrize("name", ["mitdb", "wearable", "stress_predict"])
def test_another_studys_raw_folder_and_a_datasets_own_folder_serve_as_mirrors(name, fetch, server, monkeypatch):
    expected = {file: source.checksum for file, source in fetch(name).items()}
    server.requests.clear()
    for folder in (shutil.copytree(RAW, "../elsewhere/raw"), server.root / HOMES[name]):
        shutil.rmtree(".pulsetrace")
        monkeypatch.setenv("PULSETRACE_MIRROR", str(folder))
        assert {file: source.checksum for file, source in fetch(name).items()} == expected
    assert not server.requests


def test_of_files_with_one_name_the_longest_shared_end_wins(tmp_path, monkeypatch):
    for folder in ("x/p00/p01", "y/p01", "z"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "a.hea").write_text(folder)
    (tmp_path / "z/alone.hea").touch()
    monkeypatch.setenv("PULSETRACE_MIRROR", str(tmp_path))
    assert Mirror().find("p00/p01/a.hea") == tmp_path / "x/p00/p01/a.hea"
    assert Mirror().find("p00/p01/alone.hea") == tmp_path / "z/alone.hea"
    with pytest.raises(PulsetraceError, match=r"different files named p09/p01/a\.hea"):
        Mirror().find("p09/p01/a.hea")
