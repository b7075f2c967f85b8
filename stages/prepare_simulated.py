"""Cut a simulated cohort into windows."""

from pathlib import Path

from pulsetrace.settings import read_param
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.simulate.prepare import prepare_simulated
from pulsetrace.stage import run_stage
from pulsetrace.store.windows import STORES


def main(name: str) -> None:
    stride_s = read_param(f"simulate.{name}.stride_s")
    prepare_simulated(Path("data/raw") / name, STORES / name, PrepareSettings.read("prepare"), stride_s)


if __name__ == "__main__":
    run_stage(main)
