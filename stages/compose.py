"""Compose a hybrid cohort from real heartbeats, real wrists and simulation."""

from pulsetrace.settings import read_param
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.simulate.hybrid.cohort import compose
from pulsetrace.simulate.hybrid.settings import HybridSettings
from pulsetrace.stage import run_stage
from pulsetrace.store.listing import RAW
from pulsetrace.store.windows import STORES


def main(name: str) -> None:
    settings, prepare = HybridSettings.read(f"hybrid.{name}"), PrepareSettings.read("prepare")
    compose(RAW, read_param("cohorts.ingredients"), settings, prepare, STORES / name)


if __name__ == "__main__":
    run_stage(main)
