"""Runs that nobody watches: what they tell, and how the next one takes over from one that was killed."""

import json
import os
import shutil
import signal
import subprocess
import sys
from unittest.mock import Mock

import psutil
import pytest

from pipelines._unattended import disk
from pipelines._unattended.result import RunResult, interruption, stage_failure
from pipelines._unattended.scheduled_run import _params_hold_address
from pipelines.dvc_stages import open_pipeline
from pipelines.run_lock import Busy
from pipelines.server import configure, users_server
from pipelines.watch import judge_run
from pulsetrace.errors import PulsetraceError
from pulsetrace.study.sections.flow import FlowSettings
from tests.flows.toy import FLOW, Toy, api, is_alive, step, wait_until

pytestmark = pytest.mark.xdist_group("prefect")

PAGE = "<html><body class='report'>AUC 0.9</body></html>"
#: Stands in for intake: the batch is its own summary.
INTAKE = {
    "cmd": [
        "mkdir -p reports/intake/ward && cp batch.json reports/intake/ward/intake.json",
        """echo '{"format_version": 1, "cohorts": ["ward"]}' > reports/intake/cohorts.json""",
        "echo 1 > admitted.json",
    ],
    "deps": ["batch.json"],
    "outs": ["reports/intake", {"admitted.json": {"cache": False}}],
}
#: Stands in for the guard, which needs a real model.
GUARD = """
def judge_run(settings):
    return Verdict([], "The AUC is 0.9.", ["2 people are new."], to_accept=True)
"""


def report(parent):
    command = f'mkdir -p reports && echo "{PAGE}" > reports/index.html'
    return {"report": {"cmd": command, "deps": [f"data/{parent}"], "outs": ["reports/index.html"]}}


def add_remote(project, folder):
    config = f"remote = store\n['remote \"store\"']\nurl = {folder}\n"
    project.write(".dvc/config", (project / ".dvc/config").read_text() + config)


def test_a_doubt_stops_every_night_and_a_model_is_announced_once(toy, server, webhook, tmp_path):
    train = {
        "train": {"cmd": "python step.py train models/net batch.json", "deps": ["batch.json"], "outs": ["models/net"]}
    }
    project = toy({"intake": {"foreach": ["ward"], "do": INTAKE}} | train, {"flow": FLOW | {"notify": webhook.block}})
    project.write("pipelines/watch.py", (project / "pipelines/watch.py").read_text() + GUARD)
    add_remote(project, tmp_path / "remote")
    project.write("batch.json", json.dumps({"format_version": 1, "doubts": [{"message": "Batch 7 looks inverted."}]}))

    for _ in range(2):
        done = project.pulsetrace("run", "--refresh", check=False)

        assert done.returncode == 1 and "Batch 7 looks inverted." in done.stderr and "Traceback" not in done.stderr
        (message,) = webhook.take()
        assert "in doubt" in message and "Batch 7 looks inverted." in message and "pulsetrace run --refresh" in message
    assert project.ran() == [] and not (tmp_path / "remote").exists()
    assert server.last_run()["state_name"] == "InDoubt"
    runs = project.audit("--runs")["runs"]
    assert [(it["status"], it["stages"]) for it in runs] == [("doubt", []), ("doubt", ["intake@ward"])]
    assert "admitted.json" in project.git("ls-tree", "--name-only", runs[0]["commit"])

    project.write("batch.json", json.dumps({"format_version": 1, "doubts": []}))
    project.pulsetrace("run", "--refresh")

    run = server.last_run()
    (message,) = webhook.take()
    for sentence in ("The AUC is 0.9.", "2 people are new.", f"pulsetrace accept {run['id'][:8]}"):
        assert sentence in message and sentence in server.artifacts(run)["verdict"]
    assert project.ran() == ["train"] and (tmp_path / "remote").exists()

    project.env["PREFECT_API_URL"] = ""
    project.pulsetrace("run", "--refresh")

    assert webhook.take() == [] and len(project.audit("--runs")["runs"]) == 3
    assert not (project / ".pulsetrace/prefect-server.log").exists()  # a quiet night starts no server


