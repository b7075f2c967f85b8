"""`pulsetrace score`, whole with its imports: PULSETRACE_MIRROR=DIR python -m benchmarks.score

The open cohorts are scored first with an empty cache and then with a full one. The manifests are simulated.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import measure
from pulsetrace.deploy.hardware import hardware

FS_HZ = 64
TRIVIAL = "def predict(windows):\n    return windows.mean(axis=1)\n"
CALL = "import pulsetrace, trivial; result = pulsetrace.score(trivial.predict); result.table; result.comparisons"


def write_cohort(folder: Path, hours: int) -> Path:
    """A subject for each hour. Every other one has irregular beats."""
    folder.mkdir()
    rng, time_s = np.random.default_rng(0), np.arange(3600 * FS_HZ) / FS_HZ
    for subject in range(hours):
        beats_s = np.cumsum(rng.normal(0.8, 0.2 if subject % 2 else 0.02, 6000).clip(0.35))
        phase = np.interp(time_s, np.r_[0, beats_s], np.arange(6001))
        ppg = np.sin(np.pi * phase) ** 4 + rng.normal(0, 0.02, len(phase))
        pd.DataFrame({"ppg": ppg.round(4)}).to_csv(folder / f"{subject}.csv", index=False)
    rows = "".join(f"{subject}.csv,p{subject},{subject % 2},{FS_HZ}\n" for subject in range(hours))
    (folder / "manifest.csv").write_text(f"file,subject,label,rate\n{rows}")
    return folder / "manifest.csv"


def main() -> None:
    command, results = [sys.executable, "-m", "pulsetrace", "score"], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "trivial.py").write_text(TRIVIAL)
        runs: dict[str, list[str]] = {
            "a trivial function, empty cache, with the page": [*command, "trivial:predict"],
            "a trivial function, full cache, with the page": [*command, "trivial:predict"],
            "a trivial function, full cache, from Python": [sys.executable, "-c", CALL],
        }
        for hours in (12, 120):
            runs[f"every baseline on {hours} h"] = [*command, "--on", str(write_cohort(folder / f"ward{hours}", hours))]
        for title, words in runs.items():
            results.append(f"{title}: {measure(words, folder, {'PULSETRACE_CACHE': str(folder / 'cache')})}")
    print(hardware(), *results, sep="\n")


if __name__ == "__main__":
    main()
