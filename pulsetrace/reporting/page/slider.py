"""Compute the data for the report's threshold slider, so that the page's script computes no metrics itself."""

from collections.abc import Sequence
from typing import Any

from pulsetrace.evaluation.conditions import plain
from pulsetrace.evaluation.curves import threshold_curve
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.scores import BAYESBEAT_COLUMNS
from pulsetrace.reporting.tabulation.table import COUNT, Column, number

SLIDER_COLUMNS = (*BAYESBEAT_COLUMNS, Column("windows", "Windows kept", COUNT))


def slider_data(results: Results, main_model: str, thresholds: Sequence[float]) -> dict[str, Any] | None:
    """Return the scores at each stop of the slider, or None if no model has an uncertainty.

    The stops include each of `thresholds`, and the slider starts at the first of them.
    """
    sets = [*results.externals, *(name for name in ("test", "validation") if name in results.sets)]
    models, stops = [], []
    for model in dict.fromkeys([main_model, *results.models]):
        shown = []
        for name in (name for name in sets if model in results.on(name, "uncertainty")):
            curve = threshold_curve(results.table(model, name), thresholds)
            stops = curve["threshold"].tolist()
            values = {part.key: [number(value, part.style) for value in curve[part.key]] for part in SLIDER_COLUMNS}
            note = " ".join([*results.data_notes([name]), *results.model_notes([model])])
            shown.append({"id": name, "title": results.set_name(name), "note": note, "values": values})
        if shown:
            models.append({"id": model, "title": results.label(model), "sets": shown})
    if not models:
        return None
    start = stops.index(thresholds[0]) if thresholds else len(stops) - 1
    return {"thresholds": [plain(stop) for stop in stops], "start": start, "models": models}