def test_the_run_after_a_kill_and_a_reboot_goes_ahead_and_tells_of_it(toy, server, webhook, tmp_path):
    project = toy(step("first") | step("slow", "first") | report("slow"), {"flow": FLOW | {"notify": webhook.block}})
    add_remote(project, tmp_path / "remote")
    project.write("reports/index.html", PAGE)
    project.control("slow.spawn")
    project.control("slow.await", "never")
    with project.background("pulsetrace", "run", "--refresh") as run:
        orphans = project.pids("slow")
        killed = server.last_run()
        for guard in psutil.Process(run.pid).children():
            if "guard" in guard.cmdline():  # it would end the stage
                guard.kill()
        run.send_signal(signal.SIGKILL)
    assert all(map(is_alive, orphans)) and "out of date" in (project / "reports/index.html").read_text()
    rwlock = project / ".dvc/tmp/rwlock"
    rwlock.write_text(rwlock.read_text().replace(f'"pid": {run.pid}', f'"pid": {os.getpid()}'))
    for left in (".git/index.lock", f".git/refs/pulsetrace/runs/{killed['id']}.lock", "data/slow"):
        project.write(left, "half")
    project.write("dvc.lock", project.lock().decode().partition("    outs:")[0] + "    ou")
    for control in ("slow.spawn", "slow.await"):
        (project / "controls" / control).unlink()
    project.ran()

    project.pulsetrace("run", "--refresh")

    assert not any(map(is_alive, orphans))
    assert project.ran() == ["slow"] and (project / "data/slow").read_text() == "slow first"
    assert (project / "reports/index.html").read_text() == f"{PAGE}\n" and (tmp_path / "remote").exists()
    last, before = project.audit("--runs")["runs"]
    assert (last["status"], before["status"], before["flow_run_id"]) == ("completed", "failed", killed["id"])
    assert (before["stages"], before["failed_stages"]) == (["first"], ["slow"]) and "killed" in before["problems"][0]
    (message,) = webhook.take()
    assert "was killed" in message and "The stage slow failed" in message
    assert api(server.url, "flow_runs/filter", flow_runs={"id": {"any_": [killed["id"]]}})[0]["state_type"] == "CRASHED"


def test_a_broken_params_file_is_told_and_a_refused_message_shows_no_address(toy, webhook):
    project = toy(step("train", params=["flow"]), {"flow": FLOW | {"notify": webhook.block}})
    project.write("params.yaml", (project / "params.yaml").read_text() + "cohorts: [patient_17\n")
    project.write("reports/index.html", PAGE)
    project.env["PREFECT_LOGGING_ROOT_LEVEL"] = "INFO"  # at which httpx logs each address
    webhook.status = 500

    done = project.pulsetrace("run", "--refresh", check=False)

    (message,) = webhook.take()
    assert "a mistake in the study's settings" in message and "patient_17" not in message
    assert done.returncode == 1 and "HTTP status 500" in done.stderr and "Traceback" not in done.stderr
    assert "HTTP Request" in done.stderr
    assert webhook.secret not in done.stdout + done.stderr + project.git("log", "--all", "--patch")
    (recorded,) = project.audit("--runs")["runs"]
    assert recorded["status"] == "failed" and "params.yaml" in recorded["problems"][0]
    assert "out of date" in (project / "reports/index.html").read_text()


def test_a_message_repeats_no_error_and_names_no_file(monkeypatch):
    monkeypatch.setattr("pipelines.watch.Snapshot", Mock(side_effect=PulsetraceError("patient_17 is missing")))
    problems = [
        stage_failure("prepare_own@ward", "patient_17.csv: no space left on the disk."),
        stage_failure("cohorts/patient_17.csv.dvc", "missing"),
        interruption(PulsetraceError("patient_17 is listed twice")),
        interruption(KeyError("patient_17")),
    ]
    ending = RunResult("0a1b2c3d-0000", problems, verdict=judge_run(FlowSettings()))

    text = ending.text("The AUC is 0.9.", is_recorded=True)

    assert "patient_17" not in text and all("patient_17" in reason for reason in ending.reasons)
    assert "prepare_own@ward failed. The disk is full" in text and "The AUC is 0.9." in text and "audit --runs" in text


