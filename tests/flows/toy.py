"""Small DVC projects whose stages take a moment, and tell when and how they ran."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import chdir, contextmanager
from pathlib import Path

import httpx
import psutil
import yaml
from typer.testing import CliRunner

from pulsetrace.cli.main import app

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
STEP = """\
import json, os, subprocess, sys, time
from pathlib import Path

name, out, *inputs = sys.argv[1:]
controls = Path("controls")
with open("controls/ran", "a") as log:
    where = {"cores": os.environ.get("PULSETRACE_CORES"), "worker": os.environ.get("WORKER"), "pid": os.getpid()}
    where["gpus"] = os.environ.get("CUDA_VISIBLE_DEVICES")
    print(json.dumps({"name": name} | where), file=log)
(controls / f"{name}.started").touch()
if (controls / f"{name}.spawn").exists():
    grandchild = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    (controls / f"{name}.grandchild").write_text(str(grandchild.pid))
if (controls / f"{name}.await").exists():
    deadline = time.time() + 120
    while not (controls / (controls / f"{name}.await").read_text()).exists():
        assert time.time() < deadline, "waited in vain"
        time.sleep(0.02)
if (controls / f"{name}.fail").exists() and (left := int((controls / f"{name}.fail").read_text())):
    (controls / f"{name}.fail").write_text(str(left - 1))
    sys.exit(f"error: {name} broke")
if not (controls / f"{name}.forget").exists():
    Path(out).parent.mkdir(parents=True, exist_ok=True)
    Path(out).write_text(" ".join([name, *(Path(path).read_text() for path in inputs)]))
"""
FLOW = {"dask_address": None, "watch_metric": None, "tolerance": 0.02, "retry_delay_s": 0.1}


def step(name, *parents, **more):
    inputs = [parent if "." in parent else f"data/{parent}" for parent in parents]
    command = f"python step.py {name} data/{name} {' '.join(inputs)}".strip()
    return {name: {"cmd": command, "deps": ["step.py", *inputs], "outs": [f"data/{name}"], **more}}


def wait_until(condition, timeout_s=150):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return found


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def api(url, path, **body):
    def answer():
        reply = httpx.post(f"{url}/{path}", json=body, trust_env=False, timeout=60)
        return reply.status_code != 503 and reply  # SQLite is busy, and Prefect's own client tries again too

    reply = wait_until(answer)
    reply.raise_for_status()
    return reply.json()


class Study:
    """A folder in which to run commands as a user would."""

    def __init__(self, root, **env):
        self.root = Path(root)
        self.env = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "PULSETRACE_CORES": "2", **env}

    def __truediv__(self, path):
        return self.root / path

    def call(self, *command, check=True, cwd="."):
        done = subprocess.run(command, cwd=self / cwd, env=self.env, capture_output=True, text=True, timeout=600)
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    def pulsetrace(self, *arguments, **options):
        return self.call("pulsetrace", *arguments, **options)

    def audit(self, *arguments):
        """In this process, which spares a start of Python and DVC. `audit` never runs a study's copy anyway."""
        with chdir(self.root):
            done = CliRunner().invoke(app, ["audit", *arguments, "--format", "json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    def git(self, *arguments):
        return self.call("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *arguments).stdout.strip()

    def commit(self):
        self.git("add", "--all")
        self.git("commit", "--quiet", "--no-gpg-sign", "--message", "Work")

    def write(self, path, content):
        (self / path).parent.mkdir(parents=True, exist_ok=True)
        (self / path).write_text(content if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False))

    @contextmanager
    def background(self, *command, **env):
        """Its output goes to `process.log`."""
        log = self.root.with_name(f"{self.root.name}-{time.monotonic_ns()}.log")
        with log.open("w") as stream:
            process = subprocess.Popen(command, cwd=self.root, env=self.env | env, stdout=stream, stderr=stream)
        process.log = log
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()


class Toy(Study):
    def __init__(self, root, stages, params=None, **env):
        super().__init__(root, **env)
        self.write("dvc.yaml", {"stages": stages})
        self.write("params.yaml", {"flow": FLOW} | (params or {}))
        self.write("step.py", STEP)
        self.write("controls/ran", "")
        self.write(".gitignore", "/data\n/reports\n/controls\n/.pulsetrace\n__pycache__\n")
        self.write(".dvc/config", "[core]\nanalytics = false\ncheck_update = false\n")
        self.write(".dvc/.gitignore", "/config.local\n/tmp\n/cache\n")
        shutil.copytree(ROOT / "pipelines", self / "pipelines")
        self.git("init", "--quiet")
        self.commit()

    def control(self, name, value=""):
        self.write(f"controls/{name}", str(value))

    def await_start(self, name):
        wait_until((self / f"controls/{name}.started").exists)

    def starts(self):
        """What has run since the last call."""
        found = [json.loads(line) for line in (self / "controls/ran").read_text().splitlines()]
        self.write("controls/ran", "")
        return found

    def ran(self):
        return sorted(start["name"] for start in self.starts())

    def lock(self):
        return (self / "dvc.lock").read_bytes()

    def pids(self, name):
        """Of a stage that was told to `spawn`, and of its child."""
        file = self / f"controls/{name}.grandchild"
        grandchild = int(wait_until(lambda: file.exists() and file.read_text()))
        return [psutil.Process(grandchild).ppid(), grandchild]
