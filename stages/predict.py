"""Predict every evaluated set with one model."""

from pulsetrace.detectors.predicting import PredictSettings, predict_sets
from pulsetrace.detectors.saved import MODELS, SHIPPED
from pulsetrace.stage import run_stage
from pulsetrace.study.plan import SHIPPED_NAME


def main(name: str) -> None:
    predict_sets(SHIPPED if name == SHIPPED_NAME else MODELS / name, name, PredictSettings.read("predict"))


if __name__ == "__main__":
    run_stage(main)
