"""Look for a subject or a real person on both sides of a split, in the stored rows as well as in their descriptions."""

import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.audit.integrity import Problem, described
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.leaks import check_no_leak, people_behind
from pulsetrace.store.partition import ASSIGNMENT, LONG_SETS, SETS
from pulsetrace.store.sharing import Finding, findings
from pulsetrace.store.windows import WindowStore

SUBJECTS_NAMED = 10
Facts = Mapping[str, Any]
Opener = Callable[[str], WindowStore]


def leaks(snapshot: Snapshot, warnings: list[str] | None = None) -> Iterator[Problem]:
    """What may or may not be a leak is added to `warnings`."""
    root, stores = snapshot.root, dict(described(snapshot, "data/windows"))
    splits = dict([*described(snapshot, "data/split"), *described(snapshot, "data/tuning")])
    opened = cache(lambda store: WindowStore(root / store))
    for out, facts in splits.items():
        listed = facts["subjects"] | facts.get("long_subjects", {})
        yield from _shared(f"{out}/split.json", listed, stores.get(facts["store"], facts))
        yield from _assignment(root, out, facts["store"], stores, opened)
    for finding in _findings(snapshot, splits, stores, opened):
        if finding.kind == "leak":
            yield Problem(finding.tested.store.folder.relative_to(root).as_posix(), finding.message)
        elif finding.kind == "doubt" and warnings is not None:
            warnings.append(finding.message)
    for out, facts in described(snapshot, "data/sets"):
        sets = {name: _subjects(root / out, name, facts) for name in (*SETS, *LONG_SETS) if name in facts["sets"]}
        if sets:  # a study that trains nothing may have no split
            yield from _shared(out, sets, stores.get(facts["sets"]["test"]["store"], {}))
    models = dict([*described(snapshot, "data/trained"), *described(snapshot, "models")])
    for out, facts in described(snapshot, "data/predictions"):
        folder = f"models/{out.rpartition('/')[2]}"
        records = {out: facts["model"]}
        # A model has also learned from whomever the models that it started from did.
        while folder in models and folder not in records:
            records[folder] = models[folder]
            folder = posixpath.normpath(models[folder]["trained_on"].get("pretrained", {}).get("model", ""))
        for name, evaluated in facts["sets"].items():
            if evaluated["role"] != "train":
                people = stores.get(evaluated["store"], evaluated).get("people", {})
                yield from _tested_on_own(records, name, evaluated, _subjects(root / out, name, facts), people)


def _findings(
    snapshot: Snapshot, splits: Mapping[str, Facts], stores: Iterable[str], opened: Opener
) -> Iterator[Finding]:
    if "data/split" not in splits:
        return
    # As dvc.lock has them, since a statement that `select` has not read yet is in no table.
    stated = snapshot.params("select") if "select" in snapshot.stages else {}
    yield from findings(
        [(opened(facts["store"]), facts) for facts in splits.values()],
        [opened(store) for store in stores if store != splits["data/split"]["store"]],
        stated.get("cohorts.same_people", ()),
        stated.get("cohorts.different_people", ()),
    )


def _subjects(folder: Path, name: str, facts: Facts) -> set[str]:
    rows = pd.read_parquet(folder / f"{name}.parquet", columns=["subject"])
    return {*facts["sets"][name]["subjects"], *rows["subject"].unique()}


def _named(subjects: set[str]) -> str:
    more = f" and {len(subjects) - SUBJECTS_NAMED} more" if len(subjects) > SUBJECTS_NAMED else ""
    return ", ".join(sorted(subjects)[:SUBJECTS_NAMED]) + more


def _side(name: str) -> str:
    """A long set is made of the people of its own side of the split."""
    return LONG_SETS.get(name, name)


def _shared(artifact: str, sets: Mapping[str, Iterable[str]], store: Facts) -> Iterator[Problem]:
    """`sets` lists each set's subjects, and `store` is their store.json."""
    kinds: dict[str, Facts | None] = {"subject": None}
    if store.get("people"):
        # Each file of a composed cohort is one person's, so the files show a leak that `people` would hide.
        kinds |= {"the real person": store["people"], "the recording": store["subjects"]}
    for first, second in combinations(sets, 2):
        for kind, behind in kinds.items() if _side(first) != _side(second) else ():
            ours, theirs = (people_behind(sets[it], behind) if behind else set(sets[it]) for it in (first, second))
            if shared := ours & theirs:
                yield Problem(artifact, f"leak: {kind} {_named(shared)} lies in both {first} and {second}")
                break


def _assignment(root: Path, out: str, store: str, stores: Iterable[str], opened: Opener) -> Iterator[Problem]:
    """By each window's own subject and fingerprint, which also finds one recording under two names."""
    windows = opened(store)
    index, artifact = windows.index[["subject", "fingerprint"]], f"{out}/{ASSIGNMENT}"
    rows = pd.read_parquet(root / artifact)
    ids = {name: rows.loc[rows["set"] == name, "window_id"].to_numpy() for name in SETS}
    ids |= {name: np.flatnonzero(windows.index["origin"] == name) for name in LONG_SETS}
    sides = {side: index.iloc[np.concatenate([ids[name] for name in ids if _side(name) == side])] for side in SETS}
    if problem := _identical(artifact, sides, same_cohort=True):
        yield problem
    else:
        subjects = {name: index["subject"].iloc[part].unique() for name, part in ids.items()}
        yield from _shared(artifact, subjects, windows.description)
    for other in (other for other in stores if other != store):
        cohorts = {store: index, other: opened(other).index}
        if problem := _identical(other, cohorts, same_cohort=False):
            yield problem


def _identical(artifact: str, sets: Mapping[str, pd.DataFrame], *, same_cohort: bool) -> Problem | None:
    try:
        check_no_leak(sets, same_cohort=same_cohort)
    except PulsetraceError as error:
        return Problem(artifact, str(error))
    return None


def _tested_on_own(
    records: Mapping[str, Facts], name: str, evaluated: Facts, subjects: set[str], people: Facts
) -> Iterator[Problem]:
    """Subjects are compared within a store. A real person is the same in every store, so shipped weights count too."""
    side, tested = _side(name) if evaluated["role"] == "long" else evaluated["role"], people_behind(subjects, people)
    for artifact, model in records.items():
        trained_on = model["trained_on"]
        own = trained_on["subjects"] if trained_on.get("store") == evaluated["store"] else {}
        stated = trained_on.get("people", {})
        for part in (part for part in {**own, **stated} if part != side):
            where = f"is in the model's {part} subjects and in the {name} set"
            if shared := subjects & set(own.get(part, ())):
                yield Problem(artifact, f"leak: subject {_named(shared)} {where}")
            elif shared := tested & {*people_behind(own.get(part, ()), people), *stated.get(part, ())}:
                yield Problem(artifact, f"leak: the real person {_named(shared)} {where}")
