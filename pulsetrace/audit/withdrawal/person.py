"""Who is asked about, learnt from every version of a cohort that is still kept, and which artifacts hold them."""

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
from pulsetrace.datasets.own._subjects import _lookalikes
from pulsetrace.datasets.own.manifest import _subject_id, read_rows
from pulsetrace.errors import PulsetraceError

STORE, MODEL, RAW, EXPERIMENT = (DESCRIPTIONS[it] for it in ("data/windows", "models", "data/raw", "data/experiments"))
#: The files that say whom their folder holds. That of the figures does not.
DESCRIBING = sorted(set(DESCRIPTIONS.values()) - {DESCRIPTIONS["reports/figures"]})
_NEEDED_KEYS = {
    STORE: {"name", "digest", "sources", "subjects"},
    MODEL: {"trained_on", "weights"},
    RAW: {"sources"},
    EXPERIMENT: {"models", "store_digest"},
}
Facts = Mapping[str, Any]
#: How `pulsetrace predict` signs its pages and plots.
_SCREENED = b"pulsetrace predict"


@dataclass(frozen=True)
class Description:
    file: str
    facts: Facts
    #: Kept by `pulsetrace score`, so that its paths start from a folder that it does not name.
    elsewhere: bool = False


def parse_description(file: str, content: bytes) -> Description | None:
    """None if it is damaged, or someone else's file of that name."""
    try:
        facts = json.loads(content)
    except ValueError:
        return None
    is_ours = isinstance(facts, dict) and facts.keys() >= {"format_version", *_NEEDED_KEYS.get(file, ())}
    return Description(file, facts) if is_ours else None


def _members(groups: Any) -> set[str]:
    """Of a list of ids, or of such lists by name."""
    return {name for names in groups.values() for name in names} if isinstance(groups, Mapping) else set(groups)


def _cohort(store: str) -> str:
    """From a store's path or name, which in the user's cache ends in a hash."""
    return posixpath.basename(store).partition("-")[0]


class Person:
    """`only` names the cohorts in which the id is this person. If it is empty, the id is theirs in all.

    `same_people` are pairs of cohorts that share people, one of which may spell the id in another way.
    """

    def __init__(self, subject: str, only: Collection[str] = (), same_people: Sequence[Sequence[str]] = ()) -> None:
        self.subject, self._only, self._pairs = _subject_id(subject), set(only), same_people
        self._real, self.spellings = person_of(self.subject), {self.subject}
        #: The cohorts that have had them, and whether each is the user's own.
        self.cohorts: dict[str, bool] = {}
        #: Everyone's, to correct a misspelling with.
        self.known_ids: set[str] = set()
        self.known_cohorts: set[str] = set()
        #: Each manifest's path, to its cohort.
        self.manifests: dict[str, str] = {}
        #: By a manifest's path, the titles that params.yaml maps to its columns.
        self.titles: dict[str, Choices] = {}
        #: The paths and checksums of their recordings, and further paths at which one may lie.
        self.files, self.checksums, self.also_at = set[str](), set[str](), set[str]()
        #: Each file that a present manifest lists for them, to that manifest.
        self.listed: dict[str, str] = {}
        #: A recording's path, to those others who have been listed with it.
        self.others: defaultdict[str, set[str]] = defaultdict(set)
        self._raw: set[str] = set()  # checksums too, with those of files that hold several people
        self._ids: dict[str, set[str]] = {}  # by the digest of a store, since a composed cohort's ids are its own
        self._versions: dict[str, str] = {}  # the checksum of each version of a manifest that was run, to its path
        self._weights: list[Facts] = []
        self._paired, self._beside = set[str](), set[str]()  # cohorts that share people; ids known to be others'

    def is_named_in(self, content: bytes) -> bool:
        ids = (re.escape(it.encode()) for it in self.spellings if it.encode() in content)
        return any(re.search(rb"(?<![^\W_])" + it + rb"(?![^\W_])", content) for it in ids)

    def _shown_in(self, file: str, content: bytes) -> Holds | None:
        """Of a page or plot of `pulsetrace predict`. UNKNOWN if the name that it gives fits another's recording too."""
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
        stores = [it for it in descriptions if it.file == STORE]
        having = [it.facts for it in stores if self.subject in it.facts["subjects"] and self._counts(it.facts["name"])]
        self._beside = {subject for store in having for subject in store["subjects"]}
        for pair in [*self._pairs] * len(self._pairs):  # as often as a chain of pairs can be long
            if {*self._only, *self._paired, *(store["name"] for store in having)} & set(pair):
                self._paired.update(pair)
        for store in stores:
            self._learn_store(store.facts, store.elsewhere)
        models = [it.facts for it in descriptions if it.file == MODEL]
        # A model that started from their model's weights is theirs too, and so on.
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
        """Their id among those of a cohort, as it spells it."""
        if self.subject in ids or _cohort(cohort) not in self._paired:
            return {self.subject}.intersection(ids)
        alike = {it for pair in _lookalikes([self.subject, *ids]) if self.subject in pair for it in pair}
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
        """Returns the lines of their rows. A store does not know a row that gave no window, or that was never run."""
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
        """What the folder with this description holds of them."""
        file, facts = description.file, description.facts
        if file == STORE:
            copies = {it["file"] for it in facts["sources"] if it["checksum"] in self.checksums}
            if copies & _members(facts["subjects"]) or self._ids_in(facts):
                return Holds.SAMPLES
            # --cohort speaks of the study's cohorts, and says nothing of one that only `score` knows.
            is_open = description.elsewhere and _cohort(facts["name"]) not in self.manifests.values()
            return Holds.UNKNOWN if is_open and self.subject in facts["subjects"] else None
        if file == RAW:
            return Holds.SAMPLES if any(source["checksum"] in self._raw for source in facts["sources"]) else None
        if file == MODEL:
            return Holds.MODEL if self._trained(facts) else None
        if file == EXPERIMENT:
            # It may keep the windows that it shows. It names its models, but does not say which versions of them.
            by_model = facts["models"] and facts["store_digest"] in self._ids
            return Holds.SAMPLES if self._lists(facts) else Holds.RESULTS if by_model else None
        listed = any(map(self._lists, (facts, *facts.get("sets", {}).values())))
        return Holds.RESULTS if listed or ("model" in facts and self._trained(facts["model"])) else None

    def _trained(self, model: Facts) -> bool:
        data = model["trained_on"]
        return self._lists(data) or data.get("pretrained", {}).get("weights") in self._weights

    def _lists(self, part: Facts) -> bool:
        """Of a split, a set, an experiment or a model's data."""
        if self._real in _members(part.get("people", ())):
            return True
        if "store" not in part or not self._counts(part["store"]):
            return False
        listed = _members(part.get("subjects", ())) | _members(part.get("long_subjects", ()))
        return not listed.isdisjoint({self.subject, *self._ids.get(part.get("store_digest", ""), ())})


def _likeness(name: str, paths: Iterable[str]) -> int:
    """The most parts in which one of `paths` ends as `name` does, whatever their suffixes."""
    ends = [posixpath.splitext(path.replace("\\", "/"))[0].split("/")[::-1] for path in (name, *paths)]
    return max((len(posixpath.commonprefix([ends[0], end])) for end in ends[1:]), default=0)


def _record_files(file: str) -> Iterable[str]:
    """A manifest may name a WFDB record by its header, its signal file or its bare name."""
    stem, suffix = posixpath.splitext(file)
    return {file, f"{stem}.hea", f"{stem}.dat"} if suffix.lower() in ("", ".hea", ".dat") else {file}
