"""Detect data leakage between the subjects that models learn from and those that they are tested on.

Both the `select` stage and `pulsetrace verify` use these checks.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from pathlib import PurePosixPath
from typing import Any, Literal

import numpy as np

from pulsetrace._words import abridged
from pulsetrace.store._copies.ids import similar_ids
from pulsetrace.store.overlap import lookalikes, share_time
from pulsetrace.store.partition import LONG_SETS, SETS
from pulsetrace.store.recording import Recording
from pulsetrace.store.windows import WindowSet, WindowStore

NAMED = 5
#: A cohort's windows, and its split.json.
Split = tuple[WindowStore, Mapping[str, Any]]
#: Pairs of cohorts, as `cohorts.same_people` lists them.
Pairs = Collection[Sequence[str]]


def is_own(store: WindowStore) -> bool:
    """Whether the store is a user's own cohort. Only such a store lists a file, its manifest, as that file's source."""
    return any(source["file"] == source["source"] for source in store.description["sources"])


def holds_recordings(store: WindowStore) -> bool:
    """Whether the store was cut from people's recordings, and not simulated, composed or delivered already split."""
    return is_own(store) or not (store.description["simulated"] or (store.index["origin"] != "").any())


@dataclass(frozen=True)
class SubjectGroup:
    """Some subjects of a cohort."""

    store: WindowStore
    subjects: frozenset[str]
    part: str = ""  # the names of their sets, for messages; empty for the whole cohort

    @property
    def cohort(self) -> str:
        return self.store.folder.name

    def __str__(self) -> str:
        return f"the {self.part} subjects of {self.cohort}" if self.part else self.cohort

    @cached_property
    def windows(self) -> WindowSet:
        return self.store.select(np.flatnonzero(self.store.index["subject"].isin(self.subjects)))

    @cached_property
    def files(self) -> dict[str, str]:
        """The checksum of each file behind these subjects."""
        facts = self.store.description
        used = {file for subject in self.subjects for file in facts["subjects"].get(subject, ())}
        return {source["file"]: source["checksum"] for source in facts["sources"] if source["file"] in used}

    @cached_property
    def recordings(self) -> dict[str, str]:
        """The files that hold these subjects' samples, by checksum.

        Headers and label files are left out, because different people's may well be identical.
        """
        cut = set(self.store.index["source_file"].unique())
        labels = set(self.store.description.get("label_files", ()))
        suffixes = {file: PurePosixPath(file).suffix.lower() for file in self.files if file not in labels}
        return {
            self.files[file]: file
            for file, suffix in suffixes.items()
            if suffix != ".hea" and (suffix != ".json" or file in cut)
        }

    @cached_property
    def arrays(self) -> dict[str, set[str]]:
        """For each file's checksum, the columns or arrays of that file that these subjects' manifest rows name."""
        found: dict[str, set[str]] = {}
        for file, stream in self.windows.index[["source_file", "stream"]].drop_duplicates().to_numpy():
            found.setdefault(self.files.get(file, ""), set()).add(stream)
        return found

    @cached_property
    def files_of_many(self) -> set[str]:
        """The checksums of those of these subjects' files that hold several subjects of the cohort."""
        subjects = self.store.index.groupby("source_file", observed=True)["subject"].nunique()
        return {self.files[str(file)] for file in subjects.index[subjects > 1] if file in self.files}

    def starts_s(self) -> dict[str, np.ndarray]:
        """Return the windows' start times, by the checksum of their file.

        A WFDB record is listed under its .dat too.
        """
        by_file = self.windows.index.groupby("source_file", observed=True)["start_s"]
        starts_s: dict[str, np.ndarray] = {}
        for file, starts in by_file:
            for name in {str(file), re.sub(r"\.hea$", ".dat", str(file))} & self.files.keys():
                starts_s[self.files[name]] = np.r_[starts_s.get(self.files[name], []), starts]
        return starts_s


@dataclass(frozen=True)
class Finding:
    """Something that a group of training subjects and a group of test subjects have in common."""

    #: `leak` is an error that must be mended. `doubt` is a match that only the user can judge. `same_people` means that
    #: params.yaml declares the overlap to be intended.
    kind: Literal["leak", "doubt", "same_people"]
    learned: SubjectGroup
    tested: SubjectGroup
    message: str = ""


def findings(
    splits: Sequence[Split], others: Sequence[WindowStore], same_people: Pairs = (), different_people: Pairs = ()
) -> Iterator[Finding]:
    """Compare the subjects that models learn from with those that they are tested on, and yield what they share.

    `splits` has the study's own split first, and then those for fine-tuning. `others` are all cohorts but the training
    cohort.
    """
    tested = [_tested(splits[0]), *(SubjectGroup(store, frozenset(store.description["subjects"])) for store in others)]
    for split in splits:
        learned = _side(split, "train", "validation")
        pairs = [(learned, side) for side in tested if side.cohort != learned.cohort]
        if is_own(learned.store):  # a built-in cohort's ids are its authors', and can be trusted
            pairs += [*combinations([_side(split, name) for name in SETS], 2), *_folds_apart(split)]
        for ours, theirs in pairs:
            names = {ours.cohort, theirs.cohort}
            same, different = (names in map(set, stated) for stated in (same_people, different_people))
            yield from _compare(ours, theirs, same=same, different=different)


def _side(split: Split, *names: str) -> SubjectGroup:
    store, described = split
    listed = described["subjects"] | described.get("long_subjects", {})
    subjects = (subject for name in listed if LONG_SETS.get(name, name) in names for subject in listed[name])
    return SubjectGroup(store, frozenset(subjects), " and ".join(names))


