"""Assign subjects to train, validation and test."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError
from pulsetrace.store._splitting.shares import Shares
from pulsetrace.store.partition import SETS

SEARCH_ROUNDS = 4000
NO_SET = -1


def balanced_subjects(index: pd.DataFrame, settings: Shares, known: Mapping[str, str] | None = None) -> dict[str, str]:
    """Assign each subject to a set, balancing the sets' sizes and shares of AF. Subjects in `known` keep their set."""
    by_subject = index.groupby(index["subject"].astype(str))["rhythm"].agg(["size", "sum"]).sort_index()
    if len(by_subject) < len(SETS):
        raise PulsetraceError(f"the cohort has {len(by_subject)} subjects, and a split needs at least 3.")
    windows, af = by_subject["size"].to_numpy(float), by_subject["sum"].to_numpy(float)
    held_out = np.array([settings.validation_share, settings.test_share])
    shares, rng = np.r_[1 - held_out.sum(), held_out], np.random.default_rng(settings.seed)
    known = known or {}
    sets = np.array([SETS.index(known[subject]) if subject in known else NO_SET for subject in by_subject.index])
    if (sets == NO_SET).all():
        sets = _deal_all(windows, af, shares, rng)
    else:
        # New subjects are placed in the cohort's order, so they get the same sets whether added one by one or together.
        arrivals = by_subject.index.get_indexer(pd.Index(index["subject"].astype(str).unique()))
        sets = _place_new(sets, arrivals[sets[arrivals] == NO_SET], windows, af, shares)
    return {subject: SETS[code] for subject, code in zip(by_subject.index, sets, strict=True)}


def _deal_all(windows: np.ndarray, af: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Assign all subjects at random, then try random swaps and keep those that reduce the imbalance."""
    sizes = np.maximum(1, np.round(shares[1:] * len(windows))).astype(int)
    while sizes.sum() >= len(windows):
        sizes[sizes.argmax()] -= 1
    sets = rng.permutation(np.repeat(np.arange(3), np.r_[len(windows) - sizes.sum(), sizes]))

    def imbalance() -> float:
        total = np.bincount(sets, windows, 3)
        af_share = np.bincount(sets, af, 3) / total
        one_rhythm = np.isin(af_share, (0, 1)).sum()
        errors = np.r_[af_share - af.sum() / windows.sum(), total / total.sum() - shares]
        return one_rhythm + errors @ errors

    best = imbalance()
    for pair in rng.integers(len(sets), size=(SEARCH_ROUNDS, 2)):
        sets[pair] = sets[pair[::-1]]
        if (tried := imbalance()) < best:
            best = tried
        else:
            sets[pair] = sets[pair[::-1]]
    return sets


def _place_new(
    sets: np.ndarray, newcomers: np.ndarray, windows: np.ndarray, af: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Place new subjects one by one, each in the set where they upset the balance least.

    The balance is how near each set comes to its share of the subjects, of the AF windows and of the non-AF windows.
    """
    sets, brings = sets.copy(), np.c_[np.ones(len(sets)), af, windows - af]
    held = np.array([brings[sets == code].sum(axis=0) for code in range(len(SETS))])

    def imbalance(held: np.ndarray) -> float:
        errors = held / np.maximum(held.sum(axis=0), 1) - shares[:, None]
        return (held == 0).sum() + (errors**2).sum()

    for subject in newcomers:
        choices = [held + np.outer(chosen, brings[subject]) for chosen in np.eye(len(SETS))]
        sets[subject] = np.argmin([imbalance(choice) for choice in choices])
        held = choices[sets[subject]]
    return sets
