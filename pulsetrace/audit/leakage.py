"""Look for a subject on both sides of a split, in the stored rows themselves as well as in their descriptions."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace.audit.integrity import Problem, described
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.leaks import check_no_leak
from pulsetrace.store.partition import ASSIGNMENT, SETS
from pulsetrace.store.windows import WindowStore

SUBJECTS_NAMED = 10


def leaks(snapshot: Snapshot) -> Iterator[Problem]:
    root = snapshot.root
    for out, facts in described(snapshot, "data/split"):
        yield from _shared(f"{out}/split.json", {name: set(ids) for name, ids in facts["subjects"].items()})
        yield from _assignment(snapshot, out, facts["store"])
    for out, facts in described(snapshot, "data/sets"):
        yield from _shared(out, {name: _subjects(root / out, name, facts) for name in SETS if name in facts["sets"]})
    models = dict(described(snapshot, "models"))
    for out, facts in described(snapshot, "data/predictions"):
        folder = f"models/{out.rpartition('/')[2]}"
        records = {out: facts["model"]} | ({folder: models[folder]} if folder in models else {})
        for name, evaluated in facts["sets"].items():
            if evaluated["role"] != "train":
                yield from _tested_on_own(records, name, evaluated, _subjects(root / out, name, facts))


def _subjects(folder: Path, name: str, facts: Mapping[str, Any]) -> set[str]:
    rows = pd.read_parquet(folder / f"{name}.parquet", columns=["subject"])
    return {*facts["sets"][name]["subjects"], *rows["subject"].unique()}


def _named(subjects: set[str]) -> str:
    more = f" and {len(subjects) - SUBJECTS_NAMED} more" if len(subjects) > SUBJECTS_NAMED else ""
    return ", ".join(sorted(subjects)[:SUBJECTS_NAMED]) + more


def _shared(artifact: str, sets: Mapping[str, set[str]]) -> Iterator[Problem]:
    for first, second in combinations(sets, 2):
        if shared := sets[first] & sets[second]:
            yield Problem(artifact, f"leak: subject {_named(shared)} lies in both {first} and {second}")


def _assignment(snapshot: Snapshot, out: str, store: str) -> Iterator[Problem]:
    """By each window's own subject and fingerprint, which also finds one recording under two names."""
    index = WindowStore(snapshot.root / store).index[["subject", "fingerprint"]]
    rows = pd.read_parquet(snapshot.root / out / ASSIGNMENT)
    parts = {name: index.iloc[rows.loc[rows["set"] == name, "window_id"]] for name in SETS}
    comparisons = [(f"{out}/{ASSIGNMENT}", parts, True)]
    for other, _ in described(snapshot, "data/windows"):
        if other != store:
            comparisons.append((other, {store: index, other: WindowStore(snapshot.root / other).index}, False))
    for artifact, sets, same_cohort in comparisons:
        try:
            check_no_leak(sets, same_cohort=same_cohort)
        except PulsetraceError as error:
            yield Problem(artifact, str(error))


def _tested_on_own(
    records: Mapping[str, Mapping[str, Any]], name: str, evaluated: Mapping[str, Any], subjects: set[str]
) -> Iterator[Problem]:
    for artifact, model in records.items():
        trained_on = model["trained_on"]
        for part, ids in trained_on["subjects"].items() if trained_on.get("store") == evaluated["store"] else ():
            if part != evaluated["role"] and (shared := subjects & set(ids)):
                problem = f"leak: subject {_named(shared)} is in the model's {part} subjects and in the {name} set"
                yield Problem(artifact, problem)
