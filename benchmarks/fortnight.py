"""Play a fortnight in a hospital's study, as docs/fortnight.md tells it, and check how each night ends.

python -m benchmarks.fortnight DATA [--keep FOLDER], where DATA is a mirror of the open cohorts.

The patients are real ones of the 2015 challenge, with model-labelled rhythms. Each night is a run of the deployment
that `pulsetrace schedule` serves, started at once in place of at 03:00. Messages go to a webhook, and data to a remote,
both on this machine.
"""

import argparse
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
import psutil
from scipy.signal import decimate

from benchmarks.real_recordings import challenge, is_ppg
from pulsetrace.store.recording import Recording
from pulsetrace.study.profiles import set_values

ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
FIRST_PEOPLE, BATCH_PEOPLE, RATE_HZ = 40, 10, 125
#: Fewer than a new study has, so that the fortnight takes minutes.
EPOCHS = 3
#: With so few people, chance in training alone can move the AUC by the usual 0.02.
TOLERANCE = 0.05
MAKE_BLOCK = """
import sys
from prefect.blocks.notifications import CustomWebhookNotificationBlock
CustomWebhookNotificationBlock(
    name="ward", url="{{url}}", secrets={"url": sys.argv[1]}, json_data={"text": "{{subject}}\\n\\n{{body}}"}
).save("ward", overwrite=True)
"""


#: Each expectation that was not met. The fortnight goes on, so that one run shows them all.
MISSED: list[str] = []


def expect(holds: object, what: str) -> None:
    if not holds:
        MISSED.append(what)
        print(f"MISSED: expected that {what}", flush=True)


class Inbox(HTTPServer):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"]
            self.server.messages.append(text)  # type: ignore[attr-defined]
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments: Any) -> None:
            pass

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.messages: list[str] = []
        threading.Thread(target=self.serve_forever, daemon=True).start()


class Ward:
    """A folder of recordings with its manifest."""

    def __init__(self, folder: Path, patients: Iterator[Recording]) -> None:
        self.folder, self._patients, self._admitted = folder, patients, 0
        self.rows = pd.DataFrame()

    def admit(self, batch: str, count: int = BATCH_PEOPLE, fault: str = "") -> None:
        self.folder.mkdir(exist_ok=True)
        rows = []
        for _ in range(count):
            patient, self._admitted = next(self._patients), self._admitted + 1
            ppg, name = np.nan_to_num(patient.ppg - np.nanmean(patient.ppg)), f"pt{self._admitted:03}"
            ppg = ppg if fault == "rate" else decimate(ppg, round(patient.fs_hz / RATE_HZ))
            np.savetxt(
                self.folder / f"{name}.csv", -ppg if fault == "polarity" else ppg, "%.5f", header="ppg", comments=""
            )
            has_af = (patient.rhythm_detail == "af") != (fault == "labels")
            row = {"file": f"{name}.csv", "subject": name, "label": "af" if has_af else "non_af", "rate": RATE_HZ}
            rows.append(row | {"inverted": "no", "batch": batch})
        self.rows = pd.concat([self.rows, pd.DataFrame(rows)], ignore_index=True)
        self.save()

    def mend(self, batch: str, column: str, change: Callable[[Any], Any]) -> None:
        self.rows[column] = self.rows[column].mask(self.rows["batch"] == batch, self.rows[column].map(change))
        self.save()

    def save(self) -> None:
        self.rows.to_csv(self.folder / "manifest.csv", index=False)


