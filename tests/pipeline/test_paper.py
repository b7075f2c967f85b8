"""The paper profile's graph, with few epochs, against local stand-ins for Synapse and PhysioNet."""

import json
import re

import pandas as pd

from tests.datasets.standins import paper_services
from tests.pipeline.small import small_study
from tests.studies import run

#: One of each kind that learns from the cohort. The smoke study trains their variants.
MODELS = ["bayesbeat", "deepbeat", "resnext", "wavelet_cnn", "wavelet_dnn", "dtcwt_dnn", "random_forest", "rmssd"]


def test_the_paper_graph_runs_end_to_end(tmp_path):
    with paper_services(tmp_path) as (overrides, variables):
        study = small_study(tmp_path / "study", "paper", MODELS, overrides | {"explain.models": ["deepbeat"]})
        done = run(study, "dvc", "repro", **variables)

    tables = study / "reports" / "tables"
    table4, table5 = (pd.read_csv(tables / f"table{number}.csv").set_index(["model", "condition"]) for number in (4, 5))
    shared = {("resnext", "all"), ("deepbeat", "all"), ("deepbeat", "non_poor"), ("deepbeat", "excellent")}
    shared |= {("bayesbeat", "all"), ("bayesbeat", "threshold_0.05")}
    assert shared | {("wavelet_dnn", "all"), ("dtcwt_dnn", "all")} <= set(table4.index)
    assert shared | {("bayesbeat", "threshold_0.1"), ("bayesbeat", "threshold_0.01")} <= set(table5.index)
    assert table5.xs("all", level="condition")["auc"].notna().all()
    assert json.loads((study / "data/split/split.json").read_text())["settings"]["method"] == "authors"
    assert "2,799,784" in (tables / "table1.md").read_text()
    page = (study / "reports" / "index.html").read_text()
    assert "p016684" in page and re.search(r'<(?:article|figure) id="([^"]+)"', page)[1] == "reproduction"
    assert "warning: data/raw/stanford: These are not the files that the papers used" in done.stderr
    for name in ("table1", "table3", "paper_table4", "paper_table5", "reproduction", "benchmark"):
        text = (tables / f"{name}.md").read_text()
        assert "where the published file has 17,617" in text and "Stanford DeepBeat (real)" not in text, name
    assert set(pd.read_csv(tables / "reproduction.csv")["verdict"]) == {"not_comparable"}
    assert "learning_rate 0.003 in place of 0.001" in (tables / "shashikumar_table1.md").read_text()
    assert "dense_start identity in place of he" in (tables / "deepbeat_noise.md").read_text()
    run(study, "pulsetrace", "verify")

    token = variables["SYNAPSE_AUTH_TOKEN"]
    assert token not in done.stdout + done.stderr
    assert [path for path in study.rglob("*") if path.is_file() and token.encode() in path.read_bytes()] == []


def test_under_the_authors_split_table_4_has_the_published_bayesbeat_and_not_deepbeat(tmp_path, shared_data):
    published = {"published": ["bayesbeat_published", "deepbeat_published"]}
    with paper_services(tmp_path) as (overrides, variables):
        study = small_study(tmp_path / "study", "paper", ["bayesbeat"], overrides | published)
        run(study, "dvc", "repro", "tables", **variables, PULSETRACE_MIRROR=str(shared_data / "published-weights"))

    tables = study / "reports" / "tables"
    table4, table5 = (set(pd.read_csv(tables / f"table{number}.csv")["model"]) for number in (4, 5))
    assert "bayesbeat_published" in table4 and "deepbeat_published" in table5 - table4
    assert "0.671" in (tables / "table4.md").read_text()
