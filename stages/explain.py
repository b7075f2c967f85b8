"""Compute the examples, saliency and embedding of one model."""

from pulsetrace.detectors.saved import MODELS
from pulsetrace.evaluation.experiments.explain import ExplainSettings, write_explanation
from pulsetrace.evaluation.experiments.folder import EXPERIMENTS
from pulsetrace.stage import run_stage


def main(name: str) -> None:
    write_explanation(MODELS / name, ExplainSettings.read("explain"), EXPERIMENTS / f"explain_{name}")


if __name__ == "__main__":
    run_stage(main)
