"""Keep the list, stored in git, of which recordings of a cohort were admitted, are in doubt or wait to be judged.

A batch is judged once. Its verdict then stays with its recordings, so neither a later batch nor a rerun can change it.
docs/formats.md describes the format.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from pulsetrace._intake.checks import LEAST_PEOPLE, ORDINARY_SHARE, RATE, People, judge
from pulsetrace._intake.measures import Measures, combined
from pulsetrace.datasets.own._listing import ListedRecording
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _refuse_later_format, json_digest, write_json
from pulsetrace.progress import track

FORMAT_VERSION = 1
LISTS = Path("splits/admitted")
ADMITTED, WAITING, IN_DOUBT = "admitted", "waiting", "doubt"
#: When several small batches are judged together, a doubt names at most this many of them.
_NAMED_BATCHES = 3


@dataclass(frozen=True)
class Doubt:
    """A suspected fault (rate, polarity or labels) in a batch of recordings, with the evidence for it."""

    fault: str
    batch: str
    evidence: str


@dataclass
class MeasuredRecording:
    """A recording, as it was when it was measured."""

    file: str
    subject: str
    digest: str
    batch: str
    measures: Measures
    state: str = WAITING
    #: Maps the id of each doubt about its batch, settled or not, to whether its subject shows that fault, or to None if
    #: that is unclear.
    doubts: dict[str, bool | None] = field(default_factory=dict)


@dataclass
class AdmittedList:
    """The measured recordings of one cohort, and the doubts about their batches."""

    recordings: list[MeasuredRecording] = field(default_factory=list)
    doubts: dict[str, Doubt] = field(default_factory=dict)
    #: How many times new recordings have arrived without a batch name. It numbers the batches "arrival N".
    arrivals: int = 0

    def update(self, listing: Sequence[ListedRecording], measure: Callable[[ListedRecording], Measures]) -> None:
        """Drop the recordings that were removed or changed, and measure and judge only the new ones."""
        usable = {(it.file, it.digest): it for it in listing if it.windows and not it.held}
        self._follow_moves(listing)
        known = {(it.file, it.digest): it for it in self.recordings}
        batch_of = {(it.file, it.subject): it.batch for it in self.recordings}
        # A recording that is held for a while, for example while it is copied again, keeps its verdict.
        held = {(it.file, it.subject) for it in listing if it.held}
        self.recordings = [it for key, it in known.items() if key not in usable and (it.file, it.subject) in held]
        new = [it for key, it in usable.items() if key not in known]
        self.arrivals += any(not it.batch and (it.file, it.subject) not in batch_of for it in new)
        for it in track("checking new recordings", new):
            batch = it.batch or batch_of.get((it.file, it.subject), f"arrival {self.arrivals}")
            known[it.file, it.digest] = MeasuredRecording(it.file, it.subject, it.digest, batch, measure(it))
        present = [replace(known[key], subject=it.subject) for key, it in usable.items()]
        self.recordings += present
        self._drop_mended()
        self._judge_waiting(present)

    def settle(self, confirmed: Collection[str] = (), skipped: Collection[str] = ()) -> dict[str, Doubt]:
        """Bring each recording's state up to date, and return the doubts that stay open."""
        still_open = {name: it for name, it in self.doubts.items() if name not in confirmed and it.fault not in skipped}
        for it in self.recordings:
            if it.state != WAITING:
                it.state = IN_DOUBT if it.doubts.keys() & still_open.keys() else ADMITTED
        return still_open

    def _follow_moves(self, listing: Sequence[ListedRecording]) -> None:
        """Update the path of each recording that was moved or renamed, so that it keeps its verdict."""
        before, now = ({(it.file, it.digest) for it in found} for found in (self.recordings, listing))
        new_paths = {it.digest: it.file for it in listing if it.digest and (it.file, it.digest) not in before}
        for it in self.recordings:
            if (it.file, it.digest) not in now:
                it.file = new_paths.pop(it.digest, it.file)

    def _drop_mended(self) -> None:
        """Drop each doubt whose fault now shows in no more than ORDINARY_SHARE of the subjects that it still covers."""
        for name in list(self.doubts):
            covered = [it for it in self.recordings if name in it.doubts]
            clear = _subjects(it for it in covered if it.doubts[name] is not None)
            if len(_subjects(it for it in covered if it.doubts[name])) <= ORDINARY_SHARE * len(clear):
                del self.doubts[name]
                for it in covered:
                    del it.doubts[name]

    def _judge_waiting(self, recordings: Sequence[MeasuredRecording]) -> None:
        """Judge each waiting batch, in the manifest's order. Small batches wait until together they are big enough."""
        batches = defaultdict(list)
        for it in recordings:
            if it.state == WAITING:
                batches[it.batch].append(it)
        small = []
        for batch in batches.values():
            if len(_subjects(batch)) >= LEAST_PEOPLE:
                self._judge(batch)
            else:
                small += batch
        if len(_subjects(small)) >= LEAST_PEOPLE:
            self._judge(small)

    def _judge(self, batch: Sequence[MeasuredRecording]) -> None:
        # Recordings whose rate was doubted are no reference for later batches, even after the user confirms them.
        standard = (it for it in self.recordings if it.state != WAITING and not self._has_doubted_rate(it))
        findings = judge(_people(batch), list(_people(standard).values()))
        names = list(dict.fromkeys(it.batch for it in batch))
        more = f" and {len(names) - _NAMED_BATCHES} more" if names[_NAMED_BATCHES:] else ""
        for finding in findings:
            # The id depends on the fault and on exactly these recordings, so that confirming it covers nothing else.
            name = f"{finding.fault}-{json_digest(sorted((it.file, it.digest) for it in batch))[:10]}"
            self.doubts[name] = Doubt(finding.fault, ", ".join(names[:_NAMED_BATCHES]) + more, finding.evidence)
            for it in batch:
                it.doubts[name] = finding.shows.get(it.subject)
        for it in batch:
            it.state = IN_DOUBT if findings else ADMITTED

    def _has_doubted_rate(self, recording: MeasuredRecording) -> bool:
        return any(self.doubts[name].fault == RATE for name in recording.doubts)


