"""Import one published model's weights into our own module."""

from dataclasses import asdict

from pulsetrace.detectors.bayesbeat.published import import_bayesbeat
from pulsetrace.detectors.deepbeat.published import import_deepbeat
from pulsetrace.detectors.saved import MODELS, save_model
from pulsetrace.stage import run_stage
from pulsetrace.store.listing import RAW, read_sources


def main(name: str) -> None:
    (source,) = read_sources(RAW / name)
    path = RAW / name / source.file
    detector = import_bayesbeat(path) if name == "bayesbeat_published" else import_deepbeat(path)
    trained_on = {
        "title": "Stanford DeepBeat data",
        "simulated": False,
        "published": True,
        "subjects": {},
    }
    save_model(detector, MODELS / name, trained_on, [], sources=[asdict(source)])


if __name__ == "__main__":
    run_stage(main)
