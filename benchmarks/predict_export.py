"""`pulsetrace predict` with torch and with an export: python -m benchmarks.predict_export [CHECKOUT]

Each whole command screens 20 minutes of PPG several times in turn, and the medians are shown. Given the CHECKOUT
of another release, the run with torch is that release's.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import measure
from benchmarks.predict_day import children_cpu_s, write_recording
from pulsetrace.deploy.hardware import hardware

ROUNDS = 7


def main(checkout: str | None = None) -> None:
    command = [sys.executable, "-m", "pulsetrace"]
    here = {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_recording(folder / "night.csv", "seconds", hours=1 / 3)
        measure([*command, "export"], folder, here)
        ways = {
            "torch": ([], {"PYTHONPATH": str(Path(checkout).resolve())} if checkout else here),
            "export": (["--model", "pulsenet.onnx"], here),
        }
        runs: dict[str, list[tuple[float, float]]] = {name: [] for name in ways}
        for _ in range(ROUNDS):
            for name, (options, env) in ways.items():
                before_s = children_cpu_s()
                peak_mb = measure([*command, "predict", "night.csv", *options], folder, env).peak_mb
                runs[name].append((children_cpu_s() - before_s, peak_mb))
    medians = {name: [statistics.median(column) for column in zip(*found, strict=True)] for name, found in runs.items()}
    for name, (cpu_s, peak_mb) in medians.items():
        shares = f"{cpu_s / medians['torch'][0]:.0%} of the time and {peak_mb / medians['torch'][1]:.0%} of the memory"
        print(f"{name}: {cpu_s:.2f} s of CPU and {peak_mb:.0f} MB, which is {shares}")
    print(f"on {hardware()}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
