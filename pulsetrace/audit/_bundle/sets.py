"""Hold a bundle's splits, sets and predictions against each other: all must have the same people and labels."""

import posixpath
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pulsetrace.audit._bundle.reading import Bundled
from pulsetrace.audit.integrity import Problem
from pulsetrace.audit.leakage import _fold_splits, _splits
from pulsetrace.audit.snapshot import _description_file
from pulsetrace.audit.values import differences
from pulsetrace.store.partition import SETS, SPLIT
from pulsetrace.store.plan import PLAN, model_names
from pulsetrace.store.predictions import PREDICTIONS, Predictions
from pulsetrace.store.sets import _FOLD, EVALUATED, describe_sets

Facts = Mapping[str, Any]


def set_problems(bundle: Bundled) -> Iterator[Problem]:
    """Each set's rows against its description and its split, and every model's rows against the set's."""
    yield from _unlisted(bundle)
    root, splits = bundle.root, _splits(bundle)
    for out, split in splits.items():
        for (folder, fold), stated in zip(
            _fold_splits(root, {out: split}).items(), split.get("folds", ()), strict=True
        ):
            if fold["subjects"] != stated:
                yield Problem(f"{folder}/split.json", f"has other people than {out}/split.json gives this fold")
    sets, split_of = describe_sets(root / EVALUATED), {it["store"]: it for it in splits.values()}
    labels = {name: pd.read_parquet(root / EVALUATED / f"{name}.parquet") for name in sets}
    for name, facts in sets.items():
        file, rows = f"{EVALUATED.as_posix()}/{name}.parquet", labels[name]
        is_listed = len(rows) == facts["windows"] and set(rows["subject"]) == set(facts["subjects"])
        if not is_listed or rows["window_id"].duplicated().any():
            yield Problem(file, "has other windows or people than sets.json states")
        if facts["role"] in (*SETS, "held_out") and not _follows_split(rows, facts, split_of[facts["store"]]):
            yield Problem(file, "has other people than the split puts there")
    for model in model_names(root / PLAN):
        yield from _prediction_problems(bundle, (PREDICTIONS / model).as_posix(), sets, labels)


def _unlisted(bundle: Bundled) -> Iterator[Problem]:
    """The search for leaks goes through the outputs in dvc.lock, and would pass over any other."""
    for path in bundle.members:
        folder = posixpath.dirname(path)
        is_fold = posixpath.dirname(folder) == SPLIT.as_posix()
        if path == _description_file(folder) and folder not in bundle.outs and not is_fold:
            yield Problem(folder, "is not in dvc.lock")


def _follows_split(rows: pd.DataFrame, facts: Facts, split: Facts) -> bool:
    subjects, side = set(rows["subject"]), "test" if facts["role"] == "held_out" else facts["role"]
    if "folds" in facts:
        fold_of = {it: number for number, fold in enumerate(split["folds"], 1) for it in fold["test"]}
        in_own_fold = bool((rows["subject"].map(fold_of) == rows[_FOLD]).all())
        return facts["folds"] == split["folds"] and subjects == set(fold_of) and in_own_fold
    # The split counts overlapping windows for training, and the evaluated set does not.
    return subjects <= set(split["subjects"][side]) if side == "train" else subjects == set(split["subjects"][side])


def _prediction_problems(
    bundle: Bundled, folder: str, sets: Mapping[str, Facts], labels: Mapping[str, pd.DataFrame]
) -> Iterator[Problem]:
    stored = Predictions(bundle.root / folder)
    for name, facts in stored.sets.items():
        if keys := [key for key, *_ in differences(facts, sets[name])]:
            yield Problem(folder, f"describes the {name} set otherwise than sets.json, in {', '.join(keys)}")
        for seed in stored.seeds or [None]:  # type: ignore[list-item]
            table = stored.table(name, seed)
            if columns := [it for it, own in labels[name].items() if it not in table or not table[it].equals(own)]:
                named = ", ".join(map(str, columns))
                yield Problem(folder, f"has other windows or labels than the {name} set, in {named}")
