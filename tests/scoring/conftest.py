import numpy as np
import pytest

import pulsetrace
from tests.datasets.open_files import pulse

#: Baselines that need neither a download nor much time.
QUICK = ["rmssd"]


def write_ward(folder, subjects=6, seconds=80):
    """Odd subjects are in AF."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    for number in range(subjects):
        np.savetxt(folder / f"p{number}.csv", pulse(seconds, 64, number % 2, rng), "%.4f", header="ppg", comments="")
    rows = "".join(f"p{number}.csv,p{number},{number % 2},64\n" for number in range(subjects))
    (folder / "manifest.csv").write_text(f"file,subject,label,rate\n{rows}")
    return folder / "manifest.csv"


@pytest.fixture
def manifest(tmp_path, monkeypatch):
    """In an empty working folder, with an empty cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PULSETRACE_CACHE", str(tmp_path / "cache"))
    return write_ward(tmp_path / "ward").relative_to(tmp_path)


@pytest.fixture
def ward(manifest):
    return pulsetrace.load_cohort(manifest)


@pytest.fixture
def mirrored(shared_data, tmp_path_factory, monkeypatch, tmp_path):
    """The real cohorts, from one cache for all tests of a process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PULSETRACE_MIRROR", str(shared_data))
    monkeypatch.setenv("PULSETRACE_CACHE", str(tmp_path_factory.getbasetemp() / "real-cache"))