class Hospital:
    """The study, and the schedule that serves it."""

    def __init__(self, study: Path) -> None:
        self.study, self.inbox = study, Inbox()
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self._api = httpx.Client(base_url=f"http://127.0.0.1:{self._port}/api", timeout=120, trust_env=False)
        self._schedule: psutil.Popen | None = None
        self._deployment = ""

    def _ask(self, method: str, path: str, json: object = None) -> Any:
        """Call the server. It answers 503 while its database is locked, and Prefect's clients then ask again."""
        while (answer := self._api.request(method, path, json=json)).status_code == httpx.codes.SERVICE_UNAVAILABLE:
            time.sleep(1)
        return answer.raise_for_status().json()

    def shell(self, command: str, *, may_fail: bool = False) -> str:
        print(f"$ {command}", flush=True)
        done = subprocess.run(command, shell=True, cwd=self.study, env=ENVIRONMENT, capture_output=True, text=True)
        expect(may_fail or not done.returncode, f"it succeeds, but it said:\n{done.stdout}{done.stderr}")
        return done.stdout

    def start(self) -> None:
        command = ["pulsetrace", "schedule", "--cron", "0 3 29 2 *", "--port", str(self._port)]
        with (self.study.parent / "schedule.log").open("a") as log:
            self._schedule = psutil.Popen(command, cwd=self.study, env=ENVIRONMENT, stdout=log, stderr=log)
        self._deployment = ""
        while not self._deployment:
            if self._schedule.poll() is not None:
                sys.exit("The schedule did not start. See schedule.log beside the study.")
            time.sleep(1)
            with suppress(httpx.HTTPError, ValueError):
                (deployment,) = self._ask("POST", "deployments/filter")
                self._deployment = deployment["id"]

    def make_block(self) -> None:
        address = f"http://127.0.0.1:{self.inbox.server_port}/ward"
        variables = {"PREFECT_API_URL": str(self._api.base_url), "PREFECT_HOME": str(self.study.parent / "prefect")}
        subprocess.run([sys.executable, "-c", MAKE_BLOCK, address], env=ENVIRONMENT | variables, check=True)

    def kill(self) -> None:
        """As a power cut does: the schedule, its server, the run and its stages, all at once."""
        if self._schedule and self._schedule.poll() is None:
            processes = [self._schedule, *self._schedule.children(recursive=True)]
            for process in processes:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(processes)

    def begin_run(self) -> str:
        return str(self._ask("POST", f"deployments/{self._deployment}/create_flow_run", json={})["id"])

    def is_training(self) -> bool:
        return any((self.study / ".pulsetrace/checkpoints").rglob("*.pt"))

    def night(self, title: str, state: str, *told: str) -> None:
        """Run once. It must end in `state`, with one message for each of the patterns `told`."""
        print(f"\n=== {title}", flush=True)
        started, run = time.perf_counter(), self.begin_run()
        while (now := self._ask("GET", f"flow_runs/{run}")["state"])["type"] in ("SCHEDULED", "PENDING", "RUNNING"):
            time.sleep(1)
        messages, self.inbox.messages = self.inbox.messages, []
        print(f"{now['name']} after {time.perf_counter() - started:.0f} s.", *messages, sep="\n---\n", flush=True)
        expect(now["name"] == state, f"the run ends as {state}, but: {now['message']}")
        expect(len(messages) == len(told) and all(map(re.search, told, messages)), f"the messages say {told}")
        expect(not any(re.search(r"pt\d{3}", message) for message in messages), "no message names a patient")

    def model_in_use(self) -> str:
        answer = self.shell(f"pulsetrace predict cohorts/ward/pt001.csv --fs {RATE_HZ} --model accepted --format json")
        return str(json.loads(answer)["model_hash"])

    def trained_model(self) -> bytes:
        return (self.study / "models/pulsenet/model.json").read_bytes()


