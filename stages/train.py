"""Train one entry of `train` in params.yaml."""

from pulsetrace._launcher import use_launcher
from pulsetrace.detectors.fitting import fit_model
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import TRAINED
from pulsetrace.settings import read_param
from pulsetrace.stage import run_stage
from pulsetrace.store.plan import stage_fingerprint


def main(name: str) -> None:
    key = f"train.{name}"
    fit_model(make_detector(read_param(key), key), name, stage_fingerprint(f"train@{name}"), parent=TRAINED)


if __name__ == "__main__":
    use_launcher("stages.train")
    run_stage(main)
