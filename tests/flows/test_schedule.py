import math
import re
import shutil
import signal
from contextlib import suppress

import httpx
import psutil
import pytest
import yaml

from pipelines.server import free_port
from pulsetrace.study.profiles import set_values
from tests.flows.toy import ROOT, Study, api, is_alive, step, wait_until
from tests.studies import new_study

pytestmark = pytest.mark.xdist_group("prefect")

KEPT = ("check", "simulate", "prepare_simulated", "prepare_own", "stress", "split", "select")
KEPT += ("train", "finish", "predict")
#: Stands in for `tables`, which needs every experiment.
SCORE = """\
import json, pathlib, pandas
rows = pandas.read_parquet("data/predictions/rmssd/ward.parquet")
scores = {"accuracy": float(((rows.p_af > 0.5) == rows.rhythm).mean()), "subjects": rows.subject.nunique()}
pathlib.Path("reports/metrics.json").write_text(json.dumps({"table5": {"rmssd": {"all": scores}}}))
"""


def add_recording(study, shared_data, kind, number):
    name = f"mimic_perform_{kind}_{number:03}"
    for file in (shared_data / "mimic-perform-af" / f"mimic_perform_{kind}_wfdb").glob(f"{name}.*"):
        shutil.copyfile(file, study / f"cohorts/ward/{file.name}")
    with (study / "cohorts/ward/manifest.csv").open("a") as manifest:
        manifest.write(f"{name}.hea,{kind}{number},{kind}\n")


@pytest.fixture
def ward_study(tmp_path, shared_data):
    """The real stages from a manifest to one detector's predictions, run once and committed."""
    study = Study(new_study(tmp_path / "study"), PREFECT_RUNNER_POLL_FREQUENCY="1")
    graph, params = (yaml.safe_load((study / name).read_text()) for name in ("dvc.yaml", "params.yaml"))
    score = {"cmd": "python score.py", "deps": ["data/predictions/rmssd"], "metrics": ["reports/metrics.json"]}
    study.write("dvc.yaml", {"stages": {name: graph["stages"][name] for name in KEPT} | {"score": score}})
    study.write("score.py", SCORE)
    values = {
        "cohorts.simulated": ["wrist"],
        "cohorts.external": "ward",
        "cohorts.own": {"ward": {"manifest": "cohorts/ward/manifest.csv", "folder": "cohorts/ward"}},
        "train": {"rmssd": params["train"]["rmssd"]},
        "predict.train_set_of": ["rmssd"],
        "explain.models": [],
        "tables.main_model": "rmssd",
        "flow.watch_metric": "table5.rmssd.all.subjects",
    }
    set_values(values, study / "params.yaml")
    study.write("cohorts/.gitignore", "*\n")
    study.write("cohorts/ward/manifest.csv", "file,subject,label\n")
    add_recording(study, shared_data, "af", 1)
    add_recording(study, shared_data, "non_af", 1)
    study.call("dvc", "repro")
    study.commit()
    return study


