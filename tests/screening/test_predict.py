"""The command and the Python call, on a stand-in detector whose outputs are known, and on the shipped weights."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import pulsetrace
from pulsetrace.cli.main import app
from pulsetrace.detectors.base import Prediction
from pulsetrace.errors import PulsetraceError
from pulsetrace.screening import screener
from pulsetrace.screening.result import Episode, Screening
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from tests.recordings.signals import save, table
from tests.screening.standin import FS_HZ, recording, run

T, PPG = recording("nAA?-n")
DECISIONS = ["non_af", "af", "af", "unsure", "no_signal", "non_af"]


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_the_call_prepares_as_the_model_was_trained(detector):
    result = pulsetrace.predict(list(PPG), FS_HZ, "by_rate/weights.json", episodes="runs")
    assert list(result.decision) == DECISIONS
    assert (result.burden, result.coverage, result.episodes) == (0.5, 4 / 6, [Episode(25, 75)])
    expected = next(cut_windows(PPG, FS_HZ, PrepareSettings(high_hz=5))).signals
    np.testing.assert_array_equal(detector.seen[0], np.delete(expected, 4, axis=0))


@pytest.mark.parametrize(
    ("ppg", "fs_hz", "message"),
    [
        (PPG[:1000], 50, "too short"),
        ([], 50, "too short"),
        (np.c_[PPG, PPG], 50, "one channel"),
        ("a.csv", 50, "real numbers"),
        (PPG, "50", "as a number"),
        (PPG, 1, "heart-rate"),
        (PPG, -50, "20 to 10,000 Hz"),
        (np.random.default_rng(0).normal(800, 100, 5000), 50, "assume_ppg"),
    ],
)
def test_the_call_refuses_bad_input(detector, ppg, fs_hz, message):
    with pytest.raises(PulsetraceError, match=message):
        pulsetrace.predict(ppg, fs_hz, "by_rate")


def test_decision_rules():
    prediction = Prediction(
        p_af=np.array([0.5, 0.49, 0.9, 0.9, 0.9]),
        uncertainty=np.array([0.05, 0, 0.051, 0, 0.2]),
        predicted_quality=np.array([2, 1, 2, 0, 0]),
        p_pulse=np.array([0.5, 1, 1, 1, 0.49]),
    )
    assert list(screener.decide(prediction, 0.05)) == ["af", "non_af", "unsure", "unsure", "no_signal"]
    assert list(screener.decide(Prediction(np.array([0.4, 0.6])), 0)) == ["non_af", "af"]


def test_an_episode_bridges_two_undecided_windows_but_no_non_af():
    decision = np.array([{"A": "af", "n": "non_af", "?": "unsure"}[letter] for letter in "A??AnA???A?"])
    result = Screening(25.0 * np.arange(11), np.zeros(11), np.zeros(11), decision, 275, 50, "m", 0.05)
    assert result.episodes == [Episode(0, 100), Episode(125, 150), Episode(225, 250)]


def test_summary(detector):
    text = run("a.csv", "--episodes", "runs").stdout
    for part in ("AF burden  50.0%", "Coverage   66.7%", "0:00:25 to 0:01:15", "no medical device"):
        assert part in text


def test_csv(detector):
    lines = run("a.csv", "--format", "csv").stdout.splitlines()
    assert lines[:2] == ["file,start_s,end_s,p_af,uncertainty,decision", "a.csv,0,25,0.010000,0.009900,non_af"]
    assert lines[5] == "a.csv,100,125,,,no_signal" and len(lines) == 7


def test_threshold(detector):
    assert rows(run("a.csv", "--format", "csv", "--threshold", "0.25"))[3]["decision"] == "non_af"
    assert "between 0 and 0.25" in str(run("a.csv", "--threshold", "0.5").exception)


def test_a_name_is_never_a_formula(detector):
    Path("a.csv").rename("=1+1,x.csv")
    assert rows(run("=1+1,x.csv", "--format", "csv"))[0]["file"] == "./=1+1,x.csv"


@pytest.mark.parametrize("style", ["summary", "csv", "json"])
def test_a_name_cannot_steer_the_terminal(detector, style):
    Path("a.csv").rename("a\x1b[2J.csv")
    result = run("a\x1b[2J.csv", "--format", style)
    assert "[2J.csv" in result.stdout and "\x1b" not in result.stdout + result.stderr


@pytest.mark.parametrize("seconds", [25, 30])
def test_the_gaps_between_the_rows_of_a_matrix_do_not_count_against_coverage(detector, seconds):
    times_s = np.arange(seconds * FS_HZ) / FS_HZ
    rows = [np.sin(2 * np.pi * (times_s + row / 7)) for row in range(12)]
    np.savez("rows.npz", ppg=np.array([*rows, np.zeros(len(times_s)), rows[0]]))
    assert "(13 of 14 windows of 25 s; 0 unsure, 1 without" in run("rows.npz", "--fs", "50", "--column", "rows").stdout


def test_a_bad_file_does_not_lose_the_others(detector):
    save(Path(), "time,ppg\n", "bad.csv")
    result = run("bad.csv", "a.csv", "gone.csv", "a.csv", "--format", "csv")
    assert result.exit_code == 1 and [row["decision"] for row in rows(result)] == 2 * DECISIONS
    assert "error: bad.csv" in result.stderr and "error: gone.csv" in result.stderr


def test_json(detector):
    document = json.loads(run("a.csv", "gone.csv", "--format", "json", "--episodes", "runs").stdout)
    (recording,) = document["recordings"]
    assert (recording["af_burden"], recording["episodes"]) == (0.5, [{"start_s": 25, "end_s": 75}])
    assert recording["windows"][4]["p_af"] is None and document["errors"][0]["file"] == "gone.csv"


@pytest.mark.parametrize(
    ("arguments", "plots"),
    [
        (["--plot", "a.csv"], ["a.png"]),
        (["a.csv", "./a.csv", "--plot", "out/"], ["out/a-2.png", "out/a.png"]),
        (["a.csv", "./a.csv", "--plot", "x.pdf"], ["x-a-2.pdf", "x-a.pdf"]),
    ],
)
def test_where_plots_go(detector, arguments, plots):
    assert run(*arguments).exit_code == 0
    assert sorted(path.as_posix() for path in Path().rglob("*.p[nd][gf]")) == plots


def test_a_plot_replaces_only_an_earlier_plot(detector):
    Path("a.csv").rename("$x^$.csv")
    assert [run("$x^$.csv", "--plot", "x.svg").exit_code for _ in range(2)] == [0, 0]
    assert "$x^$.csv" in Path("x.svg").read_text()
    photo = save(Path(), b"a photo", "photo.png")
    assert "not an earlier plot" in str(run("$x^$.csv", "--plot", "photo.png").exception)
    assert photo.read_bytes() == b"a photo"


def test_bad_input_fails_before_torch_is_imported(tmp_path):
    path = save(tmp_path, table("time,ppg", T[:500], PPG[:500]))
    command = [sys.executable, "-X", "importtime", "-m", "pulsetrace", "predict", path]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 1 and "too short" in done.stderr and "Traceback" not in done.stderr
    assert " torch\n" not in done.stderr and " numpy\n" in done.stderr


def test_the_shipped_model_outside_a_study(shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records = [next(shared_data.glob(f"mimic-perform-af/*/mimic_perform_{kind}_001.hea")) for kind in ("af", "non_af")]
    result = CliRunner().invoke(app, ["predict", *map(str, records), "--format", "json"])
    af, non_af = json.loads(result.stdout)["recordings"]
    assert af["af_burden"] > 0.8 and non_af["af_burden"] < 0.2 and len(af["windows"]) == 48
