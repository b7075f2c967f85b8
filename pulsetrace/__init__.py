"""Atrial fibrillation detection from photoplethysmography. `__all__` is the public API."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from pulsetrace.compat import OldAddresses
from pulsetrace.errors import PulsetraceError

__all__ = ["PulsetraceError", "Recording", "Screening", "predict", "read_recording"]

#: Each is imported on first use, so that stages and `pulsetrace --help` do not wait for torch.
LAZY_NAMES = {
    "Recording": "pulsetrace.store.recording",
    "Screening": "pulsetrace.screening.result",
    "predict": "pulsetrace.screening.api",
    "read_recording": "pulsetrace.recordings.reading",
}

if TYPE_CHECKING:
    from pulsetrace.recordings.reading import read_recording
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
