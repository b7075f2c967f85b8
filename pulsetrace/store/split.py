"""Split a cohort by subject (BayesBeat, section 5.1)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, write_json
from pulsetrace.settings import Section, Seed
from pulsetrace.signal.shape import QUALITIES
from pulsetrace.store.leaks import check_no_leak, check_people_apart, people_behind
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.partition import ASSIGNMENT, DESCRIPTION, FORMAT_VERSION, LONG_SETS, SETS
from pulsetrace.store.windows import WindowSet, WindowStore, cohort_facts

AUTHORS_SPLIT = Path(__file__).with_name("bayesbeat_split.csv")
SEARCH_ROUNDS = 4000
NO_SET = -1
HeldOut = Annotated[float, Field(gt=0, lt=1)]


class Shares(Section):
    """Of a cohort's subjects. The rest are trained on."""

    validation_share: HeldOut = 0.15
    test_share: HeldOut = 0.15
    seed: Seed = 0

    @model_validator(mode="after")
    def _leaves_training_data(self) -> Self:
        if self.validation_share + self.test_share > 0.9:
            raise ValueError("validation_share and test_share must leave at least 0.1 for training.")
        return self


class SplitSettings(Shares):
    method: Literal["seeded", "authors", "original"] = "seeded"
    test_overlap: Literal["drop", "keep"] = "drop"


def balanced_subjects(index: pd.DataFrame, settings: Shares, known: Mapping[str, str] | None = None) -> dict[str, str]:
    """Subject to set, with each set's AF share and size evened out. Those who are `known` keep the set they have."""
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
        # In the cohort's own order, so that people who were appended get the same sets one by one as all at once.
        arrivals = by_subject.index.get_indexer(pd.Index(index["subject"].astype(str).unique()))
        sets = _place_new(sets, arrivals[sets[arrivals] == NO_SET], windows, af, shares)
    return {subject: SETS[code] for subject, code in zip(by_subject.index, sets, strict=True)}


def _deal_all(windows: np.ndarray, af: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Swap subjects at random, and keep the swaps that lessen the imbalance."""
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
    """Put each newcomer where the sets come nearest to their shares of subjects, of AF and of non-AF windows."""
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


def _deal_subjects(store: WindowStore, settings: Shares, known: Mapping[str, str] | None) -> dict[str, str]:
    """Each subject's set, balanced by the windows that do not overlap. Every seeded split is dealt by this."""
    return balanced_subjects(store.index.loc[non_overlapping(store.index), ["subject", "rhythm"]], settings, known)


def _assign(store: WindowStore, settings: SplitSettings, known: Mapping[str, str] | None) -> np.ndarray:
    """Each window's set, as a position in SETS."""
    index = store.index
    is_composed = bool(store.description.get("people"))  # its people were split before they were mixed
    if settings.method == "original" or (is_composed and settings.method == "seeded"):
        if not index["origin"].isin([*SETS, *LONG_SETS]).all():
            raise PulsetraceError("params.yaml: split.method is 'original', but this cohort has no split of its own.")
        return _codes(index["origin"], {name: name for name in SETS} | LONG_SETS)
    if settings.method == "seeded":
        return _codes(index["subject"], _deal_subjects(store, settings, known))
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
    """The columns of BayesBeat's Tables 1 and 2, for sets given as masks."""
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
    """How a split's description begins."""
    made_from = {"store": store.folder.as_posix(), "store_digest": store.description["digest"]}
    return {
        "format_version": FORMAT_VERSION,
        **made_from,
        **{key: store.description[key] for key in ("title", "simulated")},
    }


class _Split:
    """A store's windows in SETS, given each window's set as a position in SETS. Every written split is one of these.

    Overlapping windows stay in train, and in test only if asked. Long recordings are in none of the three.
    """

    def __init__(self, store: WindowStore, codes: np.ndarray, *, overlapping_test: bool = False) -> None:
        self._store, self._codes = store, codes
        self.distinct = non_overlapping(store.index)
        long = store.index["origin"].isin(list(LONG_SETS)).to_numpy()
        overlaps = {"train": True, "validation": False, "test": overlapping_test}
        #: A mask of each set's windows.
        self.members = {
            name: (codes == code) & ~long & (self.distinct | overlaps[name]) for code, name in enumerate(SETS)
        }

    def windows(self, name: str) -> WindowSet:
        return self._store.select(np.flatnonzero(self.members[name]))

    def everyone(self) -> dict[str, Any]:
        """Each set's subjects, also those who have only long recordings."""
        return {name: self._store.index.loc[self._codes == code, "subject"].unique() for code, name in enumerate(SETS)}

    def check(self) -> None:
        """Fail if the sets share a subject, a window or a real person."""
        rows = self._store.index[["subject", "fingerprint"]]
        check_no_leak({name: rows[self._codes == code] for code, name in enumerate(SETS)})
        check_people_apart(self.everyone(), cohort_facts(self._store.description)["people"])

    def write(self, folder: Path, settings: Shares, facts: Mapping[str, Any]) -> dict[str, Any]:
        """Check the split, and write a folder that `Partition` reads. Returns its description, which has `facts`."""
        self.check()
        subjects = {name: self.windows(name).subjects for name in SETS}
        description = {**split_head(self._store), "settings": settings.model_dump(), "subjects": subjects, **facts}
        kept = np.flatnonzero(np.logical_or.reduce(list(self.members.values())))
        sets = pd.Categorical.from_codes(self._codes[kept], SETS)
        with atomic_folder(folder) as partial:
            assignment = pd.DataFrame({"window_id": kept, "set": sets, "distinct": self.distinct[kept]})
            assignment.to_parquet(partial / ASSIGNMENT, index=False)
            write_json(partial / DESCRIPTION, description)
        return description


def write_split(
    store: WindowStore, settings: SplitSettings, folder: Path, known: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Overlapping windows stay in train, and in test only if asked. Fails if the sets share anything."""
    index, facts = store.index, cohort_facts(store.description)
    split = _Split(store, _assign(store, settings, known), overlapping_test=settings.test_overlap == "keep")
    for name, mask in split.members.items():
        if index.loc[mask, "rhythm"].nunique() < 2:
            raise PulsetraceError(
                f"the {name} set of {store.description['title']} would not hold both AF and non-AF windows. "
                "Add subjects (at least 3 with each rhythm), or deal everyone anew with another split.seed."
            )
    origins = {name: (index["origin"] == name).to_numpy() for name in SETS}
    before = {name: mask for name, mask in origins.items() if mask.any()} or {"all": np.ones(len(index), bool)}
    after = distribution(index, {name: mask & split.distinct for name, mask in split.members.items()})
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
        "after": [row | {"with_overlap": int(split.members[row["set"]].sum())} for row in after],
    }
    return split.write(folder, settings, facts)
