"""Identify the person who withdraws, from every kept version of a cohort, and decide which artifacts hold them."""

import html
import json
import posixpath
import re
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pulsetrace.audit.reverse import real_people
from pulsetrace.audit.usage import DESCRIPTIONS
from pulsetrace.audit.withdrawal.places import Holds
from pulsetrace.datasets.common.annotations import person_of
from pulsetrace.datasets.own._choices import Choices
from pulsetrace.datasets.own.manifest import _subject_id, read_rows
from pulsetrace.errors import PulsetraceError
from pulsetrace.store._copies.ids import similar_ids

STORE, MODEL, RAW, EXPERIMENT = (DESCRIPTIONS[it] for it in ("data/windows", "models", "data/raw", "data/experiments"))
#: The description files that say which subjects their folder holds. figures.json does not say so.
DESCRIBING = sorted(set(DESCRIPTIONS.values()) - {DESCRIPTIONS["reports/figures"]})
_NEEDED_KEYS = {
    STORE: {"name", "digest", "sources", "subjects"},
    MODEL: {"trained_on", "weights"},
    RAW: {"sources"},
    EXPERIMENT: {"models", "store_digest"},
}
Facts = Mapping[str, Any]
#: The text by which the pages and plots of `pulsetrace predict` are recognised.
_SCREENED = b"pulsetrace predict"


@dataclass(frozen=True)
class Description:
    """The name and content of the JSON file that describes an output folder, such as store.json."""

    file: str
    facts: Facts
    #: True if `pulsetrace score` keeps it in the user's cache. Its paths are then relative to an unknown folder.
    elsewhere: bool = False


def parse_description(file: str, content: bytes) -> Description | None:
    """Parse a description file. Return None if it is damaged, or is an unrelated file with the same name."""
    try:
        facts = json.loads(content)
    except ValueError:
        return None
    is_ours = isinstance(facts, dict) and facts.keys() >= {"format_version", *_NEEDED_KEYS.get(file, ())}
    return Description(file, facts) if is_ours else None


def _members(groups: Any) -> set[str]:
    """Return the ids in a list, or in all the lists of a mapping."""
    return {name for names in groups.values() for name in names} if isinstance(groups, Mapping) else set(groups)


def _cohort(store: str) -> str:
    """Return the cohort's name from a store's path or name, without the hash that ends it in the user's cache."""
    return posixpath.basename(store).partition("-")[0]


