from pathlib import Path

import pytest

from pulsetrace.detectors import saved
from pulsetrace.detectors.saved import save_model
from tests.recordings.signals import save, table
from tests.screening.standin import ByRate, recording


@pytest.fixture
def detector(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stand_in = ByRate()
    save_model(stand_in, Path("by_rate"), {"prepare": {"high_hz": 5.0}}, [])
    monkeypatch.setattr(saved, "load_model", lambda folder: stand_in)
    save(Path(), table("time,ppg", *recording("nAA?-n")), "a.csv")
    return stand_in