def play(hospital: Hospital, ward: Ward) -> None:
    study, to_accept = hospital.study, "has a model to accept"
    hospital.night("Night 1: the first run", "Completed", to_accept)
    hospital.shell('pulsetrace accept last --reason "The first model"')
    hospital.night("Night 2: nothing new", "Unchanged")

    ward.admit("wednesday")
    hospital.night("Night 3: a good batch", "Completed", to_accept)
    hospital.shell('pulsetrace accept last --reason "Ten more patients"')
    good, trained = hospital.model_in_use(), hospital.trained_model()

    ward.admit("thursday", fault="rate")
    hospital.night("Night 4: 250 Hz, listed as 125 Hz", "InDoubt", "'thursday'.*rate")
    hospital.night("Night 5: nobody has looked", "InDoubt", "'thursday'.*rate")
    ward.mend("thursday", "rate", lambda rate: 2 * rate)
    ward.admit("saturday", fault="polarity")
    hospital.night("Night 6: that is mended, and the next batch is inverted", "InDoubt", "'saturday'.*inverted")
    ward.mend("saturday", "inverted", lambda _: "yes")
    ward.admit("sunday", fault="labels")
    hospital.night("Night 7: that is marked, and the next has swapped labels", "InDoubt", "'sunday'.*label")
    expect(hospital.trained_model() == trained, "no doubtful batch was trained on")

    ward.mend("sunday", "label", {"af": "non_af", "non_af": "af"}.get)
    ward.admit("monday")
    damaged = ward.rows["file"].iloc[-1]
    (ward.folder / damaged).write_bytes(bytes(4096))
    hospital.night("Night 8: all is mended, and one new file is damaged", "Completed", to_accept)
    # One real recording of the first batch has a dead sensor, and is held too.
    held = pd.read_csv(study / "reports/intake/ward.csv").query("status == 'held' and batch != 'first'")
    expect([Path(file).name for file in held["file"]] == [damaged], "it alone is held of the later batches")

    print("\n=== Night 9: a power cut during training", flush=True)
    ward.admit("tuesday")
    hospital.begin_run()
    while not hospital.is_training():
        time.sleep(0.5)
    hospital.kill()
    hospital.start()
    hospital.night("Night 10: after the restart", "Completed", "killed", to_accept)
    hospital.shell('pulsetrace accept last --reason "A hundred patients"')
    expect(hospital.model_in_use() != good, "the new model is in use")
    hospital.shell('pulsetrace accept accepted~1 --reason "The ward wants to review it first"')
    expect(hospital.model_in_use() == good, "the earlier model is in use again")

    set_values({"train.pulsenet.learning_rate": 0.3}, study / "params.yaml")
    hospital.night("Night 11: a slip in the settings", "Failed", "worse")
    hospital.night("Night 12: nobody has looked", "Failed", "worse")
    print(hospital.shell("pulsetrace audit --diff accepted"))
    expect(hospital.model_in_use() == good, "a failed run leaves the model in use alone")
    set_values({"train.pulsenet.learning_rate": 0.001}, study / "params.yaml")
    hospital.night("Night 13: the setting is put back", "Completed")

    withdraw(hospital, ward, "pt007")
    hospital.night("Night 14: after a withdrawal", "Unchanged")
    print(hospital.shell("pulsetrace audit --runs"), hospital.shell("pulsetrace verify --strict"), sep="")


def withdraw(hospital: Hospital, ward: Ward, subject: str) -> None:
    """Follow the printed steps, and search the study and its remote for the person's samples."""
    print("\n=== Day 14: a patient withdraws", flush=True)
    hospital.kill()
    samples = (ward.folder / f"{subject}.csv").read_bytes()[20_000:20_200]
    print(hospital.shell(f"pulsetrace withdraw {subject}"))
    steps = json.loads(hospital.shell(f"pulsetrace withdraw {subject} --format json"))["steps"]
    ward.rows = ward.rows[ward.rows["subject"] != subject]
    ward.save()
    for step in (step for step in steps if not step["optional"]):
        accepts = ['pulsetrace accept --reason "Trained again after a withdrawal"'] * (
            "pulsetrace accept" in step["do"]
        )
        for command in (*step["commands"], *accepts):
            hospital.shell(command)
    expect(json.loads(hospital.shell(f"pulsetrace withdraw {subject} --format json"))["clear"], "all is clear")
    files = (path for path in hospital.study.parent.rglob("*") if path.is_file() and "arrivals" not in path.parts)
    expect(not any(samples in path.read_bytes() for path in files), "no file holds their samples")
    hospital.start()
    hospital.make_block()


def patients(data: Path) -> Sequence[Recording]:
    found = [recording for recording in challenge(data) if is_ppg(recording) and np.nanstd(recording.ppg) > 0.01]
    return [found[position] for position in np.random.default_rng(0).permutation(len(found))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--keep", type=Path, help="a new folder in which the study stays")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        (folder / "arrivals").mkdir(parents=True)
        ward, study = Ward(folder / "arrivals/ward", iter(patients(options.data))), folder / "study"
        ward.admit("first", FIRST_PEOPLE)
        subprocess.run(
            ["pulsetrace", "init", study, "--cohort", ward.folder / "manifest.csv"], env=ENVIRONMENT, check=True
        )
        ward.folder, hospital = study / "cohorts/ward", Hospital(study)
        flow = {"flow.notify": "custom-webhook/ward", "flow.tolerance": TOLERANCE}
        set_values({"train.pulsenet.epochs": EPOCHS, **flow}, study / "params.yaml")
        hospital.shell("git config user.name Ward && git config user.email ward@example.invalid")
        hospital.shell("dvc remote add --default store ../remote && git commit --all --message 'Set up the schedule'")
        try:
            hospital.start()
            hospital.make_block()
            play(hospital, ward)
        finally:
            hospital.kill()
    if MISSED:
        sys.exit(f"\n{len(MISSED)} expectations were not met.")
    print("\nEvery night ended as it should.")


if __name__ == "__main__":
    main()
