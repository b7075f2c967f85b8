"""Split a cohort by subject (BayesBeat, section 5.1)."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, write_json
from pulsetrace.progress import log
from pulsetrace.signal.shape import QUALITIES
from pulsetrace.store._splitting.folds import fold_names, sets_of_fold, stratified_folds
from pulsetrace.store._splitting.sets import NO_SET as NO_SET  # released under this module's name
from pulsetrace.store._splitting.sets import SEARCH_ROUNDS as SEARCH_ROUNDS  # released under this module's name
from pulsetrace.store._splitting.sets import balanced_subjects as balanced_subjects
from pulsetrace.store._splitting.shares import HeldOut as HeldOut
from pulsetrace.store._splitting.shares import Shares as Shares
from pulsetrace.store.leaks import check_no_leak, check_people_apart, people_behind
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.partition import ASSIGNMENT, DESCRIPTION, FORMAT_VERSION, LONG_SETS, SETS
from pulsetrace.store.plan import _fold_name
from pulsetrace.store.windows import WindowSet, WindowStore, cohort_facts

AUTHORS_SPLIT = Path(__file__).with_name("bayesbeat_split.csv")


class SplitSettings(Shares):
    """The `split` section of params.yaml."""

    method: Literal["seeded", "authors", "original"] = "seeded"
    test_overlap: Literal["drop", "keep"] = "drop"


def _assign_subjects(store: WindowStore, settings: Shares, known: Mapping[str, str] | None) -> dict[str, str]:
    """Assign each subject to a set or a fold, for every seeded split.

    Only windows that do not overlap count towards the balance.
    """
    deal = stratified_folds if settings.folds else balanced_subjects
    return deal(store.index.loc[non_overlapping(store.index), ["subject", "rhythm"]], settings, known)


def _seeded_split(
    store: WindowStore, settings: Shares, known: Mapping[str, str] | None, *, overlapping_test: bool = False
) -> "_Split":
    index, dealt = store.index, _assign_subjects(store, settings, known)

    def split(sets: Mapping[str, str], folds: Sequence[_Split] = ()) -> _Split:
        return _Split(store, _codes(index["subject"], sets), overlapping_test=overlapping_test, folds=folds)

    if not settings.folds:
        return split(dealt)
    folds = [split(sets_of_fold(index, settings, dealt, name)) for name in fold_names(settings)]
    return split(sets_of_fold(index, settings, dealt, None), folds)


def _given_sets(store: WindowStore, settings: SplitSettings) -> np.ndarray:
    """Return each window's set, as a position in SETS, for a split that the cohort or BayesBeat's authors fixed."""
    index = store.index
    if settings.method != "authors":
        if not index["origin"].isin([*SETS, *LONG_SETS]).all():
            raise PulsetraceError("params.yaml: split.method is 'original', but this cohort has no split of its own.")
        return _codes(index["origin"], {name: name for name in SETS} | LONG_SETS)
    authors = pd.read_csv(AUTHORS_SPLIT, dtype=str, comment="#").set_index("subject")["split"].to_dict()
    if strangers := sorted(set(index["subject"].unique()) - authors.keys()):
        raise PulsetraceError(
            f"params.yaml: split.method is 'authors', which covers the Stanford subjects 1-175, but the cohort has "
            f"subject {strangers[0]!r}. Use 'seeded'."
        )
    return _codes(index["subject"], authors)


def _codes(labels: pd.Series, sets: Mapping[Any, str]) -> np.ndarray:
    labels = labels.astype("category").cat.remove_unused_categories()
    return np.array([SETS.index(sets[label]) for label in labels.cat.categories], np.int8)[labels.cat.codes]


def distribution(index: pd.DataFrame, members: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Return a row for each set with the columns of BayesBeat's Tables 1 and 2. `members` has each set's mask."""
    total = sum(int(mask.sum()) for mask in members.values())
    rows = []
    for name, mask in members.items():
        part = index.loc[mask, ["subject", "rhythm", "quality"]]
        af = int(part["rhythm"].sum())
        rows.append(
            {"set": name, "subjects": part["subject"].nunique(), "windows": len(part), "af": af}
            | {"non_af": len(part) - af}
            | {quality: int((part["quality"] == code).sum()) for code, quality in enumerate(QUALITIES)}
            | {"data_ratio": len(part) / total, "af_ratio": af / len(part)}
        )
    return rows


def split_head(store: WindowStore) -> dict[str, Any]:
    """Return the first entries of a split.json: the format's version, and the store that was split."""
    made_from = {"store": store.folder.as_posix(), "store_digest": store.description["digest"]}
    return {
        "format_version": FORMAT_VERSION,
        **made_from,
        **{key: store.description[key] for key in ("title", "simulated")},
    }