def _tested(split: Split) -> SubjectGroup:
    """Return the subjects that a split tests on. Under cross-validation that is all of them."""
    return _side(split, "train", "validation") if "folds" in split[1] else _side(split, "test")


def _folds_apart(split: Split) -> Iterator[tuple[SubjectGroup, SubjectGroup]]:
    """Pair each fold with all later folds together, so that any two subjects of different folds are compared once."""
    store, described = split
    folds = [frozenset(fold["test"]) for fold in described.get("folds", ())]
    for number, fold in enumerate(folds[:-1], 1):
        yield (
            SubjectGroup(store, fold, f"fold {number}"),
            SubjectGroup(store, frozenset().union(*folds[number:]), "later folds'"),
        )


def _compare(learned: SubjectGroup, tested: SubjectGroup, *, same: bool, different: bool) -> Iterator[Finding]:
    """Yield the most serious finding about two groups, if there is any.

    `same` and `different` say whether params.yaml declares their cohorts to be the same or different people.
    """
    where, pair = f"both {learned} and {tested}", f"[{learned.cohort}, {tested.cohort}]"
    if_different = f"If they are different people, add {pair} to cohorts.different_people in params.yaml."
    if_same = f"To test on the same people on purpose, add {pair} to cohorts.same_people in params.yaml."
    if learned.cohort == tested.cohort:
        if_same = "Give one person one id in the manifest."

    def leak(what: str, *remedies: str) -> Finding:
        return Finding("leak", learned, tested, " ".join([f"leak: {where} hold {what}.", "Remove one.", *remedies]))

    if same and (files := _same_seconds(learned, tested)):
        yield leak(f"the same seconds of the recording {_few(files)}", "Or give them stretches that do not overlap.")
    elif not same and (files := _same_files(learned, tested)):
        yield leak(f"the recording {_few(files)}", if_same)
    elif not same and (people := _known_people(learned, tested)):
        yield leak(f"the person {_few(people)}", if_same)
    elif people := _saved_again(learned, tested):
        yield leak(f"the same signal in different files, of subject {_few(people)}")
    elif same:
        yield Finding("same_people", learned, tested)
    elif not different and (ids := _like_ids(learned, tested)):
        yield Finding("doubt", learned, tested, f"{where} have the subject {_few(ids)}. {if_different} {if_same}")


def _few(pairs: Iterable[tuple[str, str]]) -> str:
    """List the first few matches for a message. Each pair gives the two groups' names for the same thing."""
    names = sorted(ours if ours == theirs else f"{ours} (there {theirs})" for ours, theirs in pairs)
    return abridged(names, NAMED)


def _same_files(ours: SubjectGroup, theirs: SubjectGroup) -> list[tuple[str, str]]:
    shared = (it for it in ours.recordings if it in theirs.recordings and not _are_other_arrays(it, ours, theirs))
    return [(ours.recordings[checksum], theirs.recordings[checksum]) for checksum in shared]


def _are_other_arrays(checksum: str, ours: SubjectGroup, theirs: SubjectGroup) -> bool:
    """Whether the file holds many people, and each side names other arrays of it."""
    if checksum not in ours.files_of_many | theirs.files_of_many:
        return False
    our_arrays, their_arrays = (side.arrays.get(checksum, {Recording.stream}) for side in (ours, theirs))
    # The default stream is that of a row that names no array, and so may be any of them.
    return our_arrays.isdisjoint(their_arrays) and Recording.stream not in our_arrays | their_arrays


def _same_seconds(ours: SubjectGroup, theirs: SubjectGroup) -> list[tuple[str, str]]:
    our_starts, their_starts = ours.starts_s(), theirs.starts_s()
    our_files, their_files = ({checksum: file for file, checksum in side.files.items()} for side in (ours, theirs))
    shared = (it for it in our_starts.keys() & their_starts.keys() if share_time(our_starts[it], their_starts[it]))
    return [
        (our_files[checksum], their_files[checksum])
        for checksum in shared
        if not _are_other_arrays(checksum, ours, theirs)
    ]


def _known_people(ours: SubjectGroup, theirs: SubjectGroup) -> list[tuple[str, str]]:
    """Return the pairs of subjects that an alias shows to be one person.

    A cohort that was cut from another database records its subjects' ids there, as PERform AF does for MIMIC-III.
    """
    our_aliases, their_aliases = (side.store.description.get("aliases", {}) for side in (ours, theirs))
    pairs = [*their_aliases.items(), *((subject, alias) for alias, subject in our_aliases.items())]
    return [(one, other) for one, other in pairs if one in ours.subjects and other in theirs.subjects]


def _saved_again(ours: SubjectGroup, theirs: SubjectGroup) -> list[tuple[str, str]]:
    stores = (ours.store, theirs.store)
    # A user's files can be a copy of anything. Two built-in cohorts can share signal only if both are recordings.
    possible = any(map(is_own, stores)) or all(map(holds_recordings, stores))
    return lookalikes(ours.windows, theirs.windows) if possible else []


def _like_ids(ours: SubjectGroup, theirs: SubjectGroup) -> list[tuple[str, str]]:
    if not (is_own(ours.store) and is_own(theirs.store)):
        return []
    our_ids, their_ids = set(ours.subjects), set(theirs.subjects)
    pairs = [(it, it) for it in our_ids & their_ids]
    pairs += [(one, other) for pair in similar_ids(list(our_ids | their_ids)) for one, other in permutations(pair)]
    return sorted((one, other) for one, other in pairs if one in our_ids and other in their_ids)


# Earlier releases used this name.
Side = SubjectGroup
