"""Who is asked about, learnt from every version of a cohort that is still kept, and which artifacts hold them."""

import json
import posixpath
import re
import tempfile
import unicodedata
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
from pulsetrace.datasets.own.manifest import read_rows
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


@dataclass(frozen=True)
class Description:
    file: str
    facts: Facts


def parse_description(file: str, content: bytes) -> Description | None:
    """None if it is damaged, or someone else's file of that name."""
    try:
        facts = json.loads(content)
    except ValueError:
        return None
    is_ours = isinstance(facts, dict) and facts.keys() >= {"format_version", *_NEEDED_KEYS.get(file, ())}
    return Description(file, facts) if is_ours else None


def _spelling(subject: str) -> str:
    """As a manifest's reader spells it."""
    return unicodedata.normalize("NFC", " ".join(subject.split()))


def _members(groups: Any) -> set[str]:
    """Of a list of ids, or of such lists by name."""
    return {name for names in groups.values() for name in names} if isinstance(groups, Mapping) else set(groups)


class Person:
    """`only` names the cohorts in which the id is this person. If it is empty, the id is theirs in all."""

    def __init__(self, subject: str, only: Collection[str] = ()) -> None:
        self.subject, self._only = _spelling(subject), only
        self._real = person_of(self.subject)
        self._word = re.compile(rb"(?<![^\W_])" + re.escape(self.subject.encode()) + rb"(?![^\W_])")
        #: The cohorts that have had them, and whether each is the user's own.
        self.cohorts: dict[str, bool] = {}
        #: Everyone's, to correct a misspelling with.
        self.known_ids: set[str] = set()
        self.known_cohorts: set[str] = set()
        #: Each manifest's path, to its cohort.
        self.manifests: dict[str, str] = {}
        #: By a manifest's path, the titles that params.yaml maps to its columns.
        self.titles: dict[str, Choices] = {}
        #: The paths and checksums of their recordings.
        self.files: set[str] = set()
        self.checksums: set[str] = set()
        #: A recording's path, to those others who have been listed with it.
        self.others: defaultdict[str, set[str]] = defaultdict(set)
        self._raw: set[str] = set()  # checksums too, with those of files that hold several people
        self._ids: dict[str, set[str]] = {}  # by the digest of a store, since a composed cohort's ids are its own
        self._weights: list[Facts] = []

    def is_named_in(self, content: bytes) -> bool:
        return self.subject.encode() in content and self._word.search(content) is not None

    def learn(self, descriptions: Sequence[Description]) -> None:
        for store in (it.facts for it in descriptions if it.file == STORE):
            self._learn_store(store)
        models = [it.facts for it in descriptions if it.file == MODEL]
        # A model that started from their model's weights is theirs too, and so on.
        while new := [it["weights"] for it in models if self._trained(it) and it["weights"] not in self._weights]:
            self._weights += new

    def _learn_store(self, store: Facts) -> None:
        checksums = {source["file"]: source["checksum"] for source in store["sources"]}
        manifests = {source["source"] for source in store["sources"]} & checksums.keys()
        self.manifests |= dict.fromkeys(manifests, store["name"])
        owners, ids = real_people(store) or store["subjects"], self._ids_in(store)
        self.known_ids.update(owners)
        self.known_cohorts.add(store["name"])
        theirs = {self._real} if store.get("people") else ids
        files = {file for owner in theirs for file in owners.get(owner, ())} if self._counts(store["name"]) else set()
        strangers = {owner: its for owner, its in owners.items() if not (files and owner in theirs)}
        for owner, its in strangers.items():
            for file in its:
                self.others[file].add(f"{owner} of {store['name']}")
        if files:
            self.cohorts[store["name"]], self._ids[store["digest"]] = bool(manifests), ids
            self.files |= files if manifests else set()
            raw = {checksums[file] for file in files if file in checksums}
            self._raw |= raw
            # A file with the same bytes for several people, such as a device's settings, says nothing of one.
            self.checksums |= raw - {checksums.get(file) for file in _members(strangers)}

    def _ids_in(self, store: Facts) -> set[str]:
        composed = {subject for subject, people in store.get("people", {}).items() if self._real in people}
        named = {store.get("aliases", {}).get(self.subject, self.subject)} & store["subjects"].keys()
        return composed | named if self._counts(store["name"]) else set()

    def _counts(self, cohort: str) -> bool:
        return not self._only or posixpath.basename(cohort) in self._only

    def learn_manifest(self, path: str, content: bytes) -> list[int]:
        """Returns the lines of their rows. A store does not know a row that gave no window, or that was never run."""
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "manifest.csv")).write_bytes(content)
            try:
                rows = read_rows(copy, self.titles.get(path))[0]
            except PulsetraceError:  # it is still listed, as a file that names the id
                return []
        cohort, lines = self.manifests[path], []
        for line, row, _ in rows:
            subject = _spelling(row["subject"])
            file = posixpath.normpath(posixpath.join(posixpath.dirname(path), row["file"].replace("\\", "/")))
            self.known_ids.add(subject)
            if subject == self.subject and self._counts(cohort):
                lines.append(line)
                self.cohorts[cohort] = True
                self.files.update(_record_files(file))
            else:
                self.others[file].add(f"{subject} of {cohort}")
        return lines

    def holds(self, description: Description) -> Holds | None:
        """What the folder with this description holds of them."""
        file, facts = description.file, description.facts
        if file == STORE:
            return Holds.SAMPLES if self._ids_in(facts) else None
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


def _record_files(file: str) -> Iterable[str]:
    """A manifest may name a WFDB record by its header, its signal file or its bare name."""
    stem, suffix = posixpath.splitext(file)
    return {file, f"{stem}.hea", f"{stem}.dat"} if suffix.lower() in ("", ".hea", ".dat") else {file}