class Person:
    """What is known of the person who withdraws: their ids, their files and the models trained on them.

    `only` names the cohorts in which the id means this person. If it is empty, the id does so in all. `same_people`
    lists pairs of cohorts that share people, where one cohort may spell the id in another way.
    """

    def __init__(self, subject: str, only: Collection[str] = (), same_people: Sequence[Sequence[str]] = ()) -> None:
        self.subject, self._only, self._pairs = _subject_id(subject), set(only), same_people
        self._real, self.spellings = person_of(self.subject), {self.subject}
        #: Maps each cohort that has ever had the person to whether it is one of the user's own cohorts.
        self.cohorts: dict[str, bool] = {}
        #: The ids of all subjects, from which a correction for a misspelling is suggested.
        self.known_ids: set[str] = set()
        self.known_cohorts: set[str] = set()
        #: Maps each manifest's path to its cohort.
        self.manifests: dict[str, str] = {}
        #: Maps each manifest's path to the column titles that params.yaml gives for it.
        self.titles: dict[str, Choices] = {}
        #: The paths and checksums of the person's recordings, and further paths at which a copy may lie.
        self.files, self.checksums, self.also_at = set[str](), set[str](), set[str]()
        #: Maps each file that a current manifest lists for the person to that manifest.
        self.listed: dict[str, str] = {}
        #: Maps a recording's path to the other subjects for whom it has been listed.
        self.others: defaultdict[str, set[str]] = defaultdict(set)
        self._raw: set[str] = set()  # the checksums of their raw files, also of those shared with others
        self._ids: dict[str, set[str]] = {}  # their ids by store digest, as a composed cohort has its own ids
        self._versions: dict[str, str] = {}  # the path of each manifest version that was run, by checksum
        self._weights: list[Facts] = []
        self._paired, self._beside = set[str](), set[str]()  # cohorts that share people; ids known to be others'

    def is_named_in(self, content: bytes) -> bool:
        """Return whether `content` has a spelling of the person's id with no letter or digit next to it."""
        ids = (re.escape(it.encode()) for it in self.spellings if it.encode() in content)
        return any(re.search(rb"(?<![^\W_])" + it + rb"(?![^\W_])", content) for it in ids)

    def _shown_in(self, file: str, content: bytes) -> Holds | None:
        """Return SAMPLES if the file is a page or plot of `pulsetrace predict` that shows one of their recordings.

        Return UNKNOWN if the recording's name fits someone else's equally well, and otherwise None.
        """
        if not file.lower().endswith((".html", ".htm", ".png", ".svg", ".pdf")) or _SCREENED not in content:
            return None
        titles, found = re.findall(r'<span class="file">(.*?)</span>', content.decode(errors="replace")), None
        for name in map(html.unescape, titles) if ".htm" in file.lower() else [posixpath.basename(file)]:
            theirs, others = (_likeness(name, paths) for paths in (self.files | self.also_at, self.others))
            if theirs > others or (not others and self.is_named_in(name.encode())):
                return Holds.SAMPLES
            found = Holds.UNKNOWN if theirs == others > 0 else found
        return found

    def learn(self, descriptions: Sequence[Description]) -> None:
        """Collect the person's ids, files and models from the descriptions of all known stores and models."""
        stores = [it for it in descriptions if it.file == STORE]
        having = [it.facts for it in stores if self.subject in it.facts["subjects"] and self._counts(it.facts["name"])]
        self._beside = {subject for store in having for subject in store["subjects"]}
        for pair in [*self._pairs] * len(self._pairs):  # as often as a chain of pairs can be long
            if {*self._only, *self._paired, *(store["name"] for store in having)} & set(pair):
                self._paired.update(pair)
        for store in stores:
            self._learn_store(store.facts, store.elsewhere)
        models = [it.facts for it in descriptions if it.file == MODEL]
        # A model that started from the weights of a model trained on the person counts too, and so on.
        while new := [it["weights"] for it in models if self._trained(it) and it["weights"] not in self._weights]:
            self._weights += new

    def _learn_store(self, store: Facts, elsewhere: bool) -> None:
        name, checksums = _cohort(store["name"]), {source["file"]: source["checksum"] for source in store["sources"]}
        manifests = {source["source"] for source in store["sources"]} & checksums.keys()
        owners, ids = real_people(store) or store["subjects"], self._ids_in(store)
        self.known_ids.update(owners)
        self.known_cohorts.update((name, store["name"]))
        theirs = {self._real} if store.get("people") else ids
        files = {file for owner in theirs for file in owners.get(owner, ())} if self._counts(name) or ids else set()
        strangers = {owner: its for owner, its in owners.items() if not (files and owner in theirs)}
        if not elsewhere:
            self.manifests |= dict.fromkeys(manifests, name)
            self._versions |= {checksums[path]: path for path in manifests}
            for owner, its in strangers.items():
                for file in its:
                    self.others[file].add(f"{owner} of {name}")
        if files:
            self.cohorts[name], self._ids[store["digest"]] = bool(manifests), ids
            (self.also_at if elsewhere else self.files).update(files if manifests else ())
            raw = {checksums[file] for file in files if file in checksums}
            self._raw |= raw
            # A file with the same bytes for several people, such as a device's settings, says nothing of one.
            self.checksums |= raw - {checksums.get(file) for file in _members(strangers)}

    def _ids_in(self, store: Facts) -> set[str]:
        if not self._counts(store["name"]):
            return set()
        composed = {subject for subject, people in store.get("people", {}).items() if self._real in people}
        named = {store.get("aliases", {}).get(self.subject, self.subject)} & store["subjects"].keys()
        return composed | (named or self._spelt(store["name"], store["subjects"]))

    def _spelt(self, cohort: str, ids: Collection[str]) -> set[str]:
        """Return the person's id as it is spelt among a cohort's `ids`, or an empty set if it is not among them."""
        if self.subject in ids or _cohort(cohort) not in self._paired:
            return {self.subject}.intersection(ids)
        alike = {it for pair in similar_ids([self.subject, *ids]) if self.subject in pair for it in pair}
        if len(alike := alike - self._beside - {self.subject}) > 1:
            raise PulsetraceError(
                f"'{self.subject}' may be {' or '.join(sorted(alike))} of {cohort}. Take that cohort out of "
                "cohorts.same_people for now, and withdraw each of their ids by itself."
            )
        self.spellings |= alike
        return alike

    def _counts(self, cohort: str) -> bool:
        return not self._only or not {cohort, _cohort(cohort)}.isdisjoint(self._only | self._paired)

    def learn_manifest(self, path: str, content: bytes, *, present: bool = False) -> list[int]:
        """Note the person's files from one version of a manifest, and return the line numbers of their rows.

        The stores are not enough for this, as they do not know of a row that gave no window or was never run.
        """
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "manifest.csv")).write_bytes(content)
            try:
                rows = read_rows(copy, self.titles.get(path))[0]
            except PulsetraceError:  # it is still listed, as a file that names the id
                return []
        cohort, lines = self.manifests[path], []
        ids = self._spelt(cohort, {_subject_id(row["subject"]) for _, row, _ in rows}) if self._counts(cohort) else ()
        for line, row, _ in rows:
            subject = _subject_id(row["subject"])
            file = posixpath.normpath(posixpath.join(posixpath.dirname(path), row["file"].replace("\\", "/")))
            self.known_ids.add(subject)
            if subject in ids:
                lines.append(line)
                self.cohorts[cohort] = True
                self.files.update(_record_files(file))
                self.listed |= dict.fromkeys(_record_files(file), path) if present else {}
            else:
                self.others[file].add(f"{subject} of {cohort}")
        return lines

    def holds(self, description: Description) -> Holds | None:
        """Return what the folder with this description holds of the person, or None if it holds nothing."""
        file, facts = description.file, description.facts
        if file == STORE:
            copies = {it["file"] for it in facts["sources"] if it["checksum"] in self.checksums}
            if copies & _members(facts["subjects"]) or self._ids_in(facts):
                return Holds.SAMPLES
            # --cohort names the study's cohorts, so it does not rule out a cohort that only `score` knows.
            is_open = description.elsewhere and _cohort(facts["name"]) not in self.manifests.values()
            return Holds.UNKNOWN if is_open and self.subject in facts["subjects"] else None
        if file == RAW:
            return Holds.SAMPLES if any(source["checksum"] in self._raw for source in facts["sources"]) else None
        if file == MODEL:
            return Holds.MODEL if self._trained(facts) else None
        if file == EXPERIMENT:
            # An experiment may keep the windows that it shows. It names its models, but not their versions.
            by_model = facts["models"] and facts["store_digest"] in self._ids
            return Holds.SAMPLES if self._lists(facts) else Holds.RESULTS if by_model else None
        listed = any(map(self._lists, (facts, *facts.get("sets", {}).values())))
        return Holds.RESULTS if listed or ("model" in facts and self._trained(facts["model"])) else None

    def _trained(self, model: Facts) -> bool:
        data = model["trained_on"]
        return self._lists(data) or data.get("pretrained", {}).get("weights") in self._weights

    def _lists(self, part: Facts) -> bool:
        """Return whether the description of a split, a set, an experiment or a model's data lists the person."""
        if self._real in _members(part.get("people", ())):
            return True
        if "store" not in part or not self._counts(part["store"]):
            return False
        listed = _members(part.get("subjects", ())) | _members(part.get("long_subjects", ()))
        return not listed.isdisjoint({self.subject, *self._ids.get(part.get("store_digest", ""), ())})


def _likeness(name: str, paths: Iterable[str]) -> int:
    """Return the most trailing path components that `name` shares with any of `paths`, ignoring file suffixes."""
    ends = [posixpath.splitext(path.replace("\\", "/"))[0].split("/")[::-1] for path in (name, *paths)]
    return max((len(posixpath.commonprefix([ends[0], end])) for end in ends[1:]), default=0)


def _record_files(file: str) -> Iterable[str]:
    """Return the files that a manifest's entry stands for. A WFDB record may be named by .hea, .dat or no suffix."""
    stem, suffix = posixpath.splitext(file)
    return {file, f"{stem}.hea", f"{stem}.dat"} if suffix.lower() in ("", ".hea", ".dat") else {file}
