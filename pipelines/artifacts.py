"""Show a run's results in the Prefect UI."""

import json
import re
from collections.abc import Mapping
from typing import Any

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from pipelines.dispatch import Outcome
from pulsetrace.reporting.paths import METRICS, TABLES

KEY_METRICS = ("sensitivity", "specificity", "f1", "auc", "mcc", "coverage")


def publish_stages(outcomes: Mapping[str, Outcome]) -> None:
    rows = [
        {"stage": name, "outcome": outcome.kind, "cores": outcome.cores, "seconds": round(outcome.seconds, 1)}
        for name, outcome in outcomes.items()
    ]
    create_table_artifact(rows, key="stages", description="What each stage did in this run")


def publish_results() -> None:
    for path in sorted(TABLES.glob("*.md")):
        key = re.sub(r"[^a-z0-9]+", "-", path.stem.lower())  # all that Prefect allows in a key
        create_markdown_artifact(path.read_text(encoding="utf-8"), key=key, description=path.as_posix())
    if METRICS.is_file() and (rows := _metric_rows(json.loads(METRICS.read_bytes()))):
        create_table_artifact(rows, key="key-metrics", description=f"From {METRICS.as_posix()}")


def _metric_rows(metrics: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {"table": table, "model": model, "condition": condition} | {name: values.get(name) for name in KEY_METRICS}
        for table, models in metrics.items()
        for model, conditions in models.items()
        for condition, values in conditions.items()
        if values.keys() & KEY_METRICS
    ]
