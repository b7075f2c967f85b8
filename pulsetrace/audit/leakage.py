"""Look for data leakage: a subject or real person on both sides of a split, in stored rows or in descriptions."""

import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace._words import abridged
from pulsetrace.audit.integrity import Problem, described
from pulsetrace.audit.snapshot import NEWEST_FORMAT, Snapshot
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import read_json
from pulsetrace.store.leaks import check_no_leak, people_behind
from pulsetrace.store.partition import ASSIGNMENT, DESCRIPTION, LONG_SETS, SETS
from pulsetrace.store.plan import _fold_name
from pulsetrace.store.sets import _FOLD
from pulsetrace.store.sharing import Finding, findings
from pulsetrace.store.windows import WindowStore

SUBJECTS_NAMED = 10
Facts = Mapping[str, Any]
Opener = Callable[[str], WindowStore]


def leaks(snapshot: Snapshot, warnings: list[str] | None = None) -> Iterator[Problem]:
    """Yield each data leak in the study. Cases that may or may not be leaks are appended to `warnings`."""
    yield from _listed_leaks(snapshot)
    root, stores, splits = snapshot.root, dict(described(snapshot, "data/windows")), _splits(snapshot)
    opened = cache(lambda store: WindowStore(root / store))
    for out, facts in (splits | _fold_splits(root, splits)).items():
        # A fold has the same windows as its split, so only the split is compared with the other cohorts.
        yield from _assignment(root, out, facts["store"], stores if out in splits else (), opened)
    for finding in _findings(snapshot, splits, stores, opened):
        if finding.kind == "leak":
            yield Problem(finding.tested.store.folder.relative_to(root).as_posix(), finding.message)
        elif finding.kind == "doubt" and warnings is not None:
            warnings.append(finding.message)


def _splits(snapshot: Snapshot) -> dict[str, Any]:
    return dict([*described(snapshot, "data/split"), *described(snapshot, "data/tuning")])


def _listed_leaks(snapshot: Snapshot) -> Iterator[Problem]:
    """Yield the leaks that show in descriptions, labels and predictions.

    No window is read, so this also works on a bundle.
    """
    root, stores, splits = snapshot.root, dict(described(snapshot, "data/windows")), _splits(snapshot)
    for out, facts in (splits | _fold_splits(root, splits)).items():
        listed = facts["subjects"] | facts.get("long_subjects", {})
        yield from _shared(f"{out}/split.json", listed, stores.get(facts["store"], facts))
    for out, facts in described(snapshot, "data/sets"):
        names = [name for name in (*SETS, *LONG_SETS) if name in facts["sets"] and "folds" not in facts["sets"][name]]
        if names:  # a study that trains nothing may have no split
            sets = {name: _subjects(root / out, name, facts) for name in names}
            yield from _shared(out, sets, stores.get(facts["sets"]["train"]["store"], {}))
    for out, facts in described(snapshot, "data/predictions"):
        model, folder = facts["model"], f"models/{out.rpartition('/')[2]}"
        for name, evaluated in facts["sets"].items():
            people = stores.get(evaluated["store"], evaluated).get("people", {})
            if "folds" in evaluated and "folds" in model and model["trained_on"]["store"] == evaluated["store"]:
                rows = pd.read_parquet(root / out / f"{name}.parquet", columns=["subject", _FOLD])
                for number, fold in enumerate(model["folds"], 1):
                    stated = {"trained_on": model["trained_on"] | {"subjects": fold["subjects"]}}
                    records = {out: stated} | _with_starts(root, f"{folder}/{_fold_name(number)}")
                    subjects = {*evaluated["folds"][number - 1]["test"], *rows["subject"][rows[_FOLD] == number]}
                    yield from _tested_on_own(records, f"fold {number} {name}", evaluated, subjects, people)
            elif evaluated["role"] != "train":
                records = {out: model} | _with_starts(root, folder)
                yield from _tested_on_own(records, name, evaluated, _subjects(root / out, name, facts), people)


def _fold_splits(root: Path, splits: Mapping[str, Facts]) -> dict[str, Any]:
    """Return the description of each fold of these splits, by the fold's folder."""
    folders = [f"{out}/{_fold_name(n)}" for out, it in splits.items() for n, _ in enumerate(it.get("folds", ()), 1)]
    return {folder: read_json(root / folder / DESCRIPTION, NEWEST_FORMAT) for folder in folders}


def _with_starts(root: Path, folder: str) -> dict[str, Facts]:
    """Return the model.json of a model and of each model that it started from, by folder, as far as they exist.

    A model has also learned from the subjects of the models that it started from.
    """
    records: dict[str, Facts] = {}
    while folder and folder not in records and (root / folder / "model.json").is_file():
        records[folder] = read_json(root / folder / "model.json", NEWEST_FORMAT)
        start = records[folder]["trained_on"].get("pretrained")
        folder = posixpath.normpath(start["model"]) if start else ""
    return records


def _findings(
    snapshot: Snapshot, splits: Mapping[str, Facts], stores: Iterable[str], opened: Opener
) -> Iterator[Finding]:
    if "data/split" not in splits:
        return
    # Use the values in dvc.lock, since an edit that `select` has not read yet has affected no table.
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
    return abridged(sorted(subjects), SUBJECTS_NAMED)


def _side(name: str) -> str:
    """Return the side of the split that a set is on. A long set has the subjects of an ordinary set."""
    return LONG_SETS.get(name, name)


def _shared(artifact: str, sets: Mapping[str, Iterable[str]], store: Facts) -> Iterator[Problem]:
    """Yield a problem for each pair of sets, on different sides of the split, that share a subject or person.

    `sets` lists each set's subjects, and `store` is the content of their store.json.
    """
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
    """Check a split by each window's own subject and fingerprint, which also finds one recording under two names."""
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
    """Yield a problem for each model in `records` that learned from someone on whom it is evaluated.

    Subject ids are compared only within a store. A real person is the same in every store, so the shipped weights are
    checked too.
    """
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
