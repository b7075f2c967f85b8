"""`pulsetrace audit PATH`: the data, models, stages, params and code behind a result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from pulsetrace.audit._shaping import shaping_params
from pulsetrace.audit.runs import list_runs
from pulsetrace.audit.snapshot import CHECK, Snapshot
from pulsetrace.audit.staleness import Staleness, detector_code
from pulsetrace.audit.trace import Trace, trace
from pulsetrace.audit.usage import MODEL_FOLDERS, Usage, Use

FORMAT_VERSION = 1
_CODE = ("pulsetrace/", "stages/", "pipelines/")


def is_code(path: str) -> bool:
    return path.endswith(".py") or path.startswith(_CODE)


def stage_code(snapshot: Snapshot, stage: str) -> dict[str, str]:
    """Return the hash of each source file behind a stage, as `algorithm:digest`."""
    planned = {path: it if ":" in it else f"sha256:{it}" for path, it in detector_code(snapshot, stage).items()}
    return planned | {path: f"md5:{digest}" for path, digest in snapshot.deps(stage).items() if is_code(path)}


def stage_libraries(usage: Usage, stage: str) -> dict[str, str]:
    described = (usage.describe(out) for out in usage.snapshot.graph.stages[stage].outs)
    return {name: version for facts in described for name, version in facts.get("libraries", {}).items()}


def revision_facts(snapshot: Snapshot) -> dict[str, Any]:
    runs = list_runs(snapshot.root) if snapshot.commit else []
    run = next((run for run in runs if run.commit == snapshot.commit), None)
    return {"commit": snapshot.commit, "run": asdict(run) if run else None, "experiment": snapshot.experiment}


def lineage(snapshot: Snapshot, path: str) -> dict[str, Any]:
    """Return the lineage of the result at `path`, in the form that `pulsetrace audit --format json` prints."""
    return _lineage(snapshot, path, Staleness(snapshot).reasons)


def _lineage(snapshot: Snapshot, path: str, stale: Callable[[Sequence[str]], list[dict[str, Any]]]) -> dict[str, Any]:
    """Build the lineage. `stale` takes the names of stages, and returns the reasons why any of them are out of date."""
    usage = Usage(snapshot)
    found = trace(usage, path)
    reasons = stale(found.stages)
    stages = [name for name in found.stages if name in snapshot.stages]
    return {
        "format_version": FORMAT_VERSION,
        "path": path,
        "title": found.title,
        "md5": _recorded_md5(snapshot, path),
        "revision": revision_facts(snapshot),
        "stale": bool(reasons),
        "stale_because": reasons,
        "stages": [_stage(usage, name) for name in stages],
        "models": list(_models(usage, found)),
        "data": [_data(usage, store, found.uses) for store in dict.fromkeys(use.store for use in found.uses)],
    }


def _recorded_md5(snapshot: Snapshot, path: str) -> str | None:
    if path in snapshot.outs:
        return snapshot.outs[path]["md5"]
    out = snapshot.output_of(path)
    return (snapshot.files(out) or {}).get(path) if out else None


def _stage(usage: Usage, name: str) -> dict[str, Any]:
    snapshot = usage.snapshot
    entry = snapshot.stages[name]
    return {
        "name": name,
        "cmd": entry["cmd"],
        "params": shaping_params(usage, name),
        "code": {} if name == CHECK else stage_code(snapshot, name),
        "inputs": {path: digest for path, digest in snapshot.deps(name).items() if not is_code(path)},
        "outputs": {out["path"]: out["md5"] for out in entry.get("outs", ())},
        "libraries": stage_libraries(usage, name),
    }


def _models(usage: Usage, found: Trace) -> Iterator[dict[str, Any]]:
    outs = [out for stage in found.stages for out in usage.snapshot.graph.stages[stage].outs]
    names = [out.rpartition("/")[2] for out in outs if out.startswith((*MODEL_FOLDERS, "data/predictions/"))]
    for name in dict.fromkeys(names):
        # The predictions' own copy says which weights made them, even if the model has been replaced since.
        predicted = usage.describe(f"data/predictions/{name}") if f"data/predictions/{name}" in outs else {}
        if facts := predicted.get("model") or usage.model(name):
            trained_on = facts["trained_on"]
            yield {
                "name": name,
                **{key: facts.get(key) for key in ("title", "detector", "parameters", "weights", "reductions")},
                "trained_on": {key: trained_on.get(key) for key in ("title", "simulated", "subjects")}
                | {key: trained_on[key] for key in ("partly_simulated", "foreign", "tuned_on") if key in trained_on},
                **({"hash": predicted["finished"][0]["hash"]} if "finished" in predicted else {}),
                **{key: facts[key] for key in ("device", "foreign") if key in facts},
            }


def _data(usage: Usage, store: str, uses: Sequence[Use]) -> dict[str, Any]:
    facts = usage.describe(store)
    groups: dict[tuple[str, str, frozenset[str]], list[str]] = {}
    for use in uses:
        if use.store == store:
            groups.setdefault((use.set, use.purpose, use.subjects), []).extend(filter(None, [use.model]))
    subjects = {subject for *_, ids in groups for subject in ids}
    files = facts.get("subjects", {})
    # A file that belongs to no single subject, such as a manifest, is a source for all of them.
    others = {file for ids in files.values() for file in ids} - {file for s in subjects for file in files.get(s, ())}
    return {
        "store": store,
        "title": facts.get("title", "published weights"),
        "simulated": facts.get("simulated", False),
        "partly_simulated": facts.get("partly_simulated", False),
        "sets": [
            {"set": name, "use": purpose, "models": models, "subjects": sorted(ids)}
            for (name, purpose, ids), models in groups.items()
            if ids
        ],
        "sources": [source for source in facts.get("sources", ()) if source["file"] not in others],
    }
