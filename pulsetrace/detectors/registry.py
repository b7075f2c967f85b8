"""The registry of detectors, by module name. A module is imported only when its detector is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pulsetrace.errors import PulsetraceError, did_you_mean

if TYPE_CHECKING:
    from pulsetrace.detectors.base import Detector, DetectorSettings

DETECTORS = {
    "bayesbeat": "BayesBeat",
    "deepbeat": "DeepBeat",
    "denoised_dnn": "DenoisedDnn",
    "petrenas": "Petrenas",
    "pulsenet": "PulseNet",
    "random_forest": "RandomForest",
    "resnext": "ResNeXt",
    "rmssd": "Rmssd",
    "wavelet_cnn": "WaveletCnn",
}
#: Models that come already trained, and so cannot be used in an entry under `train`.
IMPORTED = {"densenet": "DenseNet", "foreign": "Foreign"}


def class_name(name: str) -> str:
    if name not in DETECTORS and name not in IMPORTED:
        raise PulsetraceError(f"there is no detector '{name}'. {did_you_mean(name, DETECTORS)}")
    return (DETECTORS | IMPORTED)[name]


def detector_class(name: str) -> "type[Detector[Any]]":
    kind = class_name(name)
    return getattr(import_module(f"pulsetrace.detectors.{name}"), kind)


def read_entry(entry: dict[str, Any], key: str = "") -> "tuple[type[Detector[Any]], DetectorSettings]":
    """The class and settings of an entry under `train` in params.yaml, found at the dotted `key`."""
    try:
        kind = detector_class(str(entry.get("detector")))
    except PulsetraceError as error:
        raise PulsetraceError(f"{key}.detector: {error}" if key else str(error)) from None
    return kind, kind.Settings.parse(entry, key)


def make_detector(entry: dict[str, Any], key: str = "") -> "Detector[Any]":
    """Build an untrained detector from an entry under `train` in params.yaml, found at the dotted `key`."""
    kind, settings = read_entry(entry, key)
    return kind(settings)
