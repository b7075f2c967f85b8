"""Atrial fibrillation detection from photoplethysmography. `__all__` is the public API."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from pulsetrace.compat import OldAddresses
from pulsetrace.errors import PulsetraceError

__all__ = [
    "Cohort",
    "Model",
    "PulsetraceError",
    "Recording",
    "Scores",
    "Screening",
    "load_cohort",
    "load_model",
    "predict",
    "read_recording",
    "score",
]

#: Each is imported on first use, so that stages and `pulsetrace --help` do not wait for torch.
LAZY_NAMES = {
    "Cohort": "pulsetrace.scoring.cohorts",
    "Model": "pulsetrace.model._opening",
    "Recording": "pulsetrace.store.recording",
    "Scores": "pulsetrace.scoring.scores",
    "Screening": "pulsetrace.screening.result",
    "load_cohort": "pulsetrace.scoring.cohorts",
    "load_model": "pulsetrace.scoring.models",
    "predict": "pulsetrace.screening.api",
    "read_recording": "pulsetrace.recordings.reading",
    "score": "pulsetrace.scoring.api",
}

if TYPE_CHECKING:
    from pulsetrace.model._opening import Model
    from pulsetrace.recordings.reading import read_recording
    from pulsetrace.scoring.api import score
    from pulsetrace.scoring.cohorts import Cohort, load_cohort
    from pulsetrace.scoring.models import load_model
    from pulsetrace.scoring.scores import Scores
    from pulsetrace.screening.api import predict
    from pulsetrace.screening.result import Screening
    from pulsetrace.store.recording import Recording
else:

    def __getattr__(name: str) -> object:
        if name not in LAZY_NAMES:
            raise AttributeError(f"module 'pulsetrace' has no attribute {name!r}")
        return getattr(import_module(LAZY_NAMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


sys.meta_path.insert(0, OldAddresses())
