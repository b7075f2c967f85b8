"""`pulsetrace audit --diff`: which numbers moved, and what changed upstream of them."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from pulsetrace.audit._comparing.changes import Change as Change  # released under this module's name
from pulsetrace.audit._comparing.changes import changes_between
from pulsetrace.audit._comparing.summary import cause_sentences, figure_sentence, paired_sentences
from pulsetrace.audit._comparing.watched import MetricChange, on_same_people, recorded_change
from pulsetrace.audit.cells import table_cells
from pulsetrace.audit.lineage import FORMAT_VERSION, revision_facts
from pulsetrace.audit.snapshot import Snapshot, _NotInCache
from pulsetrace.audit.splits.moves import moves
from pulsetrace.audit.staleness import Staleness
from pulsetrace.audit.trace import trace
from pulsetrace.audit.usage import Result, Usage
from pulsetrace.audit.values import differences
from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting.paths import METRICS


def compare(before: Snapshot, after: Snapshot, path: str | None = None) -> dict[str, Any]:
    """Return what changed between two revisions, in the whole study or behind the result at `path`."""
    if not before.stages:
        raise PulsetraceError(f"{before.where} has no dvc.lock, so it records no result. Give a later revision.")
    old, new = Usage(before), Usage(after)
    stages = trace(new, path).stages if path else list({**after.graph.stages, **before.stages})
    numbers = list(_numbers(old, new))
    moved = {number["table"] for number in numbers}
    tables = {table.name: (usage, table) for usage in (old, new) for table in _tables(usage) if table.name in moved}
    behind = {name: set(trace(usage, table.files[0]).stages) for name, (usage, table) in tables.items()}
    if path:
        behind = {name: above for name, above in behind.items() if _bears_on(new, path, tables[name][1], above)}
        numbers = [number for number in numbers if number["table"] in behind or not tables]
    changes = changes_between(old, new, stages)
    for change in changes:
        change["upstream_of"] = [name for name, upstream in behind.items() if upstream & set(change["stages"])]
    outs = [{out: facts["md5"] for out, facts in side.outs.items()} for side in (before, after)]
    watched, sentences = _watched(before, after)
    return {
        "format_version": FORMAT_VERSION,
        "path": path,
        "before": revision_facts(before),
        "after": revision_facts(after),
        "summary": [*sentences, *cause_sentences(old, new, changes, named=True)],
        "watched": asdict(watched) if watched else None,
        "numbers": numbers,
        "subjects": list(moves(old, new, stages)),
        "changes": changes,
        "outputs": [out for out, *_ in differences(*outs) if not path or after.graph.producer(out) in stages],
        "stale_because": Staleness(after).reasons([name for name in stages if name in after.graph.stages]),
    }


def _watched(before: Snapshot, after: Snapshot) -> tuple[MetricChange | None, list[str]]:
    """Return and describe how `flow.watch_metric` moved, or else the main model's AUC. No model is run for this."""
    chosen = (after.written_params.get("flow") or {}).get("watch_metric")
    keys = [str(chosen), *(f"{table}.{after.main_model}.all.auc" for table in ("table5", "table4"))]
    try:
        if (key := next((key for key in keys if key in after.metrics), None)) is None:
            return None, []
        moved = recorded_change(before, after, key)
    except _NotInCache as error:
        return None, [f"The watched figure cannot be read: {error}"]
    try:
        moved = on_same_people(moved, before, after)
    except PulsetraceError as error:  # the rest of the answer needs no predictions
        return moved, [figure_sentence(moved), f"The runs cannot be scored on the same windows: {error}"]
    return moved, [figure_sentence(moved), *paired_sentences(moved)]


def _tables(usage: Usage) -> list[Result]:
    return [result for result in usage.results if result.files[0].endswith(".csv")]


def _bears_on(usage: Usage, path: str, table: Result, behind_table: set[str]) -> bool:
    """Whether `path` is the table, is made from it, or went into it."""
    if usage.result_at(path):
        return path in table.files
    found = trace(usage, path)
    return bool(behind_table & set(found.makers)) or usage.snapshot.graph.producer(table.files[0]) in found.stages


def _numbers(old: Usage, new: Usage) -> Iterator[dict[str, Any]]:
    """Yield the numbers that differ in each table's CSV or, in a study without tables, in metrics.json."""
    tables = {table.name: table.files[0] for table in (*_tables(old), *_tables(new))}
    for name, file in tables.items():
        was_text, text = (side.snapshot.read(file) or b"" for side in (old, new))
        if was_text != text:
            for cell, was, now in differences(table_cells(was_text.decode()), table_cells(text.decode())):
                if not all(isinstance(value, str | None) for value in (was, now)):
                    yield {"table": name, "cell": cell, "before": was, "after": now}
    if not tables:
        for key, was, now in differences(old.snapshot.metrics, new.snapshot.metrics):
            yield {"table": METRICS.name, "cell": key, "before": was, "after": now}
