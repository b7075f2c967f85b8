"""Download one published model into data/raw."""

from pulsetrace.detectors.published import WEIGHTS, fetch_weights
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.stage import run_stage
from pulsetrace.store.listing import RAW


def main(name: str) -> None:
    if name not in WEIGHTS:
        raise PulsetraceError(f"params.yaml: published: unknown model '{name}'. {did_you_mean(name, WEIGHTS)}")
    fetch_weights(WEIGHTS[name], RAW / name)


if __name__ == "__main__":
    run_stage(main)
