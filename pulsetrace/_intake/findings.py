"""Run the intake checks on a study's cohort, or on a manifest outside a study, and give each recording a status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pulsetrace._intake.admitted import (
    ADMITTED,
    LISTS,
    WAITING,
    AdmittedList,
    Doubt,
    MeasuredRecording,
    list_for,
    write_list,
)
from pulsetrace._intake.checks import LABELS, LEAST_PEOPLE, POLARITY, RATE
from pulsetrace._intake.doubts import REPORTS
from pulsetrace._intake.measures import measure_stored
from pulsetrace._words import counted
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own._listing import ListedRecording, read_listing
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.windows import STORES, WindowStore

OK, HELD, DOUBT = STATUSES = ("ok", "held", "doubt")
_SUSPICIONS = {RATE: "may have a wrong rate", POLARITY: "may be inverted", LABELS: "may have wrong labels"}
_REMEDIES = {
    RATE: "Give the true rate under `rate` in the manifest, or mend the files' own times",
    POLARITY: "Write yes under `inverted` in its rows of the manifest, or set `inverted: true` for the whole cohort",
    LABELS: "Check in the source of the labels that AF and non-AF were not swapped, and mend the manifest",
}


@dataclass(frozen=True)
class Row:
    listed: ListedRecording
    known: MeasuredRecording | None  # None if it is held, or gave no window
    status: str
    reason: str


@dataclass(frozen=True)
class Findings:
    """What intake found in one cohort or manifest: a row for each recording, and the open doubts."""

    rows: list[Row]
    doubts: dict[str, Doubt]  # the open ones, by id
    store: WindowStore | None
    #: The admitted recordings that a doubt's picture shows for comparison, and the store that holds their windows.
    admitted: list[Row]
    admitted_store: WindowStore | None
    cohort: str = ""  # its name, in a study

    def covered(self, doubt: str) -> list[Row]:
        """Return the rows of the recordings to which the doubt with this id applies."""
        return [row for row in self.rows if row.known and doubt in row.known.doubts]

    def message(self, name: str) -> str:
        """Explain a doubt and its remedy. The text names no subject or recording, so it can be sent anywhere."""
        doubt, size = self.doubts[name], counted(len(self.covered(name)), "recording")
        text = f"batch {doubt.batch!r} ({size}) {_SUSPICIONS[doubt.fault]}: {doubt.evidence}. {_REMEDIES[doubt.fault]}."
        if not self.cohort:
            return text
        return (
            f"In {self.cohort}, {text} If it is right as it is, add `{name}: YOUR REASON` under "
            f"cohorts.own.{self.cohort}.confirmed in params.yaml, and commit that with {LISTS.as_posix()}. "
            f"The picture is {REPORTS}/{self.cohort}/{name}.png."
        )


def check_cohort(name: str, cohort: OwnCohort) -> Findings:
    """Check a cohort of the study in the working folder, and update its list of admitted recordings."""
    store, path = WindowStore(STORES / name), LISTS / f"{name}.json"
    listing = read_listing(store.folder)
    admitted = list_for(path, listing)
    admitted.update(listing, partial(measure_stored, store))
    doubts = admitted.settle(cohort.confirmed, cohort.skip_checks)
    write_list(path, admitted)
    rows = _rows(listing, admitted, doubts)
    # A doubt is left out while all of its recordings are held, since no model learns from them.
    in_use = {doubt for row in rows if row.known for doubt in row.known.doubts}
    return Findings(rows, {it: doubts[it] for it in doubts if it in in_use}, store, _admitted(rows), store, name)


def check_manifest(manifest: Path, against: Path | None, scratch: Path) -> Findings:
    """Check a manifest outside a study, and write its windows under `scratch`.

    The recordings in the manifest `against` count as admitted, even those that `manifest` lists too.
    """
    admitted = AdmittedList()
    old_store, old = _prepare(against, scratch / "against") if against else (None, [])
    if old_store:
        admitted.recordings = [
            MeasuredRecording(
                it.file, it.subject, it.digest, it.batch or "earlier", measure_stored(old_store, it), ADMITTED
            )
            for it in old
            if it.windows
        ]
    elif against:
        raise PulsetraceError(f"--against: no recording of {against} can be used. Mend them, or leave it out.")
    store, listing = _prepare(manifest, scratch / "manifest")
    if store:
        admitted.update([*old, *listing], partial(measure_stored, store))
    doubts = admitted.settle()
    rows = _rows(listing, admitted, doubts)
    if old_store:
        return Findings(rows, doubts, store, _admitted(_rows(old, admitted, doubts)), old_store)
    return Findings(rows, doubts, store, _admitted(rows), store)


def _prepare(manifest: Path, folder: Path) -> tuple[WindowStore | None, list[ListedRecording]]:
    """Cut a manifest's recordings into windows. Return the store, or None if all are held, and the listing."""
    from pulsetrace.datasets.own.prepare import _AllHeld, prepare_own  # the readers are slow to import

    cohort = OwnCohort(manifest=str(manifest), folder=manifest.resolve().anchor, on_damage="exclude")
    try:
        prepare_own(cohort, folder, PrepareSettings())
    except _AllHeld as error:
        return None, error.recordings
    return WindowStore(folder), read_listing(folder)


def _rows(listing: Sequence[ListedRecording], admitted: AdmittedList, doubts: Mapping[str, Doubt]) -> list[Row]:
    by_key = {(it.file, it.digest): it for it in admitted.recordings}
    found = ((it, None if it.held else by_key.get((it.file, it.digest))) for it in listing)
    return [Row(listed, known, *_status(listed, known, doubts)) for listed, known in found]


def _admitted(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.known and row.known.state == ADMITTED]


def _status(listed: ListedRecording, known: MeasuredRecording | None, doubts: Mapping[str, Doubt]) -> tuple[str, str]:
    if listed.held:
        return HELD, listed.held + (" It is used all the same, since on_damage is stop." if listed.windows else "")
    if known is None:
        return OK, "all of it is left out by its label."
    if known.state == WAITING:
        return OK, f"not judged yet: that takes {LEAST_PEOPLE} new people."
    if own := [doubts[name] for name in known.doubts if name in doubts]:
        return DOUBT, " ".join(f"The batch {_SUSPICIONS[it.fault]}: {it.evidence}." for it in own)
    return OK, f"params.yaml settles the doubt {' and '.join(known.doubts)}." if known.doubts else ""
