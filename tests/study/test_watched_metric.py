"""`check` refuses a `flow.watch_metric` that will not exist, and none that will."""

import json
import re
import shutil

import pytest

from pulsetrace.audit.values import flatten
from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import Graph, Stage, load_graph
from pulsetrace.settings import read_params
from pulsetrace.study._check.watched_metric import check_watched_metric
from pulsetrace.study.profiles import switch_profile
from pulsetrace.study.validation import validate
from tests.studies import ROOT


@pytest.fixture(scope="module")
def graph():
    return load_graph(ROOT)


@pytest.fixture(scope="module")
def params():
    return validate(read_params(ROOT / "params.yaml"))


def watching(params, key):
    return params.model_copy(update={"flow": params.flow.model_copy(update={"watch_metric": key})})


@pytest.mark.xdist_group("smoke")
def test_no_key_of_a_real_study_is_refused(smoke_study, graph):
    params = validate(read_params(smoke_study / "params.yaml"))
    keys = flatten(json.loads((smoke_study / "reports/metrics.json").read_text()))
    for key in keys:
        check_watched_metric(watching(params, key), graph)
    assert len(keys) > 1000


def test_the_tables_of_further_cohorts_and_of_subsets_may_be_watched(tmp_path, graph):
    switch_profile("open", path=(file := shutil.copy(ROOT / "params.yaml", tmp_path / "params.yaml")))
    params = validate(read_params(file))
    for key in (
        "table5_even.pulsenet.all.f1",
        "table5_liu2022.deepbeat_published.excellent.auc",
        "episodes.rmssd.test_long.false_time",
    ):
        check_watched_metric(watching(params, key), graph)
    with pytest.raises(PulsetraceError, match="has no table 'table5_clinic'"):
        check_watched_metric(watching(params, "table5_clinic.pulsenet.all.f1"), graph)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("tabel5.bayesbeat.all.auc", "Did you mean 'table5.bayesbeat.all.auc'?"),
        ("table5.bayesbeet.all.auc", "Did you mean 'table5.bayesbeat.all.auc'?"),
        ("table4.bayesbeat.threshold_0_01.auc", "Did you mean 'table4.bayesbeat.threshold_0_05.auc'?"),
        ("benchmark.rmssd.clinic.fals_af", "Did you mean 'benchmark.rmssd.clinic.false_af'?"),
        ("benchmark.rmssd.all.auc", "Choose from: clinic"),
        ("cross_validated.rmssd.all.auc", "has no table 'cross_validated'"),
        ("table4.bayesbeat.threshold_0.05.auc", "as in table5.bayesbeat.all.auc"),
    ],
)
def test_a_wrong_key_is_refused_with_the_right_one(params, graph, key, message):
    with pytest.raises(PulsetraceError, match=re.escape(message)):
        check_watched_metric(watching(params, key), graph)
    own = Graph([Stage("score", "python score.py", (), ("reports/metrics.json",), (), {})])
    check_watched_metric(watching(params, key), own)  # a graph of the user's own may write anything


def test_a_study_that_dropped_bayesbeat_and_never_touched_the_key_is_only_warned(params, graph, capsys):
    tables = params.tables.model_copy(update={"main_model": "rmssd"})
    check_watched_metric(params.model_copy(update={"train": {"rmssd": params.train["rmssd"]}, "tables": tables}), graph)
    assert "Did you mean 'table5.rmssd.all.auc'?" in capsys.readouterr().err
