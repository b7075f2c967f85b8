"""What an artifact records about its making."""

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
    """Python, and each library that can move a result and that this process has loaded."""
    loaded = {name: metadata.version(name) for module, name in _DISTRIBUTIONS.items() if module in sys.modules}
    return {"python": platform.python_version(), **loaded}


def data_kind(facts: Mapping[str, Any]) -> str:
    """Of a store, a split, a set, or what a model was trained on."""
    return "partly simulated" if facts.get("partly_simulated") else "simulated" if facts["simulated"] else "real"


def _changed_settings(
    ours: Mapping[str, Any], paper: Mapping[str, Any], prefix: str = ""
) -> dict[str, tuple[Any, Any]]:
    """Our value and the paper's, for each setting that both have and in which they differ."""
    return {prefix + key: (ours[key], value) for key, value in paper.items() if ours.get(key, value) != value}
