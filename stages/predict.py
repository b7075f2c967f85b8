"""Predict every evaluated set with one model."""

from pulsetrace.detectors.saved import MODELS
from pulsetrace.model.predicting import PredictSettings, predict_sets
from pulsetrace.stage import run_stage
from pulsetrace.store.plan import stage_fingerprint


def main(name: str) -> None:
    predict_sets(MODELS / name, name, PredictSettings.read("predict"), stage_fingerprint(f"predict@{name}"))


if __name__ == "__main__":
    run_stage(main)
