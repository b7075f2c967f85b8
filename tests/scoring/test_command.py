"""`pulsetrace score`, and the folder that it writes."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import pulsetrace
from tests.scoring.conftest import QUICK
from tests.studies import ROOT, run

HOSTILE = '=<img src=x onerror="alert(1)"> a/b_$%'


def score(*words, check=True):
    return run(Path(), "pulsetrace", "score", *words, "--on", "ward/manifest.csv", "--baseline", "rmssd", check=check)


def test_the_csv_has_the_benchmarks_columns_and_nothing_that_a_model_prints(manifest):
    Path("lab.py").write_text("def predict(x):\n    print('chatter')\n    return x.mean(axis=1)\n")
    done = score("lab:predict", "--format", "csv")
    published = (ROOT / "docs/results/benchmark.csv").read_text().partition("\n")[0]
    assert done.stdout.partition("\n")[0] == published
    assert pd.read_csv(io.StringIO(done.stdout))["model"].tolist() == ["lab", "rmssd"]
    assert "cannot know" in done.stderr and not Path("scores").exists()


def test_with_no_model_it_prints_the_baselines_and_writes_a_page(manifest):
    done = score()
    assert "RMSSD threshold" in done.stdout and str(Path("scores/index.html").resolve()) in done.stderr
    assert list(json.loads(Path("scores/scores.json").read_text())["cohorts"]) == ["ward"]


def test_a_models_own_traceback_is_shown(manifest):
    Path("lab.py").write_text("def predict(x):\n    return 1 / 0\n")
    done = score("lab:predict", check=False)
    assert done.returncode == 1 and 'lab.py", line 2' in done.stderr and "error: lab failed" in done.stderr


def test_saving_keeps_names_as_text_and_replaces_only_its_own_files(ward):
    scores = pulsetrace.score({HOSTILE: lambda x: x[:, 0], "b": lambda x: x[:, 1]}, ward, baselines=QUICK)
    page = scores.save("out").read_text()
    assert "<img src=x" not in page + scores._repr_html_() and "&lt;img src=x" in page
    assert scores.table["model"][0] == HOSTILE and pd.read_csv("out/benchmark.csv")["model"][0] == f"'{HOSTILE}"
    assert len(pd.read_csv("out/comparisons.csv")) == len(scores.comparisons) == 4

    Path("out/notes.txt").write_text("mine")
    alone = pulsetrace.score(on=ward, baselines=QUICK)
    alone.save("out")
    assert HOSTILE not in Path("out/benchmark.csv").read_text() and Path("out/notes.txt").read_text() == "mine"
    assert alone.plot()._repr_png_().startswith(b"\x89PNG")

    Path("ward/index.html").write_text("mine")
    with pytest.raises(pulsetrace.PulsetraceError, match=r"index\.html is there already"):
        alone.save("ward")
