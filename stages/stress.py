"""Simulate the stress test."""

from pathlib import Path

from pulsetrace.simulate.stress import StressSettings, write_stress_test
from pulsetrace.stage import run_stage


def main() -> None:
    write_stress_test(StressSettings.read("stress"), Path("data/stress"))


if __name__ == "__main__":
    run_stage(main)
