"""Convert the downloaded weights of a published model into a pulsetrace model folder."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pulsetrace.detectors.base import Detector
from pulsetrace.detectors.bayesbeat.published import import_bayesbeat
from pulsetrace.detectors.deepbeat.published import import_deepbeat
from pulsetrace.detectors.densenet import import_densenet
from pulsetrace.detectors.saved import save_model
from pulsetrace.store.listing import _checked_sources

#: For each published model, the function that reads its file, and the data that its authors trained it on.
IMPORTERS: dict[str, tuple[Callable[[Path], Detector[Any]], str]] = {
    "bayesbeat_published": (import_bayesbeat, "Stanford DeepBeat data"),
    "deepbeat_published": (import_deepbeat, "Stanford DeepBeat data"),
    "densenet_published": (import_densenet, "Pulsewatch smartwatch data"),
}


def import_weights(name: str, raw: Path, folder: Path) -> None:
    (source,), (read, data) = _checked_sources(raw), IMPORTERS[name]
    trained_on = {"title": data, "simulated": False, "published": True, "subjects": {}}
    save_model(read(raw / source.file), folder, trained_on, [], sources=[asdict(source)])
