import json
import signal
import sqlite3
from contextlib import closing

import psutil
import pytest

from pipelines.server import free_port
from pulsetrace.graph import load_graph
from tests.flows.toy import FLOW, Study, Toy, api, is_alive, step, wait_until

pytestmark = pytest.mark.xdist_group("prefect")

REPORT = """\
import json, pathlib
pathlib.Path("reports/tables").mkdir(parents=True)
pathlib.Path("reports/tables/table_5.md").write_text("| model | auc |")
pathlib.Path("reports/metrics.json").write_text(json.dumps({"table5": {"net": {"all": {"auc": 0.9}}}}))
"""
#: Values that YAML can write in more than one way.
PARAMS = {
    "names": ["left", "right"],
    "fit": {"rate": 1e-05, "cap": None, "none": [], "title": "A long title, with commas: " + "and more words " * 9},
}
DIAMOND = {
    **step("join", "left", "right"),
    "side": {"foreach": "${names}", "do": step("${item}", "top", params=["fit"], meta={"gpu": True})["${item}"]},
    **step("top", "input.txt"),
    "tables": {
        "cmd": ["python report.py", "echo done"],
        "deps": ["data/join"],
        "outs": ["reports/tables"],
        "metrics": ["reports/metrics.json"],
    },
}


def diamond(toy):
    project = toy(DIAMOND, PARAMS)
    project.write("input.txt", "one")
    project.write("report.py", REPORT)
    return project


def outputs(project):
    files = [*(project / "data").rglob("*"), *(project / "reports").rglob("*"), project / "dvc.lock"]
    return {path.relative_to(project.root): path.read_bytes() for path in files if path.is_file()}


def test_a_run_overlaps_stages_shows_the_graph_and_equals_dvc_repro(toy, server):
    ours, theirs = diamond(toy), diamond(toy)
    ours.env |= {"PULSETRACE_GPUS": "3,5", "CUDA_VISIBLE_DEVICES": "0,3,5"}
    # Neither side can end until the other has started, and the one that DVC runs first ends last.
    ours.control("left.await", "../data/right")
    ours.control("right.await", "left.started")

    ours.pulsetrace("run")
    theirs.call("dvc", "repro")

    assert outputs(ours) == outputs(theirs)
    allotted = {start["name"]: (start["cores"], start["gpus"]) for start in ours.starts()}
    assert allotted == {"top": ("1", ""), "left": ("1", "3"), "right": ("1", "5"), "join": ("1", "")}
    run, graph = server.last_run(), load_graph(ours.root)
    tasks = server.tasks(run, 5)
    names = {task["id"]: name for name, task in tasks.items()}
    edges = {name: {names[it["id"]] for it in task["task_inputs"].get("wait_for", [])} for name, task in tasks.items()}
    assert edges == {name: set(graph.parents(name)) for name in graph.stages}
    artifacts = server.artifacts(run)
    assert artifacts["table-5"] == "| model | auc |"
    assert [(row["model"], row["auc"]) for row in json.loads(artifacts["key-metrics"])] == [("net", 0.9)]

    for project in (ours, theirs):  # a stage that goes and one that comes, beside entries that stay
        project.write("dvc.yaml", {"stages": step("extra", "top") | DIAMOND | step("join", "left")})
        project.write("params.yaml", PARAMS | {"flow": FLOW, "names": ["new", "left"]})
        (project / "data/top").unlink()
    ours.pulsetrace("run")
    theirs.call("dvc", "repro")

    assert outputs(ours) == outputs(theirs)
    assert ours.ran() == ["extra", "join", "new"]
    states = {name: task["state_name"] for name, task in server.tasks(server.last_run(), 6).items()}
    assert (states["top"], states["side@left"], states["join"]) == ("Restored", "Unchanged", "Completed")


def test_a_failure_stops_only_what_depends_on_it_and_only_downloads_retry(toy, server):
    stages = {
        **step("broken"),
        **step("child", "broken"),
        **step("grandchild", "child"),
        **step("forgetful"),
        **step("after_forgetful", "forgetful"),
        **step("download", meta={"downloads": True}),
        **step("unpack", "download"),
    }
    ours, theirs = toy(stages), toy(stages)
    for control, value in (("broken.fail", 1), ("download.fail", 2), ("forgetful.forget", "")):
        ours.control(control, value)

    done = ours.pulsetrace("run", check=False)

    assert done.returncode == 1
    assert "stage broken failed" in done.stderr and "broken broke" in done.stderr
    assert "output 'data/forgetful' does not exist" in done.stderr
    assert "Traceback" not in done.stderr
    assert ours.ran() == ["broken", "download", "download", "download", "forgetful", "unpack"]
    run = server.last_run()
    assert run["state_type"] == "FAILED"
    tasks = server.tasks(run, 8)
    assert [tasks[name]["state_name"] for name in ("broken", "child", "unpack")] == ["Failed", "NotReady", "Completed"]

    (ours / "controls/forgetful.forget").unlink()
    ours.pulsetrace("run")
    theirs.call("dvc", "repro")

    assert ours.ran() == ["after_forgetful", "broken", "child", "forgetful", "grandchild"]
    assert ours.lock() == theirs.lock()


