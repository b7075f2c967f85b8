"""Atrial fibrillation detection from photoplethysmography: `pulsetrace.predict(ppg, fs_hz)`."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that stages and `pulsetrace --help` do not pay for torch.
    if name == "predict":
        return import_module("pulsetrace.screening.api").predict
    raise AttributeError(f"module 'pulsetrace' has no attribute {name!r}")
