"""The stage and the command on real files, with the shipped model."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from dvc.repo import Repo
from dvc.repo.reproduce import plan_repro
from typer.testing import CliRunner

import pulsetrace
from pulsetrace._intake.doubts import COHORTS, in_folder, open_doubts
from pulsetrace.cli.main import app
from pulsetrace.files import write_json
from pulsetrace.graph import load_graph
from pulsetrace.study.profiles import set_values
from stages import intake, prepare_own
from tests.recordings.signals import beating
from tests.studies import ROOT

FS_HZ = 64
TIMES_S = np.arange(105 * FS_HZ) / FS_HZ
WARD = {"manifest": "ward/manifest.csv", "folder": "ward", "on_damage": "exclude"}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ward").mkdir()
    shutil.copy(ROOT / "params.yaml", tmp_path)
    set_values({"cohorts.own": {"ward": WARD}}, Path("params.yaml"))
    write_json(Path(COHORTS), {"format_version": 1, "cohorts": ["ward"]})


def people(name, *, sign=1, rate=FS_HZ, swapped=False, inverted=""):
    """Four rows of a manifest, whose files it writes. Two of the people are in AF."""
    rows = []
    for number in range(4):
        in_af = number % 2 == 1
        ppg = beating(TIMES_S, per_min=66 + 5 * number, irregular=in_af, seed=number)
        np.savetxt(f"ward/{name}{number}.csv", sign * ppg, "%.4f", header="ppg", comments="")
        rows.append(f"{name}{number}.csv,{name}{number},{int(in_af != swapped)},{rate},{inverted}")
    return rows


def manifest(*rows, name="manifest"):
    Path(f"ward/{name}.csv").write_text("\n".join(["file,subject,label,rate,inverted", *rows]))
    return f"ward/{name}.csv"


def statuses(text):
    return [row["status"] for row in csv.DictReader(io.StringIO(text))]


def night(*rows):
    manifest(*rows)
    prepare_own.main("ward")
    intake.main("ward")
    return statuses(Path("reports/intake/ward.csv").read_text())


def stored():
    """Without the libraries that were loaded, which grow in a process that runs several stages."""
    return json.loads(Path("data/windows/ward/store.json").read_text()) | {"libraries": None}


def test_a_doubt_is_told_without_names_and_settled_without_new_windows(capsys):
    old, new = people("anna"), people("boris", sign=-1)
    assert night(*old) == ["ok"] * 4 and open_doubts(in_folder(Path())) == []
    assert night(*old, *new, "gone.csv,carl,1,64,") == ["ok"] * 4 + ["doubt"] * 4 + ["held"]
    (message,) = open_doubts(in_folder(Path()))
    assert "'arrival 2' (4 recordings) may be inverted" in message and "boris" not in message
    assert f"warning: {message}" in capsys.readouterr().err
    (doubt,) = json.loads(Path("reports/intake/ward/intake.json").read_text())["doubts"]
    assert doubt["id"] in message and Path(f"reports/intake/ward/{doubt['id']}.png").stat().st_size > 10_000

    windows = stored()
    set_values({"cohorts.own": {"ward": WARD | {"confirmed": {doubt["id"]: "a new sensor"}}}}, Path("params.yaml"))
    assert night(*old, *new, "gone.csv,carl,1,64,") == ["ok"] * 8 + ["held"]
    assert open_doubts(in_folder(Path())) == [] and not list(Path("reports").rglob("*.png"))
    assert stored() == windows
    set_values({"prepare.low_hz": 0.4}, Path("params.yaml"))
    assert night(*old, *new) == ["ok"] * 8


@pytest.mark.parametrize(
    ("fault", "suspicion"),
    [
        ({}, None),
        ({"sign": -1, "inverted": "yes"}, None),
        ({"rate": FS_HZ // 2}, "a wrong rate"),
        ({"rate": FS_HZ * 2}, "a wrong rate"),
        ({"swapped": True}, "wrong labels"),
    ],
)
def test_the_command_judges_what_a_manifest_has_gained(fault, suspicion):
    old = people("a")
    arguments = [manifest(*old, *people("b", **fault)), "--against", manifest(*old, name="old"), "--format", "csv"]
    result = CliRunner().invoke(app, ["intake", *arguments])
    assert statuses(result.stdout) == ["ok"] * 4 + ["doubt" if suspicion else "ok"] * 4
    assert result.exit_code == bool(suspicion) and (suspicion or "0 in doubt") in result.stderr


def test_the_command_lists_a_manifest_of_which_nothing_can_be_used():
    result = CliRunner().invoke(app, ["intake", manifest("gone.csv,=1+1,1,64,"), "--format", "csv"])
    assert result.exit_code == 1 and "ward/gone.csv,'=1+1,held," in result.stdout


def test_dvc_runs_intake_before_any_model_and_only_the_report_depends_on_it():
    shutil.copy(ROOT / "dvc.yaml", ".")
    graph = load_graph(Path())
    assert [name for name in graph.stages if "intake@ward" in graph.parents(name)] == ["report"]
    with Repo.init(no_scm=True) as repo:
        order = [stage.addressing for stage in plan_repro(repo.index.graph, repo.stage.collect("dvc.yaml"))]
    learning = [at for at, name in enumerate(order) if name.startswith(("split", "train", "pretrain"))]
    assert order.index("intake@ward") < min(learning)


@pytest.mark.parametrize(
    ("per_min", "irregular", "given_hz", "advice"),
    [(72, False, 32, "may be higher"), (80, False, 128, "may be lower"), (72, False, 64, ""), (160, True, 64, "")],
)
def test_predict_suspects_a_given_rate_but_not_fast_af(per_min, irregular, given_hz, advice, capsys):
    ppg = beating(TIMES_S[: 60 * FS_HZ], per_min=per_min, irregular=irregular)
    pulsetrace.predict(ppg, given_hz)
    said = capsys.readouterr().err
    np.savetxt("bare.csv", ppg, "%.4f", header="ppg", comments="")
    np.savetxt("timed.csv", np.c_[np.arange(len(ppg)) / given_hz, ppg], "%.6f", ",", header="time_s,ppg", comments="")
    result = CliRunner().invoke(app, ["predict", "bare.csv", "timed.csv", "--fs", str(given_hz), "--format", "json"])
    bare, timed = (" ".join(it["warnings"]) for it in json.loads(result.stdout)["recordings"])
    assert ("Check fs_hz" in said, "Check --fs" in bare, "Check --fs" in timed) == (bool(advice), bool(advice), False)
    assert advice in said and advice in bare