def _subjects(recordings: Iterable[MeasuredRecording]) -> set[str]:
    return {it.subject for it in recordings}


def _people(recordings: Iterable[MeasuredRecording]) -> People:
    by_subject = defaultdict(list)
    for it in recordings:
        by_subject[it.subject].append(it.measures)
    return {subject: combined(parts) for subject, parts in by_subject.items()}


def read_list(path: Path) -> AdmittedList:
    """Read a cohort's list of admitted recordings. Return an empty list if the file does not exist yet."""
    if not path.exists():
        return AdmittedList()
    try:
        content = json.loads(path.read_bytes())
        _refuse_later_format(path, content["format_version"], FORMAT_VERSION)
        doubts = {name: Doubt(**it) for name, it in content["doubts"].items()}
        recordings = [
            MeasuredRecording(**it | {"measures": Measures(**it["measures"])}) for it in content["recordings"]
        ]
        if any(it.doubts.keys() - doubts.keys() for it in recordings):
            raise ValueError("a doubt is missing")
        return AdmittedList(recordings, doubts, content["arrivals"])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise PulsetraceError(f"{path} is damaged. Restore it with `git checkout HEAD -- {path}`.") from None


def list_for(path: Path, listing: Sequence[ListedRecording]) -> AdmittedList:
    """Read the list at `path` or, if there is none, the list in that folder that has most of these recordings.

    That is how a renamed cohort keeps its verdicts. If no list has any of the recordings, the result is empty.
    """
    if path.exists():
        return read_list(path)
    digests = {it.digest for it in listing}
    others = [AdmittedList(), *map(read_list, sorted(path.parent.glob("[!.]*.json")))]
    return max(others, key=lambda other: sum(it.digest in digests for it in other.recordings))


def write_list(path: Path, admitted: AdmittedList) -> None:
    in_order = replace(admitted, recordings=sorted(admitted.recordings, key=lambda it: (it.file, it.digest)))
    write_json(path, {"format_version": FORMAT_VERSION} | asdict(in_order))
