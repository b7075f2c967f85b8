"""`pulsetrace withdraw`: list every place that holds a person's data or a model trained on it, and change nothing."""

import os
from collections.abc import Collection, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dvc.exceptions import DvcException
from dvc.repo import Repo

from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.withdrawal.history import History
from pulsetrace.audit.withdrawal.person import Person
from pulsetrace.audit.withdrawal.places import Holds, Kind, Place
from pulsetrace.audit.withdrawal.steps import plan_steps
from pulsetrace.audit.withdrawal.storage import Storage
from pulsetrace.audit.withdrawal.workspace import Workspace
from pulsetrace.datasets.own._choices import Choices
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.files import file_digest
from pulsetrace.settings import PARAMS, read_params
from pulsetrace.study.git import git

FORMAT_VERSION = 1


def find_copies(root: Path, subject: str, cohorts: Collection[str] = ()) -> dict[str, Any]:
    """Return the places that hold something of `subject`, and the steps that clear them.

    `cohorts` names the cohorts in which the id means this person. By default it does so in all.
    """
    if not subject.strip():
        raise PulsetraceError("the subject is empty. Give the id as the manifest spells it.")
    stated = read_params(root / PARAMS).get("cohorts", {})
    person = Person(subject, cohorts, stated.get("same_people") or ())
    try:
        with Repo(str(root)) as repo:
            storage = Storage(repo)
            workspace = Workspace(Snapshot(root), storage.local_folders)
    except DvcException as error:
        raise PulsetraceError(f"DVC cannot open the study: {error}") from None
    person.learn([*workspace.described.values(), *storage.described.values()])
    for first, second in stated.get("different_people") or ():
        if first != second and {first, second} <= person.cohorts.keys():
            raise PulsetraceError(
                f"'{person.subject}' is an id in both {first} and {second}, which {PARAMS} says are different people. "
                "Name this person's cohort with --cohort."
            )
    for name, cohort in (stated.get("own") or {}).items():
        manifest = Path(os.path.relpath(root / cohort["manifest"], root)).as_posix()
        person.manifests[manifest] = name
        person.titles[manifest] = Choices.parse({"titles": cohort.get("titles", {})}, f"cohorts.own.{name}")
    known = sorted({*person.known_cohorts, *person.manifests.values()})
    for name in (name for name in cohorts if name not in known):
        raise PulsetraceError(f"--cohort: nothing is kept of a cohort '{name}'. {did_you_mean(name, known)}")
    places = sorted(_places(root, person, workspace, storage), key=lambda place: list(Kind).index(place.kind))
    not_checked = [*storage.not_checked, *(f"{path}: you may not read it" for path in workspace.unreadable)]
    if not person.cohorts and all(place.holds == Holds.UNKNOWN for place in places):
        raise PulsetraceError(_not_found(person, not_checked))
    return {
        "format_version": FORMAT_VERSION,
        "subject": person.subject,
        "spellings": sorted(person.spellings),
        "cohorts": sorted(person.cohorts),
        "clear": not not_checked and all(place.holds == Holds.TRACE for place in places),
        "places": [{key: value for key, value in asdict(place).items() if key != "targets"} for place in places],
        "steps": [asdict(step) for step in plan_steps(places, git(root, "rev-parse", "--show-cdup"))],
        "not_checked": not_checked,
    }


def _places(root: Path, person: Person, workspace: Workspace, storage: Storage) -> Iterator[Place]:
    """Yield every place. The order matters: manifests name the recordings, whose hashes then identify the copies."""
    history = History(root)
    manifests = list(workspace.manifests(person))
    yield from (*manifests, *history.manifests(person))
    for digest, checksum in storage._added(person.manifests):  # a study of one cohort keeps its manifest in DVC
        if checksum in person._versions:
            person.learn_manifest(person._versions[checksum], storage._read(digest))
    recordings = list(workspace.recordings(person))
    artifacts = list(workspace.artifacts(person))
    yield from (*recordings, *artifacts)
    listed = {place.where for place in (*manifests, *recordings, *artifacts)}
    yield from (place for place in workspace.mentions(person) if place.where not in listed)
    hashes = [file_digest(root / place.where, "md5") for place in recordings if place.kind == Kind.RECORDING]
    verdicts = storage.judge(person, hashes)
    yield from storage.places(verdicts)
    kept = [place.where for place in recordings if place.kind == Kind.DISPUTED]
    yield from history.places(person, {digest: holds for digest, holds in verdicts.items() if holds}, kept)


def _not_found(person: Person, not_checked: list[str]) -> str:
    """Return the error message for an id that is nowhere, so that a misspelling cannot pass for a withdrawal."""
    hint = did_you_mean(person.subject, sorted(person.known_ids - {person.subject}), otherwise="")
    return " ".join(
        [
            f"no cohort, output, kept version or commit of this study has the subject '{person.subject}'.",
            "If you have just cleared them, that is as it should be. Otherwise check the spelling.",
            *([hint] if hint else []),
            *(f"Not checked: {reason}." for reason in not_checked),
        ]
    )