def test_an_address_in_place_of_a_block_is_refused_and_not_repeated():
    with pytest.raises(PulsetraceError, match="name of a Prefect notification block") as refusal:
        FlowSettings.parse({"notify": "https://127.0.0.1/secret"})
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(("notify", "found"), [("'https://127.0.0.1/secret'", True), ("slack-webhook/ward", False)])
def test_an_address_is_kept_out_of_a_record_even_if_the_file_is_no_valid_yaml(tmp_path, monkeypatch, notify, found):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "params.yaml").write_text(f"flow:\n  notify: {notify}\nurl: [https://127.0.0.1\n")
    assert _params_hold_address() is found


def test_only_a_dvc_command_that_is_still_running_keeps_a_run_out(tmp_path, monkeypatch):
    project = Toy(tmp_path / "study", step("train"))
    monkeypatch.chdir(project.root)

    def open_beside(claims):
        project.write(".dvc/tmp/rwlock", claims)
        with open_pipeline(alone=True) as pipeline:
            return list(pipeline.stages)

    def claim(pid):
        return json.dumps({"write": {str(project / "data/train"): {"pid": pid, "cmd": "/bin/dvc repro"}}})

    with subprocess.Popen([sys.executable, "-c", "input()", "repro"], stdin=subprocess.PIPE) as repro:
        wait_until(lambda: "repro" in psutil.Process(repro.pid).cmdline())
        with pytest.raises(Busy, match="dvc repro"):
            open_beside(claim(repro.pid))
        repro.communicate(b"\n")
    assert open_beside(claim(os.getppid())) == open_beside(claim(repro.pid)) == open_beside('{"wri') == ["train"]


def test_a_full_disk_gives_up_the_reserve_and_stays_full(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    disk.RESERVE.parent.mkdir()
    disk.keep_reserve()
    assert disk.RESERVE.stat().st_size == disk.RESERVE_BYTES
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: usage._replace(free=0 if disk.RESERVE.exists() else disk.RESERVE_BYTES)
    )

    for _ in range(2):
        with pytest.raises(PulsetraceError, match="no space left"):
            disk.keep_reserve()
        assert not disk.RESERVE.exists()


def test_the_server_of_prefects_active_profile_is_used(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path)})
    assert users_server() is None
    profiles = tmp_path / ".prefect/profiles.toml"
    profiles.parent.mkdir()
    profiles.write_text('active = "ward"\n[profiles.none]\n[profiles.ward]\nPREFECT_API_URL = "http://127.0.0.1:1/api"')

    configure()

    assert users_server() == "http://127.0.0.1:1/api" and os.environ["PREFECT_PROFILES_PATH"] == str(profiles)
    for override in ({"PREFECT_PROFILE": "none"}, {"PREFECT_API_URL": ""}):
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", os.environ | override)
            assert users_server() is None


def test_nothing_is_pushed_before_intake_has_run_and_held_recordings_are_told_once(toy, server, webhook, tmp_path):
    commands = ["grep -q doubts batch.json", *INTAKE["cmd"], "cp rows.csv reports/intake/ward.csv"]
    stages = {"intake": {"foreach": ["ward"], "do": INTAKE | {"cmd": commands}}}
    project = toy(stages | step("other"), {"flow": FLOW | {"notify": webhook.block, "watch_metric": None}})
    add_remote(project, tmp_path / "remote")
    project.write("batch.json", "a manifest with a mistake")
    assert project.pulsetrace("run", "--refresh", check=False).returncode == 1
    assert project.ran() == [] and not (tmp_path / "remote").exists() and len(webhook.take()) == 1

    for ok, held, messages in ((9, 6, 1), (8, 6, 0), (8, 7, 1)):
        project.write("batch.json", json.dumps({"format_version": 1, "doubts": [], "counts": {"ok": ok, "held": held}}))
        project.write("rows.csv", "file,status\n" + "".join(f"{number}.csv,held\n" for number in range(held)))
        project.pulsetrace("run", "--refresh")
        assert [f"holds {held} of 15 recordings" in message for message in webhook.take()] == [True] * messages
    assert (tmp_path / "remote").exists()
