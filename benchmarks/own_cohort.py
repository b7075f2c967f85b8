"""Time the first run of a one-cohort study, with five folds and with none: python -m benchmarks.own_cohort DATA

DATA is a mirror of the open cohorts. The cohort is the 35 patients of MIMIC PERform AF, and the study is what
`pulsetrace init --cohort` writes. Compare the times with that of `demo` on the same machine.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

from benchmarks.only_and_estimate import ENVIRONMENT, run_stages
from pulsetrace.deploy.hardware import hardware
from pulsetrace.study.profiles import set_values


def write_manifest(data: Path, manifest: Path) -> None:
    headers = sorted(data.absolute().rglob("mimic_perform_*.hea"))
    rows = [f"{header},{header.stem},{'non_af' if 'non_af' in header.name else 'af'}\n" for header in headers]
    manifest.write_text("file,subject,label\n" + "".join(rows), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        write_manifest(data, manifest := Path(scratch, "ward.csv"))
        for folds in (5, None):
            study = Path(scratch, f"folds-{folds}")
            subprocess.run(["pulsetrace", "init", study, "--cohort", manifest], env=ENVIRONMENT, check=True)
            set_values({"split.folds": folds}, study / "params.yaml")
            stages = run_stages(study).values()
            wall_s, cpu_s = sum(it.wall_s for it in stages), sum(it.cpu_s for it in stages)
            print(f"{folds or 'No'} folds: {wall_s:.0f} s, and {cpu_s:.0f} s of processor time", flush=True)


if __name__ == "__main__":
    main()
