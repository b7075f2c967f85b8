"""A profile whole and with one model, each beside its estimate: python -m benchmarks.only_and_estimate [PROFILE...]

Each run is a first `dvc repro` in a new study. For `open`, name a folder with its downloads in PULSETRACE_MIRROR, since
the estimate leaves out the network. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from pulsetrace.deploy.hardware import hardware
from pulsetrace.study.profiles import switch_profile
from pulsetrace.study.scaffold import create_study

#: For each profile, the model to run alone, and the largest share of the whole run's time that this may take.
ALONE = {"smoke": ("bayesbeat", 1.0), "demo": ("bayesbeat", 1 / 4), "open": ("bayesbeat_published", 1 / 5)}
ESTIMATE_WITHIN_S, FACTOR = 120, 2
#: Without PYTHONPATH, so that a study runs its own copy of the code.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
ENVIRONMENT["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@dataclass(frozen=True)
class Taken:
    wall_s: float
    cpu_s: float


def run_stages(study: Path) -> dict[str, Taken]:
    """Run `dvc repro`. A stage's time lasts until the next one starts, so it includes DVC's own work."""
    names, marks = ["start-up"], [Taken(time.perf_counter(), 0)]
    command = [sys.executable, "-m", "dvc", "repro"]
    with psutil.Popen(command, cwd=study, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as dvc:
        for line in dvc.stdout:
            if started := re.match(r"Running stage '(.+)':", line):
                names.append(started[1])
                marks.append(Taken(time.perf_counter(), sum(dvc.cpu_times()[:4])))
        marks.append(Taken(time.perf_counter(), sum(dvc.cpu_times()[:4])))
        if dvc.wait():
            sys.exit(f"`dvc repro` failed in {study}")
    spans = zip(names, marks, marks[1:], strict=False)
    return {name: Taken(end.wall_s - start.wall_s, end.cpu_s - start.cpu_s) for name, start, end in spans}


def disk_bytes(study: Path) -> int:
    return sum(path.stat().st_size for path in study.rglob("*") if path.is_file())


def measure_run(study: Path, profile: str, only: list[str]) -> tuple[float, bool]:
    """Print a run beside its estimate. Returns its seconds, and whether the estimate met its targets."""
    create_study(study)
    switch_profile(profile, path=study / "params.yaml", only=only)
    command, started = [sys.executable, "-m", "pulsetrace", "estimate", "--format", "json"], time.perf_counter()
    estimate = json.loads(subprocess.check_output(command, cwd=study, env=ENVIRONMENT))
    estimate_s, bytes_before = time.perf_counter() - started, disk_bytes(study)
    stages = run_stages(study)
    wall_s, written = sum(taken.wall_s for taken in stages.values()), disk_bytes(study) - bytes_before

    print(f"\n{profile}, {f'only {only[0]}' if only else 'whole'}\n{'':42}{'estimate':>10}{'wall':>10}{'CPU':>10}")
    for name, taken in stages.items():
        expected_s = (estimate["stages"].get(name) or {}).get("seconds", 0)
        print(f"{name:42}{expected_s:10.1f}{taken.wall_s:10.1f}{taken.cpu_s:10.1f}")
    ratios = estimate["seconds"] / wall_s, estimate["disk_bytes"] / written
    print(f"It took {wall_s:,.0f} s and {written / 1e6:,.0f} MB.")
    print(
        f"The estimate took {estimate_s:.0f} s, and gave {ratios[0]:.2f} times the time and {ratios[1]:.2f} the disk."
    )
    return wall_s, estimate_s < ESTIMATE_WITHIN_S and all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", nargs="*", default=["demo", "open"], help=f"of {', '.join(ALONE)}")
    parser.add_argument("--keep", type=Path, help="a new folder in which the finished studies stay")
    options, met = parser.parse_args(), True
    if unknown := set(options.profiles) - ALONE.keys():
        parser.error(f"{unknown.pop()} is not one of {', '.join(ALONE)}")
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        for profile in options.profiles:
            model, most = ALONE[profile]
            alone_s, alone_met = measure_run(folder / f"{profile}-only", profile, [model])
            whole_s, whole_met = measure_run(folder / profile, profile, [])
            print(f"\n{profile}: only {model} takes {alone_s / whole_s:.2f} of the whole, and may take {most:.2f}.")
            met = met and alone_met and whole_met and alone_s <= most * whole_s
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
