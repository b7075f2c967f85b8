"""Assign subjects to cross-validation folds, and choose the validation subjects of each fold's model."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import json_digest
from pulsetrace.store._splitting.shares import Shares
from pulsetrace.store.plan import _fold_name


def fold_names(settings: Shares) -> list[str]:
    return [_fold_name(number) for number in range(1, (settings.folds or 0) + 1)]


def _rhythms(index: pd.DataFrame) -> dict[str, str]:
    """Map each subject to whether they have AF `never`, `sometimes` or `always`, in the cohort's order."""
    af_share = index.groupby(index["subject"].astype(str), sort=False)["rhythm"].mean()
    return {str(subject): {0: "never", 1: "always"}.get(share, "sometimes") for subject, share in af_share.items()}


def stratified_folds(index: pd.DataFrame, settings: Shares, known: Mapping[str, str] | None = None) -> dict[str, str]:
    """Assign each subject to a fold, stratified by rhythm.

    Subjects in `known` keep their fold. Each other subject joins the fold that has the fewest subjects of the same
    rhythm.
    """
    rhythms, names = _rhythms(index), fold_names(settings)
    folds = {subject: fold for subject, fold in (known or {}).items() if subject in rhythms}
    # New subjects are placed in the cohort's order, so they get the same folds whether added one by one or together.
    newcomers = [subject for subject in rhythms if subject not in folds]
    if not folds:
        newcomers.sort(key=lambda subject: (rhythms[subject], json_digest([settings.seed, subject])))
    alike, sizes = Counter((fold, rhythms[subject]) for subject, fold in folds.items()), Counter(folds.values())
    for subject in newcomers:
        has_af = ("sometimes", "always") if rhythms[subject] != "never" else ("never",)
        crowding = [
            (sum(alike[name, it] for it in has_af), alike[name, rhythms[subject]], sizes[name]) for name in names
        ]
        folds[subject] = fold = names[crowding.index(min(crowding))]
        alike[fold, rhythms[subject]] += 1
        sizes[fold] += 1
    if empty := [name for name in names if not sizes[name]]:
        raise PulsetraceError(
            f"params.yaml: split.folds is {settings.folds}, but none of the cohort's {len(rhythms)} subjects is in "
            f"{empty[0]}. Add subjects, or use fewer folds, which assigns everyone afresh."
        )
    return folds


def sets_of_fold(index: pd.DataFrame, settings: Shares, folds: Mapping[str, str], tested: str | None) -> dict[str, str]:
    """Assign each subject to a set, for the model that is tested on the fold `tested`.

    With None, the sets are those of the final model, which has no test set. Validation subjects are chosen by a hash
    that does not depend on the other subjects, so the choice hardly changes as a cohort grows.
    """
    rhythms = _rhythms(index)
    sets = {subject: "test" if folds[subject] == tested else "train" for subject in rhythms}
    learning = sorted(
        (it for it in sets if sets[it] == "train"), key=lambda it: json_digest([settings.seed, tested, it])
    )
    for group in ([it for it in learning if rhythms[it] == rhythm] for rhythm in ("never", "sometimes", "always")):
        count = min(max(1, round(settings.validation_share * len(group))), len(group) - 1)
        sets |= dict.fromkeys(group[:count], "validation")
    # A group of one subject gives nobody to validation, so a rhythm that is spread over two small groups could still be
    # missing there.
    for without in ("never", "always"):
        group = [it for it in learning if rhythms[it] != without]
        if len(group) > 1 and all(sets[it] == "train" for it in group):
            sets[group[0]] = "validation"
    return sets