def test_an_input_that_changes_under_a_stage_is_not_recorded_as_used(toy):
    project = toy(step("slow", "input.txt"))
    project.write("input.txt", "one")
    project.control("slow.await", "go")
    with project.background("pulsetrace", "run") as run:
        project.await_start("slow")
        project.write("input.txt", "another")
        project.control("go")
        assert run.wait(120) == 1

    assert "input.txt changed while the stage ran" in run.log.read_text()
    assert not (project / "dvc.lock").exists()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL, "button"])
def test_cancelling_ends_the_child_processes_and_keeps_finished_stages(toy, server, how):
    project = toy(step("first") | step("slow", "first"))
    project.control("slow.spawn")
    project.control("slow.await", "never")
    with project.background("pulsetrace", "run", "--refresh") as run:
        pids = project.pids("slow")
        if how == "button":
            api(server.url, f"flow_runs/{server.last_run()['id']}/set_state", state={"type": "CANCELLING"})
        else:
            run.send_signal(how)
        assert run.wait(60) != 0

    wait_until(lambda: not any(map(is_alive, pids)), 20)
    assert b"first:" in project.lock() and b"slow:" not in project.lock()
    assert "Traceback" not in run.log.read_text()
    if how != signal.SIGKILL:
        assert server.last_run()["state_type"] in ("CANCELLED", "CRASHED")
        assert [(it["status"], it["stages"]) for it in project.audit("--runs")["runs"]] == [("failed", ["first"])]


def test_runs_never_overlap(toy, server):
    project = toy(step("slow"))
    project.control("slow.await", "go")
    with project.background("pulsetrace", "run") as first:
        project.await_start("slow")
        second = project.pulsetrace("run", "--refresh", check=False)
        by_hand = project.call("dvc", "repro", check=False)
        project.control("go")
        assert first.wait(120) == 0

    assert second.returncode == 1 and "another run is under way" in second.stderr
    assert server.last_run()["state_name"] == "Skipped"
    assert by_hand.returncode != 0 and "is busy" in by_hand.stderr
    assert project.ran() == ["slow"]


def test_a_run_needs_no_server_and_leaves_none_behind(tmp_path):
    stages = step("wide", "input.txt", meta={"cores": 0}) | step("then", "wide") | step("unasked")
    project = Toy(tmp_path / "study", stages, HOME=str(tmp_path))
    project.write("input.txt", "one")
    project.call("dvc", "add", "input.txt")
    project.write("input.txt", "two")

    with project.background("pulsetrace", "run", "then") as run:
        project.await_start("wide")
        started = [child.pid for child in psutil.Process(run.pid).children(recursive=True)]
        assert run.wait(120) == 0, run.log.read_text()

    assert not any(map(is_alive, started))
    assert [(start["name"], start["cores"]) for start in project.starts()] == [("wide", "2"), ("then", "1")]
    assert json.loads(project.call("dvc", "status", "--json").stdout).keys() == {"unasked"}
    with closing(sqlite3.connect(project / ".pulsetrace/prefect/prefect.db")) as database:
        tasks = dict(database.execute("select name, state_name from task_run"))
    assert tasks == {"input.txt.dvc": "Restored", "wide": "Completed", "then": "Completed"}
    assert not (tmp_path / ".prefect").exists()
    assert "up to date" in project.pulsetrace("run", "then").stderr


def test_mistakes_get_one_message(tmp_path):
    project = Toy(tmp_path / "study", step("train"))
    nobody = Study(project.root, PREFECT_API_URL=f"http://127.0.0.1:{free_port(0)}/api", PREFECT_CLIENT_MAX_RETRIES="0")
    for study, arguments, message in (
        (project, ["run", "trian"], "Did you mean 'train'?"),
        (project, ["run", "train", "--refresh"], "Leave out the stage names"),
        (Study(tmp_path), ["run"], "is not in a study"),
        (nobody, ["run"], "no Prefect server answers"),
        (nobody, ["schedule", "--cron", "every night"], "is not a cron expression"),
        (nobody, ["schedule", "--cron", "0 3 * * *", "--timezone", "Mars/Olympus"], "--timezone"),
    ):
        done = study.pulsetrace(*arguments, check=False)
        assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr, done.stderr
