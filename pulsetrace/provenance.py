"""Facts that an output records about how it was made."""

import platform
import sys
from collections.abc import Mapping
from importlib import metadata
from typing import Any

_DISTRIBUTIONS = {
    "numpy": "numpy",
    "scipy": "scipy",
    "pandas": "pandas",
    "pyarrow": "pyarrow",
    "torch": "torch",
    "sklearn": "scikit-learn",
    "pywt": "PyWavelets",
    "wfdb": "wfdb",
    "matplotlib": "matplotlib",
    "umap": "umap-learn",
    "synapseclient": "synapseclient",
}


def library_versions() -> dict[str, str]:
    """Return the versions of Python and of each loaded library that can affect a result."""
    loaded = {name: metadata.version(name) for module, name in _DISTRIBUTIONS.items() if module in sys.modules}
    return {"python": platform.python_version(), **loaded}


def data_kind(facts: Mapping[str, Any]) -> str:
    """Return "real", "simulated" or "partly simulated" for a store, a split, a set or a model's training data."""
    return "partly simulated" if facts.get("partly_simulated") else "simulated" if facts["simulated"] else "real"


def _changed_settings(
    ours: Mapping[str, Any], paper: Mapping[str, Any], prefix: str = ""
) -> dict[str, tuple[Any, Any]]:
    """Map each setting that differs from the paper's to the pair (this study's value, the paper's value)."""
    return {prefix + key: (ours[key], value) for key, value in paper.items() if ours.get(key, value) != value}
