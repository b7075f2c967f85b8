import json
import math
import shutil
import sqlite3
import threading
import uuid
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from pipelines.server import free_port
from tests.flows.toy import Study, Toy, api, wait_until


class Server:
    """A real Prefect server, shared by the tests of one worker."""

    def __init__(self, url, unused_home):
        self.url = url
        #: A PREFECT_HOME whose database is set up and holds no run. A server starts much sooner with a copy of it.
        self.unused_home = unused_home

    def answers(self):
        try:
            return httpx.get(f"{self.url}/health", trust_env=False).is_success
        except httpx.HTTPError:
            return False

    def last_run(self):
        return api(
            self.url, "flow_runs/filter", sort="START_TIME_DESC", limit=1, flow_runs={"start_time": {"is_null_": False}}
        )[0]

    def tasks(self, run, count):
        """By stage name, once the server has heard how each of them ended."""

        def ended():
            found = api(self.url, "task_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
            settled = [task for task in found if task["state_name"] not in ("Pending", "Running")]
            return len(settled) >= count and {task["name"]: task for task in settled}

        return wait_until(ended, 30)

    def artifacts(self, run):
        found = api(self.url, "artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
        return {artifact["key"]: artifact["data"] for artifact in found}


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("prefect"), free_port(0)
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    found = Server(f"http://127.0.0.1:{port}/api", tmp_path_factory.mktemp("unused"))
    with Study(home, PREFECT_HOME=str(home)).background(*command) as process:
        wait_until(lambda: found.answers() or process.poll() is not None, math.inf)
        assert process.poll() is None, process.log.read_text()
        shutil.copy(home / "memo_store.toml", found.unused_home)
        with closing(sqlite3.connect(home / "prefect.db")) as database:
            database.execute("vacuum into ?", [str(found.unused_home / "prefect.db")])
        yield found


@pytest.fixture
def toy(tmp_path, server):
    """Makes a project that reports to `server`."""
    return lambda stages, params=None: Toy(tmp_path / uuid.uuid4().hex[:8], stages, params, PREFECT_API_URL=server.url)


class Webhook(HTTPServer):
    """Receives what the Prefect notification block named `block` sends."""

    status = 200
    secret = "t0ps3cret"

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.server.messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(self.server.status)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.messages, name = [], uuid.uuid4().hex
        (kind,) = api(url, "block_types/filter", block_types={"slug": {"any_": ["custom-webhook"]}})
        schema = api(url, "block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind["id"]]}})[0]
        address = f"http://127.0.0.1:{self.server_port}/{self.secret}"
        data = {"name": name, "url": address, "json_data": {"text": "{{subject}}\n{{body}}"}}
        api(url, "block_documents/", name=name, data=data, block_type_id=kind["id"], block_schema_id=schema["id"])
        self.block = f"custom-webhook/{name}"

    def take(self):
        """What has arrived since the last call."""
        taken, self.messages = self.messages, []
        return taken


@pytest.fixture
def webhook(server):
    with Webhook(server.url) as hook:
        threading.Thread(target=hook.serve_forever, args=(0.05,), daemon=True).start()
        yield hook
        hook.shutdown()
