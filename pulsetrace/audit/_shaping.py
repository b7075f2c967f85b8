"""Find which of the settings that DVC records for a stage really affected its output.

DVC records whole sections of params.yaml. For example, it lists `prepare` for the Stanford data, which is not filtered.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pulsetrace.audit.usage import Usage

_HOW_TO_DOWNLOAD = ("timeout_s", "retries", "connections")
_HOW_TO_DEAL = ("validation_share", "test_share", "seed", "folds")


def shaping_params(usage: Usage, stage: str) -> dict[str, Any]:
    """Return a stage's recorded params by dotted key, without the keys that are known to have had no effect."""
    params = usage.snapshot.params(stage)
    idle = set(_idle_keys(usage, stage, params))
    return {key: value for key, value in params.items() if key not in idle}


def _idle_keys(usage: Usage, stage: str, params: Mapping[str, Any]) -> Iterator[str]:
    outs = [out["path"] for out in usage.snapshot.stages[stage].get("outs", ())]
    store = next((out for out in outs if out.startswith("data/windows/")), None)
    for key in params:
        section, _, name = key.rpartition(".")
        if section in ("prepare", "ingest") and store:
            # A store records the settings that it was made with.
            idle = name not in usage.describe(store).get("settings", {name})
        elif name == "test_share" and any("folds" in usage.describe(out) for out in outs):
            idle = True
        elif section == "split" and name in _HOW_TO_DEAL and "data/split" in outs:
            # A published split, and that of a hybrid cohort, are fixed.
            idle = params.get("split.method", "seeded") != "seeded" or bool(usage.describe("data/split").get("people"))
        elif section.startswith("fetch."):
            idle = name in _HOW_TO_DOWNLOAD
        elif name == "seed":
            idle = bool(params.get(f"{section}.seeds"))
        elif name == "plateau_epochs":
            idle = params.get(f"{section}.schedule", "plateau") != "plateau"
        else:
            idle = False
        if idle:
            yield key
