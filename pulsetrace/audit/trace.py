"""Trace a path back to the stages and the data behind it."""

import os
from dataclasses import dataclass
from pathlib import Path

from pulsetrace.audit.usage import Result, Usage, Use
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.graph import within


@dataclass(frozen=True)
class Trace:
    path: str
    title: str
    makers: list[str]  # the stages that write the path itself
    stages: list[str]  # those and all behind them, in the graph's order
    uses: list[Use]


def study_path(root: Path, given: Path) -> str:
    """Turn a path relative to the working folder into DVC's path in the study. A link to the cache is not followed."""
    absolute = Path(os.path.normpath(Path.cwd() / given))
    for candidate in (absolute, absolute.parent.resolve() / absolute.name):
        if candidate.is_relative_to(root):
            return candidate.relative_to(root).as_posix()
    raise PulsetraceError(f"{given} is outside the study {root}. Give a result such as reports/tables/table5.csv.")


def trace(usage: Usage, path: str) -> Trace:
    graph = usage.snapshot.graph
    outs = _outputs_at(usage, path)
    makers = list(dict.fromkeys(filter(None, map(graph.producer, outs))))
    if result := usage.result_at(path):
        behind, uses = {*makers, *_stages_behind(usage, result)}, usage.of_result(result)
    else:
        behind = set(makers).union(*map(graph.upstream, makers))
        uses = list(dict.fromkeys(use for out in outs for use in usage.of_output(out)))
    return Trace(path, result.title if result else "", makers, [name for name in graph.stages if name in behind], uses)


def _stages_behind(usage: Usage, result: Result) -> list[str]:
    """The stages that made what a result shows, in the graph's order."""
    graph = usage.snapshot.graph
    heads = list(filter(None, map(graph.producer, result.folders)))
    behind = set(heads).union(*map(graph.upstream, heads))
    # `select` lists every cohort's windows, but a cohort that the result does not use is no part of its lineage.
    used = {graph.producer(use.store) for use in usage.of_result(result)}
    for stage in filter(None, {graph.producer(store) for store in usage.stores()} - used):
        raw = [parent for parent in graph.parents(stage) if graph.stages[parent].outs[0].startswith("data/raw/")]
        behind -= {stage, *raw}
    return [name for name in graph.stages if name in behind]


def _outputs_at(usage: Usage, path: str) -> list[str]:
    snapshot = usage.snapshot
    if out := snapshot.output_of(path):
        files = snapshot.files(out)
        if files is not None and path != out and not any(within(file, path) for file in files):
            raise PulsetraceError(f"{path} is not in {out}, as {snapshot.where} records it. {_hint(path, list(files))}")
        return [out]
    if outs := [out for out in snapshot.outs if path == "." or within(out, path)]:
        return outs
    if stages := snapshot.graph.producers(path):
        remedy = "Run `dvc repro`." if snapshot.commit is None else "Give a revision whose dvc.lock has it."
        raise PulsetraceError(f"{path} has not been made in {snapshot.where}: dvc.lock lacks {stages[0]}. {remedy}")
    known = [out for stage in snapshot.graph.stages.values() for out in stage.outs]
    raise PulsetraceError(f"no stage writes {path}. For what a raw file went into, use --source. {_hint(path, known)}")


def _hint(path: str, known: list[str]) -> str:
    return did_you_mean(path, known, f"Give a result such as {known[-1]}.") if known else ""
