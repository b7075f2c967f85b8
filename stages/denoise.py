"""Measure the autoencoder's reconstructions."""

from pulsetrace.evaluation.experiments.denoising import DenoiseSettings, write_denoising
from pulsetrace.stage import run_stage
from pulsetrace.store.partition import Partition


def main() -> None:
    write_denoising(Partition(), DenoiseSettings.read("denoise"))


if __name__ == "__main__":
    run_stage(main)