class _Split:
    """A split of a store's windows, built from each window's set as a position in SETS. It writes every split.

    Overlapping windows stay in train, and in test only if asked. Long recordings are in none of the three sets. Under
    cross-validation this is the split of the final model, which has no test set, and each fold has its own.
    """

    def __init__(
        self, store: WindowStore, codes: np.ndarray, *, overlapping_test: bool = False, folds: Sequence["_Split"] = ()
    ) -> None:
        self._store, self._codes = store, codes
        self.folds = {_fold_name(number): fold for number, fold in enumerate(folds, 1)}
        self.distinct = non_overlapping(store.index)
        long = store.index["origin"].isin(list(LONG_SETS)).to_numpy()
        overlaps = {"train": True, "validation": False, "test": overlapping_test}
        #: A mask of each set's windows.
        self.members = {
            name: (codes == code) & ~long & (self.distinct | overlaps[name]) for code, name in enumerate(SETS)
        }

    def windows(self, name: str) -> WindowSet:
        return self._store.select(np.flatnonzero(self.members[name]))

    def needed_sets(self) -> dict[str, WindowSet]:
        """Return each set that must be usable by itself, under a name for error messages.

        The folds' test sets are not among them, because they are scored together.
        """
        splits = {"": self} | {f" in {name}": fold for name, fold in self.folds.items()}
        names = SETS[:2] if self.folds else SETS
        return {f"{name} set{where}": split.windows(name) for where, split in splits.items() for name in names}

    def everyone(self) -> dict[str, Any]:
        """Return each set's subjects, including those who have only long recordings."""
        return {name: self._store.index.loc[self._codes == code, "subject"].unique() for code, name in enumerate(SETS)}

    def check(self) -> None:
        """Fail if the sets share a subject, a window or a real person."""
        rows = self._store.index[["subject", "fingerprint"]]
        check_no_leak({name: rows[self._codes == code] for code, name in enumerate(SETS)})
        check_people_apart(self.everyone(), cohort_facts(self._store.description)["people"])

    def write(self, folder: Path, settings: Shares, facts: Mapping[str, Any]) -> dict[str, Any]:
        """Check the split, and write a folder that `Partition` reads.

        Returns its description, which includes `facts`.
        """
        self.check()
        subjects = {name: self.windows(name).subjects for name in SETS}
        description = {**split_head(self._store), "settings": settings.model_dump(), "subjects": subjects, **facts}
        kept = np.flatnonzero(np.logical_or.reduce(list(self.members.values())))
        sets = pd.Categorical.from_codes(self._codes[kept], SETS)
        with atomic_folder(folder) as partial:
            assignment = pd.DataFrame({"window_id": kept, "set": sets, "distinct": self.distinct[kept]})
            assignment.to_parquet(partial / ASSIGNMENT, index=False)
            if self.folds:
                written = [fold.write(partial / name, settings, {}) for name, fold in self.folds.items()]
                description["folds"] = [fold["subjects"] for fold in written]
            write_json(partial / DESCRIPTION, description)
        return description


def write_split(
    store: WindowStore, settings: SplitSettings, folder: Path, known: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Split a cohort by subject, write the split to `folder`, and return its description.

    In a seeded split, subjects in `known` keep their set or fold. Overlapping windows stay in train, and in test only
    if asked. It fails if the sets share a subject, a real person or a window, or if a set lacks one of the two rhythms.
    """
    index, facts = store.index, cohort_facts(store.description)
    overlapping_test = settings.test_overlap == "keep"
    if settings.method == "seeded" and not facts["people"]:  # a hybrid cohort is already split
        split = _seeded_split(store, settings, known, overlapping_test=overlapping_test)
    else:
        split = _Split(store, _given_sets(store, settings), overlapping_test=overlapping_test)
        if settings.folds:
            log(f"{store.description['title']} keeps the sets that it comes with. split.folds applies to tuning only.")
    for name, windows in split.needed_sets().items():
        if len(np.unique(windows.rhythm)) < 2:
            remedy = "use more folds" if split.folds else "assign everyone afresh with another split.seed"
            raise PulsetraceError(
                f"the {name} of {store.description['title']} would not hold both AF and non-AF windows. "
                f"Add subjects (at least 3 with each rhythm), or {remedy}."
            )
    origins = {name: (index["origin"] == name).to_numpy() for name in SETS}
    before = {name: mask for name, mask in origins.items() if mask.any()} or {"all": np.ones(len(index), bool)}
    held_out = {name: fold.members["test"] for name, fold in split.folds.items()}
    after = [
        row | {"with_overlap": int(members[row["set"]].sum())}
        for members in (held_out, {name: mask for name, mask in split.members.items() if mask.any()})
        for row in distribution(index, {name: mask & split.distinct for name, mask in members.items()})
    ]
    facts |= {
        "long_subjects": {
            name: sorted(index.loc[mask, "subject"].unique())
            for name in LONG_SETS
            if (mask := index["origin"] == name).any()
        },
        "people_by_set": {
            name: sorted(people_behind(subjects, facts["people"])) for name, subjects in split.everyone().items()
        },
        "before": distribution(index, before),
        "after": after,
    }
    return split.write(folder, settings, facts)