def test_a_real_server_fires_the_schedule_and_the_next_run_picks_up_a_recording(ward_study, shared_data, server):
    study, port = ward_study, free_port(0)
    url, head = f"http://127.0.0.1:{port}/api", study.git("rev-parse", "HEAD")
    shutil.copytree(server.unused_home, study / ".pulsetrace/prefect")

    def ended(*states):
        assert schedule.poll() is None, schedule.log.read_text()
        with suppress(httpx.TransportError):
            return api(url, "flow_runs/filter", flow_runs={"state": {"name": {"any_": states}}})

    def children_with(word):
        return [it for it in psutil.Process(schedule.pid).children(recursive=True) if word in cmdline(it)]

    # The sixth field is seconds.
    with study.background("pulsetrace", "schedule", "--cron", "* * * * * */8", "--port", str(port)) as schedule:
        wait_until(lambda: "Prefect UI" in schedule.log.read_text() or schedule.poll() is not None, math.inf)
        (idle, *_) = wait_until(lambda: ended("Unchanged"))
        assert idle["auto_scheduled"]
        api(url, f"deployments/{idle['deployment_id']}/pause_deployment")  # more runs would only be skipped
        wait_until(lambda: ended("Scheduled", "Late", "Pending", "Submitting", "Running") == [])
        assert study.audit("--runs")["runs"] == [] and study.git("status", "--short") == ""

        add_recording(study, shared_data, "af", 3)
        api(url, f"deployments/{idle['deployment_id']}/create_flow_run")
        wait_until(lambda: children_with("stages.prepare_own"))
        (own_server,) = children_with("server")
        own_server.kill()  # neither the stage nor the schedule may end with it
        (run,) = wait_until(lambda: ended("Completed"), 300)

        family = psutil.Process(schedule.pid).children(recursive=True)
        listening = {
            connection.laddr.ip
            for process in family
            if "server" in cmdline(process)
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        schedule.send_signal(signal.SIGTERM)
        schedule.wait(90)

    assert listening == {"127.0.0.1"}
    wait_until(lambda: not any(is_alive(process.pid) for process in family), 30)
    (recorded,) = study.audit("--runs")["runs"]
    assert recorded["flow_run_id"] == run["id"]
    assert recorded["stages"] == ["prepare_own@ward", "select", "predict@rmssd", "score"]
    assert study.git("rev-parse", "HEAD") == head and study.git("diff", "--cached") == ""
    moved = study.audit("--diff", "HEAD", "--rev", run["id"])
    added = {change["what"] for change in moved["changes"] if change["change"] == "added"}
    assert added == {"cohorts/ward/mimic_perform_af_003.hea", "cohorts/ward/mimic_perform_af_003.dat"}
    assert {"table": "metrics.json", "cell": "table5.rmssd.all.subjects", "before": 2, "after": 3} in moved["numbers"]
    assert "added cohorts/ward/mimic_perform_af_003.dat" in study.pulsetrace("audit", "--diff", "HEAD").stdout
    (match,) = study.audit("--source", "cohorts/ward/mimic_perform_af_003.dat")["matches"]
    assert (match["subjects"], match["models"]) == (["af3"], [{"name": "rmssd", "uses": ["testing"]}])

    study.pulsetrace("verify")
    study.write("cohorts/ward/mimic_perform_af_003.dat", "overwritten")
    done = study.pulsetrace("verify", check=False)
    assert done.returncode == 1 and "mimic_perform_af_003.dat: does not have the checksum" in done.stdout


def cmdline(process):
    try:
        return process.cmdline()
    except psutil.Error:
        return []


def test_prefect_yaml_deploys_to_a_work_pool_whose_worker_runs_and_cancels_it(toy, server, tmp_path):
    project = toy(step("first") | step("slow", "first"))
    project.env["PREFECT_HOME"] = str(tmp_path / "home")
    shutil.copy(ROOT / "prefect.yaml", project.root)
    project.control("slow.spawn")
    project.control("slow.await", "never")
    api(server.url, "work_pools/", name="pulsetrace", type="process")
    flow = api(server.url, "flows/", name="pulsetrace-refresh")
    api(server.url, "deployments/", name="nightly", flow_id=flow["id"], concurrency_limit=1)  # as earlier releases did
    deployed = project.call("prefect", "--no-prompt", "deploy", "--all").stdout
    (deployment,) = api(server.url, "deployments/filter")
    assert re.search(r"pulsetrace-refresh/nightly", deployed)
    assert deployment["schedules"][0]["schedule"]["cron"] == "0 3 * * *"
    assert deployment["global_concurrency_limit"] is None

    (tmp_path / "elsewhere").mkdir()
    worker = Study(tmp_path / "elsewhere", **project.env, PULSETRACE_STUDY=str(project.root))
    with worker.background("prefect", "worker", "start", "--pool", "pulsetrace", PREFECT_WORKER_QUERY_SECONDS="1"):
        run = api(server.url, f"deployments/{deployment['id']}/create_flow_run")
        pids = project.pids("slow")
        api(server.url, f"flow_runs/{run['id']}/set_state", state={"type": "CANCELLING"})
        wait_until(lambda: not any(map(is_alive, pids)), 60)
        wait_until(lambda: server.last_run()["state_type"] == "CANCELLED", 60)

    assert b"first:" in project.lock()
