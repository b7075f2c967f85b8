"""Find how the subjects of each cohort changed between two runs, and which subjects a model has learned from."""

import io
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.audit._comparing.pairing import _replaced_subjects, overlap_of_tables
from pulsetrace.audit._comparing.recorded import RecordedPredictions
from pulsetrace.audit.snapshot import _NotInCache
from pulsetrace.audit.usage import TRAINING, VALIDATION, Usage

_COHORTS = "data/windows/"


@dataclass(frozen=True)
class CohortChange:
    cohort: str
    added: list[str]
    removed: list[str]
    relabelled: list[str] | None  # None if the cache lacks the labels of either run
    replaced: list[str]  # their signal changed under the same name


def cohort_changes(old: Usage, new: Usage) -> Iterator[CohortChange]:
    """Yield the changes to the subjects of each cohort, whether it is used for training or for testing."""
    for store in dict.fromkeys(store for store in (*new.stores(), *old.stores()) if store.startswith(_COHORTS)):
        was, now = old.describe(store), new.describe(store)
        if was.get("digest") == now.get("digest"):
            continue
        earlier, later = set(was.get("subjects", ())), set(now.get("subjects", ()))
        replaced = earlier & later & _replaced_subjects(was, now)
        relabelled = _relabelled(old, new, store, replaced) if earlier & later else []
        change = CohortChange(
            store.removeprefix(_COHORTS), sorted(later - earlier), sorted(earlier - later), relabelled, sorted(replaced)
        )
        if change.added or change.removed or change.replaced or relabelled != []:
            yield change


def _relabelled(old: Usage, new: Usage, store: str, replaced: set[str]) -> list[str] | None:
    try:
        before, after = _labels(old, store), _labels(new, store)
    except _NotInCache:
        return None
    return [] if before is None or after is None else overlap_of_tables(before, after, replaced).relabelled


def _labels(usage: Usage, store: str) -> pd.DataFrame | None:
    """Return the labels of all the sets that are drawn from a store, or None if there is no such set."""
    names = [name for name, facts in usage.describe("data/sets").get("sets", {}).items() if facts["store"] == store]
    files = filter(None, (usage.snapshot.read(f"data/sets/{name}.parquet") for name in names))
    tables = [pd.read_parquet(io.BytesIO(content)) for content in files]
    return pd.concat(tables).drop_duplicates("window_id") if tables else None


def learned_from(usage: Usage, model: str) -> dict[str, set[str]]:
    """Return, by store, the training and validation subjects of a model and of the models that it started from."""
    found: dict[str, set[str]] = {}
    for use in usage.of_output(f"data/predictions/{model}"):
        if use.purpose in (TRAINING, VALIDATION):
            found.setdefault(use.store, set()).update(use.subjects)
    return found


def unseen(old: RecordedPredictions, new: RecordedPredictions) -> np.ndarray:
    """Return a mask of the later run's rows whose subject the earlier model has not learned from.

    A subject is recognised by their id, even in a renamed cohort, or by the checksum of one of their signal files.
    """
    store = new.set_facts["store"]
    seen: set[str] = set()
    checksums: set[str] = set()
    for other, subjects in learned_from(old.usage, old.model).items():
        if other == store or other not in new.snapshot.outs:
            seen |= subjects
        own = _own_checksums(old.usage.describe(other))
        checksums.update(checksum for subject in subjects for checksum in own.get(subject, ()))
    seen |= {subject for subject, own in _own_checksums(new.usage.describe(store)).items() if own & checksums}
    return ~new.tables[0]["subject"].isin(seen).to_numpy()


def _own_checksums(store: Mapping[str, Any]) -> dict[str, set[str]]:
    """Return the checksums of each subject's signal files, leaving out the files that hold several subjects."""
    subjects, labels = store.get("subjects", {}), set(store.get("label_files", ()))
    holders = Counter(file for files in subjects.values() for file in files)
    own = {it["file"]: it["checksum"] for it in store.get("sources", ()) if holders[it["file"]] == 1}
    return {subject: {own[it] for it in files if it in own and it not in labels} for subject, files in subjects.items()}
