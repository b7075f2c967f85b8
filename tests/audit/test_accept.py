"""`pulsetrace accept`, with real git, DVC and GTO, on a graph whose one stage finishes a small real model."""

import json
import re
import shlex
import shutil
import sys
from contextlib import chdir

import gto.api
import numpy as np
import pytest
import yaml
from dvc.cli import main as dvc_main
from dvc.repo import Repo
from typer.testing import CliRunner

import pulsetrace
from pulsetrace.audit._accepting import accept as accepting
from pulsetrace.audit.runs import record_run
from pulsetrace.cli.main import app
from pulsetrace.errors import PulsetraceError
from pulsetrace.model._accepted import UNPACKED, acceptances
from pulsetrace.model._opening import open_model
from pulsetrace.model._rules import write_rules
from pulsetrace.model.baselines import FOLDER
from tests.flows.toy import ROOT, Study, Toy

FINISH = {"cmd": "mkdir -p models && cp -r source models/net", "deps": ["source"], "outs": ["models/net"]}


def dvc(study, *arguments):
    with chdir(study.root):
        assert dvc_main([*arguments, "--quiet"]) == 0


def command(study, *arguments):
    with chdir(study.root):
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def finish(study, af_from):
    """Run the stage on a model with that threshold, and return its hash."""
    model = open_model(study / "source")
    rules = model.rules.model_copy(update={"decision": model.rules.decision.model_copy(update={"af_from": af_from})})
    write_rules(study / "source", rules, model.description, [])
    dvc(study, "repro")
    return open_model(study / "models/net").hash


def in_use(study):
    with chdir(study.root):
        return open_model("accepted").hash


@pytest.fixture
def study(tmp_path, monkeypatch):
    """It has run once, and its dvc.lock is not committed. git does not know the user."""
    monkeypatch.setattr("sys.path", [*sys.path])
    (tmp_path / "gitconfig").write_text("[user]\nuseConfigOnly = true\n")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("LOGNAME", "nurse")
    study = Toy(tmp_path / "study", {"finish": FINISH}, {"tables": {"main_model": "net"}})
    artifacts = yaml.safe_load((ROOT / "dvc.yaml").read_text())["artifacts"]
    study.write("dvc.yaml", {"stages": {"finish": FINISH}, "artifacts": artifacts})
    study.write(".gitignore", (study / ".gitignore").read_text() + "/models\n")
    remote = f"remote = store\n['remote \"store\"']\nurl = {tmp_path / 'remote'}\n"
    study.write(".dvc/config", (study / ".dvc/config").read_text() + remote)
    shutil.copytree(FOLDER / "rmssd", study / "source", ignore=shutil.ignore_patterns("*.parquet"))
    finish(study, 0.5)
    (study / "dvc.lock").rename(tmp_path / "dvc.lock")
    study.commit()
    (tmp_path / "dvc.lock").rename(study / "dvc.lock")
    return study


def test_the_accepted_model_outlives_the_workspace_and_gc_and_reaches_a_clone(study, tmp_path):
    first, reason = open_model(study / "models/net").hash, "# Board's $(vote)\n\nForced: yes\nFormat: 9"
    study.write("patient.csv", "not for git")
    before = study.git("status", "--short"), study.git("rev-parse", "HEAD")
    command(study, "accept", "--reason", reason)

    assert (study.git("status", "--short"), study.git("rev-parse", "HEAD")) == before
    assert "patient.csv" not in study.git("ls-tree", "-r", "model#accepted#1")
    second = finish(study, 0.6)
    record_run(study.root, "0a1b-flow", ["finish"], ["the guard failed"], ["dvc.lock"])
    third = finish(study, 0.7)
    study.git("config", "user.name", "Dr Ode")
    study.git("config", "user.email", "ode@example.invalid")
    command(study, "accept", "last", "--reason", "Harder patients")
    assert len({first, second, third}) == 3 and in_use(study) == second

    history = study.audit("--runs")["acceptances"]
    assert [(it["by"], it["reason"], it["model_hash"], it["forced"], it["flow_run_id"]) for it in history] == [
        ("Dr Ode <ode@example.invalid>", "Harder patients", second, False, "0a1b-flow"),
        ("nurse <nurse@localhost>", reason, first, False, None),
    ]
    assert "accepted (in use)" in command(study, "audit", "--runs")

    (collect,) = re.findall("(?m)^dvc gc .*", (ROOT / "docs/accepting.md").read_text())
    dvc(study, *shlex.split(collect, comments=True)[1:], "--force")
    said = command(study, "accept", "accepted~1", "--reason", "Roll back")
    assert in_use(study) == first and not (study / ".pulsetrace/accepting").exists()

    dvc(study, *shlex.split(said.split("Share it with `dvc ")[1].split("`")[0]))
    study.git("clone", "--quiet", "--no-local", ".", str(tmp_path / "clone"))
    clone = Study(tmp_path / "clone")
    clone.git("fetch", "--quiet", "--tags")
    assert in_use(clone) == first
    dvc(clone, "artifacts", "get", ".", "model", "--stage", "accepted", "--out", "got")
    time_s = np.arange(64 * 30) / 64
    np.savetxt(clone / "night.csv", np.sin(np.pi * 1.2 * time_s) ** 8, header="ppg", comments="")
    for model in ("got", "accepted"):
        answer = json.loads(command(clone, "predict", "night.csv", "--fs", "64", "--model", model, "--format", "json"))
        assert answer["model_hash"] == first and "non_af" in json.dumps(answer)


