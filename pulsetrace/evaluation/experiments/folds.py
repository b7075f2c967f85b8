"""Assign subjects to cross-validation folds, so that no real person is in both training and test data.

In a composed cohort, one subject is made from several real people, and one person contributes to many subjects.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet


@dataclass(frozen=True)
class Folds:
    number: np.ndarray  # (subjects,) the fold that holds each subject out
    people_kept_apart: bool | None  # None where no subject is composed from people

    @property
    def count(self) -> int:
        return int(self.number.max()) + 1


def assign_folds(rhythm: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Return each subject's fold, stratified by rhythm. 0 folds means leave-one-out."""
    order = np.lexsort((np.random.default_rng(seed).random(len(rhythm)), rhythm))
    return np.argsort(order) % (folds or len(rhythm))


def make_folds(rhythm: np.ndarray, people: Sequence[Set[str]], folds: int, seed: int) -> Folds:
    """Assign folds so that subjects who share a real person stay together. `people` has a set for each subject.

    With 0 folds, each group of linked subjects is a fold. If there are fewer groups than folds, or a fold would train
    on one rhythm only, the links are ignored and `people_kept_apart` is False.
    """
    if any(people):
        groups = linked_groups(people)
        count = folds or len(groups)
        number, sizes = np.empty(len(rhythm), int), np.zeros(count, int)
        # Put each group, largest first, into the smallest fold. The seed orders groups of equal size.
        shuffled = [groups[place] for place in np.random.default_rng(seed).permutation(len(groups))]
        for group in sorted(shuffled, key=len, reverse=True):
            smallest = sizes.argmin()
            number[group] = smallest
            sizes[smallest] += len(group)
        if sizes.all() and all(len(set(rhythm[number != fold])) == 2 for fold in range(count)):
            return Folds(number, True)
    return Folds(assign_folds(rhythm, folds, seed), False if any(people) else None)


def linked_groups(people: Sequence[Set[str]]) -> list[list[int]]:
    """The positions of the subjects that share a person, directly or through other subjects."""
    linked = DisjointSet(range(len(people)))
    first_with: dict[str, int] = {}
    for subject, own in enumerate(people):
        for person in own:
            linked.merge(subject, first_with.setdefault(person, subject))
    return sorted(map(sorted, linked.subsets()))
