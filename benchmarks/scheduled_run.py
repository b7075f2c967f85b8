"""What a scheduled run costs with nothing new, and with ten new recordings: python -m benchmarks.scheduled_run

The recordings are simulated. Each study is `pulsetrace init --cohort`, with a remote in a folder. An earlier release
has no such study, so its own is cut down to the stages from the manifest to rmssd's predictions, which favours it.
"""

import argparse
import io
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from pipelines.server import configure, prefect_server
from pulsetrace.deploy.hardware import hardware
from pulsetrace.simulate.cohort import CohortSettings, simulate_subject, subject_rhythms
from pulsetrace.simulate.rhythms import is_af
from pulsetrace.study.git import git_bytes

ROOT = Path(__file__).resolve().parents[1]
SIZES, NEW, RELEASE = (35, 350), 10, "15c2292"
MOST_RATIO = 1.2
COHORT = CohortSettings(site="finger", subjects=2 * max(SIZES), minutes=2, channels=1, fs_hz=64, poor_share=0.1)
RELEASED_STAGES = (
    "check",
    "simulate",
    "prepare_simulated",
    "prepare_own",
    "stress",
    "split",
    "select",
    "train",
    "predict",
)
ENV = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PREFECT_API_URL": ""}
PULSETRACE = (sys.executable, "-m", "pulsetrace")


def add_recordings(folder: Path, numbers: range, prefix: str = "") -> None:
    """Write them to `folder`/`prefix`, and list them in its manifest.csv."""
    rhythms = [name for name in subject_rhythms(COHORT) if "paroxysmal" not in name]
    (folder / prefix).mkdir(parents=True, exist_ok=True)
    manifest = folder / "manifest.csv"
    with manifest.open("a") as rows:
        rows.write("" if rows.tell() else "file,subject,label\n")
        for number in numbers:
            ppg = simulate_subject(COHORT, number, rhythms[number])["ppg_a"]
            file = f"{prefix}p{number:03}.csv"
            pd.DataFrame({"time_s": np.arange(len(ppg)) / COHORT.fs_hz, "ppg": ppg}).to_csv(folder / file, index=False)
            rows.write(f"{file},p{number:03},{'af' if is_af(rhythms[number]) else 'non_af'}\n")


def run(folder: Path, *command: str | Path, check: bool = True, **env: str) -> tuple[float, float, int]:
    """The wall time, the processor time and the exit status."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=os.environ | ENV | env, capture_output=True, text=True)
    wall_s, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        print(done.stderr[-2000:], file=sys.stderr)
    if check:
        done.check_returncode()
    return wall_s, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.returncode


def night(study: Path, *, check: bool = True, **env: str) -> tuple[float, float, int]:
    return run(study, *PULSETRACE, "run", "--refresh", check=check, **env)


def make_study(study: Path, size: int, models: Sequence[str]) -> None:
    source = study.with_name(f"{study.name}-source") / "ward"
    add_recordings(source, range(size), "recordings/")
    chosen = [word for model in models for word in ("--model", model)]
    run(ROOT, *PULSETRACE, "init", study, "--cohort", source / "manifest.csv", *chosen)
    run(study, "dvc", "remote", "add", "--local", "--default", "store", f"{study}-remote")
    night(study)


def make_released_study(study: Path, size: int) -> None:
    code = study.with_name(f"{study.name}-code")
    with tarfile.open(fileobj=io.BytesIO(git_bytes(ROOT, "archive", RELEASE))) as archive:
        archive.extractall(code, filter="data")
    run(code, *PULSETRACE, "init", study)
    run(study, *PULSETRACE, "profile", "smoke")
    graph, params = (yaml.safe_load((study / name).read_text()) for name in ("dvc.yaml", "params.yaml"))
    ward = {"manifest": "cohorts/ward/manifest.csv", "folder": "cohorts/ward"}
    params["cohorts"] |= {"simulated": ["wrist"], "external": "ward", "own": {"ward": ward}}
    params["train"] = {"rmssd": params["train"]["rmssd"]}
    params["predict"]["train_set_of"], params["explain"]["models"] = ["rmssd"], []
    params["tables"]["main_model"], params["flow"]["watch_metric"] = "rmssd", None
    (study / "params.yaml").write_text(yaml.safe_dump(params))
    (study / "dvc.yaml").write_text(yaml.safe_dump({"stages": {it: graph["stages"][it] for it in RELEASED_STAGES}}))
    add_recordings(study / "cohorts/ward", range(size), "recordings/")
    night(study)


@contextmanager
def running_server(folder: Path) -> Iterator[str]:
    """The address of a server that is up already, as under `pulsetrace schedule` or a worker."""
    before = dict(os.environ)
    os.environ["PREFECT_API_URL"] = ""
    with chdir(folder):
        configure()
        with prefect_server(None, temporary=True) as wait:
            wait()
            address = os.environ["PREFECT_API_URL"]
            os.environ.pop("PREFECT_HOME")
            yield address
    os.environ.clear()
    os.environ.update(before)


def quiet_nights(studies: dict[str, Path], rounds: int, **env: str) -> None:
    """The studies take turns, so that a busy spell of the machine falls on all."""
    times = [{name: night(study, check=True, **env) for name, study in studies.items()} for _ in range(rounds)]
    walls = {name: statistics.median(it[name][0] for it in times) for name in studies}
    for name, wall_s in walls.items():
        print(f"  {name:<16}{wall_s:6.1f} s, {statistics.median(it[name][1] for it in times):5.1f} s of processor time")
    small, large, released = walls.values()
    print(f"  {SIZES[1]} against {SIZES[0]}: {large / small:.2f} times (at most {MOST_RATIO})")
    print(f"  against {RELEASE}: {large / released:.2f} times (at most 1)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", default=[], help="as for `init`; rmssd makes a cheap study")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the studies in DIR, or use those there")
    parser.add_argument("--quiet-only", action="store_true", help="add no recordings, so that DIR can be used again")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        ours = {size: folder / f"study-{size}" for size in SIZES}
        for size, study in ours.items():
            if not study.exists():
                make_study(study, size, options.model)
        if not (released := folder / "released").exists():
            make_released_study(released, max(SIZES))
        studies = {str(size): study for size, study in ours.items()} | {f"{max(SIZES)}, {RELEASE}": released}
        print(f"{hardware()}\nNothing new, `pulsetrace run --refresh` alone (median of {options.rounds}):")
        quiet_nights(studies, options.rounds)
        print("Nothing new, with a server that is running:")
        with running_server(folder) as address:
            quiet_nights(studies, options.rounds, PREFECT_API_URL=address)
        for size, study in () if options.quiet_only else ours.items():
            add_recordings(study / "cohorts/ward", range(size, size + NEW), "recordings/")
            wall_s, cpu_s, status = night(study, check=False)  # the guard may find the new model worse
            print(f"{NEW} new beside {size}: {wall_s:.0f} s, {cpu_s:.0f} s of processor time, exit status {status}")


if __name__ == "__main__":
    main()
