"""Check for data leakage: no subject, real person or window may lie in two sets."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError


def people_behind(subjects: Iterable[str], people: Mapping[str, Sequence[str]]) -> set[str]:
    """Return the real people whom these hybrid subjects were composed from. `people` is that entry of store.json."""
    return {person for subject in subjects for person in people.get(subject, ())}


def check_people_apart(subjects: Mapping[str, Iterable[str]], people: Mapping[str, Sequence[str]]) -> None:
    """Raise an error if a real person contributes to two sets. `subjects` lists each set's subjects."""
    behind = {name: people_behind(members, people) for name, members in subjects.items()}
    for (name, ours), (other_name, theirs) in combinations(behind.items(), 2):
        if shared := sorted(ours & theirs):
            raise PulsetraceError(
                f"leak: the real person {', '.join(shared[:10])} contributes to both {name} and {other_name}. "
                "Compose the cohort again with `dvc repro --force`, and leave split.method at 'seeded' or 'original'."
            )


def check_no_leak(sets: Mapping[str, pd.DataFrame], *, same_cohort: bool = True) -> None:
    """Raise an error if two sets share a subject or an identical window.

    Each set is given as rows of a store's index. Subject ids are compared only with `same_cohort`, since different
    cohorts may use one id for different people.
    """
    for (name, rows), (other_name, other) in combinations(sets.items(), 2):
        if same_cohort and (shared := sorted(set(rows["subject"].unique()) & set(other["subject"].unique()))):
            raise PulsetraceError(
                f"leak: subject {', '.join(shared[:10])} lies in both {name} and {other_name}. "
                "Give different people different ids, or choose another split.method."
            )
        twins = np.flatnonzero(other["fingerprint"].isin(rows["fingerprint"]))
        if len(twins):
            twin = other.iloc[twins[:1]]
            owner = rows.loc[rows["fingerprint"] == twin["fingerprint"].iloc[0], "subject"].iloc[0]
            raise PulsetraceError(
                f"leak: {len(twins)} identical windows lie in both {name} (subject {owner}) and {other_name} "
                f"(subject {twin['subject'].iloc[0]}). One recording is listed twice: remove a copy."
            )