def test_a_stale_or_damaged_run_needs_force_which_is_recorded(study):
    (study / "source/note.txt").write_text("new")
    with pytest.raises(PulsetraceError, match=r"(?s)It is stale.*source changed.*--force"):
        command(study, "accept", "--reason", "Early")
    (study / "source/note.txt").unlink()
    (study / "models/net/note.txt").write_text("new")
    with pytest.raises(PulsetraceError, match=r"(?s)It fails verify.*note.txt is not in dvc.lock"):
        command(study, "accept", "--reason", "Early")
    with pytest.raises(PulsetraceError, match="--reason is empty"):
        command(study, "accept", "--reason", " ", "--force")
    with pytest.raises(PulsetraceError, match="records no models/net"):
        command(study, "accept", "HEAD", "--reason", "Early", "--force")
    with pytest.raises(PulsetraceError, match="no model has been accepted"):
        in_use(study)

    command(study, "accept", "--reason", "Early", "--force")

    (only,) = acceptances(study.root)
    assert only.forced and only.overruled == ["stale", "fails verify"]
    assert "FORCED: stale, fails verify" in command(study, "audit", "--runs")
    assert not list((study / UNPACKED).glob("*/note.txt"))


def test_a_run_in_doubt_and_an_earlier_run_whose_files_are_gone_are_refused(study):
    study.commit()
    stale = study.git("rev-parse", "HEAD")
    files = {"cohorts.json": {"cohorts": ["ward"]}, "ward/intake.json": {"doubts": [{"message": "It is inverted."}]}}
    for name, content in files.items():
        study.write(f"found/{name}", json.dumps({"format_version": 1} | content))
    intake = {"cmd": "mkdir -p reports && cp -r found reports/intake", "deps": ["found"], "outs": ["reports/intake"]}
    study.write("dvc.yaml", {"stages": {"finish": FINISH, "intake": intake}})
    finish(study, 0.6)
    dvc(study, "gc", "--workspace", "--force")

    with pytest.raises(PulsetraceError, match=r"(?s)It is in doubt.*It is inverted"):
        command(study, "accept", "--reason", "Early")
    with pytest.raises(PulsetraceError, match=r"(?s)It fails verify.*models/net is missing"):
        command(study, "accept", stale, "--reason", "Back")
    assert acceptances(study.root) == []


def test_acceptances_within_one_second_keep_their_order_for_dvc_and_gto(study, monkeypatch):
    monkeypatch.setattr(accepting, "objections", lambda run: {})
    monkeypatch.setattr(accepting.time, "time", lambda: 1_700_000_000)
    study.commit()
    finish(study, 0.6)
    study.commit()
    study.git("-c", "tag.gpgSign=false", "tag", "--annotate", "--message", "By hand", "model#accepted#8", "HEAD")
    for revision in ("HEAD", "HEAD", "HEAD~1"):
        said = accepting.accept_run(study.root, revision, revision, force=False)
        assert any("in use already" in line for line in said) == (revision == "HEAD")

    history = acceptances(study.root)
    assert [(it.tag[-2:], it.reason) for it in history] == [
        ("11", "HEAD~1"),
        ("10", "HEAD"),
        ("#9", "HEAD"),
        ("#8", "By hand"),
    ]
    with Repo(str(study.root)) as repo:
        assert repo.artifacts.get_rev("model", stage="accepted") == study.git("rev-parse", "HEAD~1")
    events = gto.api.history(str(study.root), "model")
    assert [it["ref"] for it in events if it["event"] == "assignment"] == [it.tag for it in history]


def test_the_unpacked_model_is_held_against_its_recorded_hash(study, tmp_path):
    command(study, "accept", "--reason", "First")
    first = in_use(study)
    (rules,) = (study / UNPACKED).glob("*/rules.json")
    rules.write_text(rules.read_text().replace("0.5", "0.9"))
    assert in_use(study) == first

    shutil.rmtree(study / UNPACKED)
    (cached,) = (it for it in (study / ".dvc/cache/files").glob("*/*/*") if b"af_from" in it.read_bytes())
    cached.chmod(0o644)
    cached.write_text(cached.read_text().replace("0.5", "0.9"))
    with pytest.raises(PulsetraceError, match="is damaged in the DVC cache"):
        in_use(study)
    cached.unlink()
    with pytest.raises(PulsetraceError, match=r"is not in the DVC cache.*dvc fetch --all-tags"):
        in_use(study)
    with chdir(tmp_path), pytest.raises(PulsetraceError, match="is in no study"):
        pulsetrace.load_model("accepted")
