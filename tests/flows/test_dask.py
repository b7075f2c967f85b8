import signal
from contextlib import ExitStack, contextmanager

import pytest

from pipelines.server import free_port
from tests.flows.toy import FLOW, Study, is_alive, step, wait_until

pytestmark = pytest.mark.xdist_group("prefect")
distributed = pytest.importorskip("distributed")
#: Dask's profiler and clock otherwise wake each process a hundred times a second.
QUIET = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False", "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms"}
#: The process of each of the cluster's workers.
WORKERS = {}
LOCAL = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def worker(folder, address, name):
    command = ["dask", "worker", address, "--nthreads", "1", "--no-nanny", "--name", name, *LOCAL]
    with Study(folder, PREFECT_HOME=str(folder), **QUIET).background(*command, WORKER=name) as process:
        yield process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a real scheduler with two worker processes, started outside any study."""
    folder, port = tmp_path_factory.mktemp("dask"), free_port(0)
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as running:
        running.enter_context(Study(folder, **QUIET).background("dask", "scheduler", "--port", str(port), *LOCAL))
        for name in ("a", "b"):
            WORKERS[name] = running.enter_context(worker(folder, address, name))
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def test_stages_run_on_both_workers_and_give_the_same_lock(toy, server, cluster):
    stages = step("top") | step("left", "top") | step("right", "top") | step("join", "left", "right")
    stages |= step("broken", "join") | step("child", "broken")
    ours, theirs = toy(stages, {"flow": FLOW | {"dask_address": cluster}}), toy(stages)
    ours.control("left.await", "right.started")
    ours.control("right.await", "left.started")
    for project in (ours, theirs):
        project.control("broken.fail", 1)

    done = ours.pulsetrace("run", check=False)
    theirs.call("dvc", "repro", check=False)

    assert done.returncode == 1 and "broken broke" in done.stderr and "Traceback" not in done.stderr, done.stderr
    workers = {start["name"]: start["worker"] for start in ours.starts()}
    assert {workers["left"], workers["right"]} == {"a", "b"}
    assert b"join:" in ours.lock() and ours.lock() == theirs.lock()
    tasks = server.tasks(server.last_run(), 6)
    assert {it["id"] for it in tasks["join"]["task_inputs"]["wait_for"]} == {tasks["left"]["id"], tasks["right"]["id"]}
    assert tasks["child"]["state_name"] == "NotReady"


def test_cancelling_reaches_the_workers(toy, cluster):
    project = toy(step("slow"), {"flow": FLOW | {"dask_address": cluster}})
    project.control("slow.spawn")
    project.control("slow.await", "never")
    with project.background("pulsetrace", "run") as run:
        pids = project.pids("slow")
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130

    wait_until(lambda: not any(map(is_alive, pids)), 30)


def test_a_lost_worker_reruns_only_the_stage_that_it_was_running(toy, cluster):
    """The last test here, since it leaves the cluster with one worker."""
    stages = step("left") | step("right") | step("slow", "left", "right") | step("last", "slow", "left", "right")
    stages |= step("flaky", "last", meta={"downloads": True})
    stages["slow"]["cmd"] = "mkdir data/slow && python step.py slow data/slow/out"  # fails on a folder left behind
    stages["last"]["cmd"] = "python step.py last data/last"
    project = toy(stages, {"flow": FLOW | {"dask_address": cluster}})
    # Each worker finishes one of these two, so the one that is killed holds a finished task.
    project.control("left.await", "right.started")
    project.control("right.await", "left.started")
    project.control("slow.await", "go")
    project.control("flaky.fail", 1)

    with project.background("pulsetrace", "run") as run:
        project.await_start("slow")
        *finished, slow = project.starts()
        assert {start["worker"] for start in finished} == {"a", "b"}
        WORKERS[slow["worker"]].kill()
        wait_until(lambda: not is_alive(slow["pid"]))
        project.control("go")
        assert run.wait(300) == 0, run.log.read_text()

    assert project.ran() == ["flaky", "flaky", "last", "slow"]
    assert "worker that ran slow was lost" in run.log.read_text()
    assert "up to date" in project.call("dvc", "status").stdout
