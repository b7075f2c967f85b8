"""`verify` recomputes tables by the method of intervals that they record."""

import json
from types import SimpleNamespace

import pytest

from pulsetrace.audit.verify import _tables
from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting.paths import TABLES, TABLES_INDEX
from pulsetrace.reporting.tables import TableSettings, write_tables
from tests.audit.edits import edit_json
from tests.reporting.study import MODELS, make_study

RELEASED_NOTE = (
    "In brackets: 95% intervals from 20 resamples of subjects. Where little or nothing went wrong they are widened to "
    "exact bounds: Poisson for events a day, and otherwise binomial (Clopper-Pearson), counting subjects and not "
    "windows. Empty means undefined."
)


def test_tables_are_verified_by_their_own_method_and_by_no_other(tmp_path):
    root, settings = make_study(tmp_path, {"bayesbeat": MODELS["bayesbeat"]}, ["ward"]), TableSettings(resamples=20)
    stages = {"tables": {"params": {"params.yaml": {"tables": {"resamples": 20}}}}}
    snapshot = SimpleNamespace(root=root, stages=stages, graph=SimpleNamespace(producer=lambda path: "tables"))

    write_tables(root, settings)
    assert json.loads((root / TABLES_INDEX).read_text())["interval_method"] == "effective_size"
    assert "effective sample size" in (root / TABLES / "table5.md").read_text()
    assert not list(_tables(snapshot))

    write_tables(root, settings._by_method("widened_bootstrap"))
    assert "interval_method" not in json.loads((root / TABLES_INDEX).read_text())
    assert RELEASED_NOTE in (root / TABLES / "table5.md").read_text()
    assert not list(_tables(snapshot))

    with edit_json(root / TABLES_INDEX) as index:
        index["interval_method"] = "effective_size"
    assert any("auc_low" in found.problem for found in _tables(snapshot))
    with edit_json(root / TABLES_INDEX) as index:
        index["interval_method"] = "jackknife"
    with pytest.raises(PulsetraceError, match="unknown method 'jackknife'"):
        list(_tables(snapshot))
