from pathlib import Path

import numpy as np
import pytest
import wfdb

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.windows import WindowStore


@pytest.mark.parametrize("file", ["a.csv", "a.hea"])
@pytest.mark.parametrize(
    ("mixed_windows", "labels"), [("drop", {10: 0, 65: 0, 100: 0}), ("af", {10: 0, 35: 1, 60: 1, 100: 0})]
)
def test_windows_cross_adjoining_rows_only_under_shens_labelling(tmp_path, monkeypatch, file, mixed_windows, labels):
    monkeypatch.chdir(tmp_path)
    ppg = np.sin(np.arange(130 * 50) / 7)
    np.savetxt("a.csv", ppg, header="ppg", comments="")
    wfdb.wrsamp("a", 50, ["NU"], ["PLETH"], ppg[:, None], fmt=["16"])
    spans = ["AF,50,65", "non-AF,10,50", "non-AF,65,95", "non-AF,100,"]
    Path("list.csv").write_text("file,subject,label,onset,offset,rate\n" + "".join(f"{file},p,{s},50\n" for s in spans))
    prepare_own(OwnCohort(manifest="list.csv", folder="."), Path("store"), PrepareSettings(mixed_windows=mixed_windows))
    assert dict(WindowStore(Path("store")).index[["start_s", "rhythm"]].to_numpy().tolist()) == labels
