"""Simulate the clean and noisy pairs of DeepBeat's autoencoder."""

from pulsetrace.simulate.pretraining import PretrainingSettings, write_pretraining
from pulsetrace.stage import run_stage


def main() -> None:
    write_pretraining(PretrainingSettings.read("simulate_pretraining"))


if __name__ == "__main__":
    run_stage(main)
