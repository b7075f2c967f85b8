"""`pulsetrace run` beside `dvc repro`, each in a fresh study: python -m benchmarks.run_vs_repro [PROFILE]

With --keep DIR the studies and their figures stay there, so that --only can run the halves at different times.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measure import measure
from pulsetrace.deploy.hardware import hardware
from pulsetrace.errors import user_errors
from pulsetrace.study.profiles import switch_profile
from pulsetrace.study.scaffold import create_study

COMMANDS = {"repro": ["dvc", "repro"], "run": ["pulsetrace", "run"]}
#: Both start a stage's command with $SHELL, so this one instrument times the stages of both.
TIMING_SHELL = """\
#!/usr/bin/env bash
started=$EPOCHREALTIME
/bin/sh "$@"
status=$?
echo "$DVC_STAGE ${started/,/.} ${EPOCHREALTIME/,/.}" >> "$STAGE_TIMES"
exit $status
"""


def time_half(folder: Path, half: str, profile: str) -> None:
    study, shell, times = folder / half, folder / "timing-shell", folder / f"{half}.times"
    create_study(study)
    switch_profile(profile, path=study / "params.yaml")
    shell.write_text(TIMING_SHELL)
    shell.chmod(0o755)
    times.write_text("")
    env = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SHELL": str(shell),
        "STAGE_TIMES": str(times),
        "PREFECT_API_URL": "",  # starting a server is part of the cost
        "NUMBA_CACHE_DIR": str(folder / f"{half}.numba"),  # so is compiling UMAP, for both halves alike
    }
    first, again = (measure(COMMANDS[half], study, env) for _ in range(2))
    rows = (line.split() for line in times.read_text().splitlines())
    figures = {
        "profile": profile,
        "wall_s": first.wall_s,
        "peak_mb": first.peak_mb,
        "no_op_s": again.wall_s,
        "stages_s": {row[0]: float(row[2]) - float(row[1]) for row in rows if len(row) == 3},  # bash 5 has the clock
    }
    (folder / f"{half}.json").write_text(json.dumps(figures, indent=2))


def report(folder: Path) -> bool:
    """Print the halves that have run. False if both have, and their dvc.lock files differ."""
    files = {half: folder / f"{half}.json" for half in COMMANDS}
    halves: dict[str, Any] = {half: json.loads(file.read_text()) for half, file in files.items() if file.is_file()}

    def row(title: str, values: list[str]) -> None:
        print(f"{title:<40}{''.join(f'{value:>16}' for value in values)}")

    print(hardware())
    row("", [" ".join(COMMANDS[half]) for half in halves])
    for stage in dict.fromkeys(stage for half in halves.values() for stage in half["stages_s"]):
        row(stage, [f"{half['stages_s'].get(stage, 0):.1f} s" for half in halves.values()])
    row("profile", [half["profile"] for half in halves.values()])
    row("sum of stages", [f"{sum(half['stages_s'].values()):.1f} s" for half in halves.values()])
    row("wall time", [f"{half['wall_s']:.1f} s" for half in halves.values()])
    row("with nothing to do", [f"{half['no_op_s']:.1f} s" for half in halves.values()])
    row("peak memory", [f"{half['peak_mb']:,.0f} MB" for half in halves.values()])
    if len(halves) < len(COMMANDS):
        return True
    same = len({(folder / half / "dvc.lock").read_bytes() for half in halves}) == 1
    print(f"speed-up: {halves['repro']['wall_s'] / halves['run']['wall_s']:.2f}")
    print(f"dvc.lock: {'the same bytes' if same else 'DIFFERENT'}")
    return same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profile", nargs="?", default="demo")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the studies in DIR/repro and DIR/run")
    parser.add_argument("--only", choices=COMMANDS, help="run one half")
    options = parser.parse_args()
    with user_errors(), tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        for half in [options.only] if options.only else COMMANDS:
            time_half(folder, half, options.profile)
        sys.exit(0 if report(folder) else 1)


if __name__ == "__main__":
    main()
