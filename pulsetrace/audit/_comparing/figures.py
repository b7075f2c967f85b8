"""Helpers for one metric of reports/metrics.json: whether it is a number, how to show it, and which way is worse."""

import math
from collections.abc import Mapping
from typing import Any

from pulsetrace.errors import did_you_mean
from pulsetrace.reporting.paths import METRICS


def number(value: Any) -> float | None:
    """Return `value` if it is a number other than NaN, and otherwise None."""
    return value if isinstance(value, int | float) and not math.isnan(value) else None


def shown(value: float | None) -> str:
    return "undefined" if value is None else f"{round(value, 3):zg}"


def worsening(key: str, before: float, after: float) -> float:
    """Return by how much a metric got worse: its fall or, for false alarms and errors, its rise.

    A bias has a sign, and gets worse as it moves away from 0 in either direction.
    """
    metric = key.rpartition(".")[2]
    if metric.endswith("_bias"):
        before, after = abs(before), abs(after)
    rises = metric.startswith("false_") or metric.endswith(("_error", "_bias"))
    # Rounded, since in floating point 0.9 - 0.88 is more than 0.02.
    return round(after - before if rises else before - after, 12)


def unwatchable(key: str, metrics: Mapping[str, Any]) -> list[str]:
    """Return a list with one error message if `key` names no number in `metrics`, and otherwise an empty list."""
    if key not in metrics:
        hint = did_you_mean(key, metrics, "Give a dotted key of that file, or null.")
        return [f"params.yaml: flow.watch_metric is '{key}', which {METRICS} does not have. {hint}"]
    if number(metrics[key]) is None:
        return [
            f"{key} is {metrics[key]!r} in {METRICS}, and no number to watch. If its people all have one rhythm, "
            "watch the sensitivity or the specificity."
        ]
    return []
