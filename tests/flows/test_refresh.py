"""What a scheduled run does, through `pulsetrace run --refresh`, which calls the same flow."""

import hashlib
import json
import shutil

import pytest

from tests.datasets.stanford_files import write_stanford_files
from tests.download.servers import TOKEN, SynapseServer
from tests.flows.toy import FLOW, ROOT, step

pytestmark = pytest.mark.xdist_group("prefect")

SCORE = {
    "score": {
        "cmd": "mkdir -p reports && cp scores.json reports/metrics.json",
        "deps": ["scores.json"],
        "metrics": ["reports/metrics.json"],
    }
}


def set_auc(project, auc):
    project.write("scores.json", json.dumps({"table5": {"net": {"all": {"auc": auc}}}}))


def test_changes_are_recorded_pushed_and_guarded_beside_the_users_work(toy, server, tmp_path):
    project = toy(SCORE, {"flow": FLOW | {"watch_metric": "table5.net.all.auc"}})
    remote = tmp_path / "remote"
    config = f"remote = store\nautostage = true\n['remote \"store\"']\nurl = {remote}\n"
    project.write(".dvc/config", (project / ".dvc/config").read_text() + config)
    set_auc(project, 0.9)
    project.call("dvc", "repro")
    project.commit()
    project.write("staged.txt", "half done")
    project.git("add", "staged.txt")
    project.write("step.py", "# being edited")
    project.write("patient.csv", "not for git")

    def users_work():
        asked = (["branch", "--verbose"], ["ls-files", "--stage"], ["diff", "step.py"], ["stash", "list"])
        return [project.git(*arguments) for arguments in asked]

    before = users_work()
    set_auc(project, 0.88)  # a fall of exactly the tolerance
    project.pulsetrace("run", "--refresh")

    flow_run = server.last_run()["id"]
    (recorded,) = project.audit("--runs")["runs"]
    assert (recorded["flow_run_id"], recorded["status"], recorded["stages"]) == (flow_run, "completed", ["score"])
    assert users_work() == before
    assert "patient.csv" not in project.git("ls-tree", "-r", recorded["commit"])
    assert hashlib.md5((project / "scores.json").read_bytes()).hexdigest() in pushed(remote)

    remote.rename(tmp_path / "away")
    remote.write_text("not a folder")
    set_auc(project, 0.85)
    done = project.pulsetrace("run", "--refresh", check=False)

    assert done.returncode == 1 and "Traceback" not in done.stderr
    run = server.last_run()
    assert run["state_type"] == "FAILED"
    assert "table5.net.all.auc fell from 0.88 to 0.85" in run["state"]["message"]
    assert "`dvc push` failed" in run["state"]["message"]
    assert [it["status"] for it in project.audit("--runs")["runs"]] == ["failed", "completed"]
    moved = project.audit("--diff", flow_run[:18], "--rev", "last")
    assert [(it["cell"], it["before"], it["after"]) for it in moved["numbers"]] == [("table5.net.all.auc", 0.88, 0.85)]
    assert project.audit("reports/metrics.json", "--rev", "last~1")["revision"]["run"]["flow_run_id"] == flow_run

    remote.unlink()
    done = project.pulsetrace("run", "--refresh", check=False)  # nothing is new, and the fall is not forgotten

    assert done.returncode == 1 and "fell from 0.88 to 0.85" in done.stderr and "`dvc push` failed" not in done.stderr
    assert [(it["status"], it["stages"]) for it in project.audit("--runs")["runs"][:-2]] == [("failed", [])]
    assert hashlib.md5((project / "scores.json").read_bytes()).hexdigest() in pushed(remote)


def pushed(remote):
    return {path.parent.name + path.name for path in (remote / "files").rglob("*")}


def test_a_watched_metric_that_does_not_exist_fails_the_run(toy):
    project = toy(SCORE, {"flow": FLOW | {"watch_metric": "table5.nett.all.auc"}})
    set_auc(project, 0.9)

    done = project.pulsetrace("run", "--refresh", check=False)

    assert done.returncode == 1 and "Did you mean 'table5.net.all.auc'?" in done.stderr


def test_a_fall_is_told_even_if_a_later_stage_fails(toy):
    stages = SCORE | step("report", "reports/metrics.json")
    project = toy(stages, {"flow": FLOW | {"watch_metric": "table5.net.all.auc"}})
    set_auc(project, 0.9)
    project.call("dvc", "repro")
    project.commit()
    set_auc(project, 0.5)
    project.control("report.fail", 1)

    done = project.pulsetrace("run", "--refresh", check=False)

    assert "stage report failed" in done.stderr and "fell from 0.9 to 0.5" in done.stderr
    (recorded,) = project.audit("--runs")["runs"]
    assert recorded["failed_stages"] == ["report"] and "report broke" in recorded["problems"][0]


def test_a_new_synapse_version_is_fetched_and_named(toy, tmp_path):
    write_stanford_files(tmp_path / "synapse")
    fetch = {"cmd": "python -m stages.fetch ${item}", "deps": ["stages/fetch.py"], "outs": ["data/raw/${item}"]}
    stages = {"fetch": {"foreach": ["stanford"], "do": fetch}}
    stages |= step("use", "data/raw/stanford/sources.json") | step("apart")
    with SynapseServer(tmp_path / "synapse") as synapse:
        project = toy(stages, {"fetch": {"stanford": {"url": synapse.url}}})
        project.env |= {"SYNAPSE_AUTH_TOKEN": TOKEN, "HOME": str(tmp_path), "no_proxy": "127.0.0.1"}
        shutil.copytree(ROOT / "stages", project / "stages")
        project.call("dvc", "repro")
        project.commit()
        project.ran()

        synapse.versions["test.npz"] += 1
        done = project.pulsetrace("run", "--refresh")

    assert project.ran() == ["use"]
    assert TOKEN not in done.stderr
    (change,) = project.audit("--diff", "HEAD", "--rev", "last")["changes"]
    assert change["what"] == "data/raw/stanford/test.npz"
    assert change["before"].endswith("(1)") and change["after"].endswith("(2)")
