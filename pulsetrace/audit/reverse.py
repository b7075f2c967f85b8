"""`pulsetrace audit --subject` and `--source`: which models and results used a subject or raw file, and for what."""

import posixpath
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pulsetrace.audit.lineage import FORMAT_VERSION, revision_facts
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.splits.record import RECORDS
from pulsetrace.audit.usage import TRAINING, VALIDATION, WEIGHTS, Usage, Use, is_made_by
from pulsetrace.datasets.common.annotations import person_of
from pulsetrace.datasets.wearable.wrists import DATASET as WRISTS
from pulsetrace.datasets.wearable.wrists import wearer_of
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.graph import within

_DATA = ("data/", f"{RECORDS}/")


def subject_uses(snapshot: Snapshot, subject: str) -> dict[str, Any]:
    """Return the models and results that used a subject, separately for each cohort that has this id.

    A real person behind a composed cohort is found as `mitdb/201`, as `201`, or by any of their records.
    """
    usage = Usage(snapshot)
    matches, known = [], []
    for store in usage.stores():
        facts = usage.describe(store)
        name = facts.get("aliases", {}).get(subject, subject)
        people = real_people(facts)
        known += [*people, *facts["subjects"]]
        if found := [person for person in people if _is_called(person, subject)]:
            matches += [_person_match(usage, store, person, people[person]) for person in found]
        elif name in facts["subjects"]:
            matches.append(_match(usage, store, {name}, facts["subjects"][name]))
    if not matches:
        raise PulsetraceError(
            f"no cohort of {snapshot.where} holds a window of subject '{subject}'. {_hint(subject, known)}"
        )
    return _answer(snapshot, {"subject": subject}, matches)


def real_people(store: Mapping[str, Any]) -> dict[str, list[str]]:
    """Map each real person behind a composed store to their files, including people who gave no window."""
    found: dict[str, list[str]] = {}
    for file in (source["file"] for source in store["sources"]) if store.get("people") else ():
        person = wearer_of(file) if within(file, WRISTS) else person_of(posixpath.splitext(file)[0])
        found.setdefault(person, []).append(file)
    return found


def _is_called(person: str, asked: str) -> bool:
    """Return whether `asked` names this person. A bare id, without its database, may match several people."""
    return person in (person_of(asked), person_of(f"{person.partition('/')[0]}/{asked}"))


def _person_match(usage: Usage, store: str, person: str, files: Sequence[str]) -> dict[str, Any]:
    subjects = {subject for subject, people in usage.describe(store)["people"].items() if person in people}
    match = _match(usage, store, subjects, files)
    # Weights that were trained elsewhere, as the shipped ones were, list real people but no subjects of this store.
    models = {model["name"]: set(model["uses"]) for model in match["models"]}
    for name in (posixpath.basename(out) for out in usage.snapshot.outs if within(out, "data/predictions")):
        for part, people in usage.model(name).get("trained_on", {}).get("people", {}).items():
            if person in people:
                models.setdefault(name, set()).add(TRAINING if part == "train" else VALIDATION)
    return match | {
        "person": person,
        "title": f"{match['title']}, the real person {person}",
        "models": [{"name": name, "uses": sorted(uses)} for name, uses in models.items()],
    }


def source_uses(snapshot: Snapshot, file: str) -> dict[str, Any]:
    """Return the models and results that used a raw file, given by its name, the end of its path or its whole path."""
    usage, wanted = Usage(snapshot), posixpath.normpath(Path(file).as_posix())
    raw = (out for out in snapshot.outs if out.startswith("data/raw/"))
    weights = [out for out in raw if any(use.purpose == WEIGHTS for use in usage.of_output(out))]
    listed = {store: usage.describe(store).get("sources", ()) for store in (*usage.stores(), *weights)}
    paths = {
        (store, source["file"]): raw_path(snapshot, store, source["file"])
        for store, sources in listed.items()
        for source in sources
    }
    hits = [key for key, path in paths.items() if f"/{path}".endswith(f"/{wanted}") or key[1] == wanted]
    if not hits:
        known = [name for _, name in paths]
        raise PulsetraceError(f"no cohort or model of {snapshot.where} was made from {file}. {_hint(wanted, known)}")
    matches = []
    for store in dict.fromkeys(store for store, _ in hits):
        files = [name for other, name in hits if other == store]
        matches.append(_match(usage, store, _subjects_of(files, usage.describe(store)), files))
    return _answer(snapshot, {"source": file}, matches)


def raw_path(snapshot: Snapshot, store: str, file: str) -> str:
    """Return the path in the study of a store's source file. A user's own cohort already lists that path."""
    if is_made_by(snapshot, store, "compose"):  # its files begin with their ingredient's name
        return f"data/raw/{file}"
    raw = f"data/raw/{posixpath.basename(store)}"
    return f"{raw}/{file}" if snapshot.graph.producer(raw) else file


def _subjects_of(files: Sequence[str], store: Mapping[str, Any]) -> set[str]:
    """Return the subjects whose data is in `files`. A manifest stands for all of its subjects."""
    manifests = {source["source"] for source in store.get("sources", ())}
    subjects = store.get("subjects", {})
    return {subject for subject, own in subjects.items() if any(file in own or file in manifests for file in files)}


def _answer(snapshot: Snapshot, question: dict[str, str], matches: list[dict[str, Any]]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **question, "revision": revision_facts(snapshot), "matches": matches}


def _match(usage: Usage, store: str, subjects: set[str], files: Sequence[str]) -> dict[str, Any]:
    snapshot = usage.snapshot

    def touching(uses: Sequence[Use]) -> list[Use]:
        return [use for use in uses if use.store == store and (use.purpose == WEIGHTS or use.subjects & subjects)]

    def entries(artifacts: Mapping[str, Sequence[Use]]) -> Iterator[dict[str, Any]]:
        for path, uses in artifacts.items():
            if hits := touching(uses):
                yield {"path": path, "uses": sorted({use.purpose for use in hits})}

    outputs = {out: usage.of_output(out) for out in snapshot.outs}
    indexed = [file for result in usage.results for file in result.files]
    results = {file: uses for result in usage.results for uses in [usage.of_result(result)] for file in result.files}
    for out, uses in outputs.items():
        if not out.startswith((*_DATA, "models/")) and not any(within(file, out) for file in indexed):
            results[out] = uses
    by_model = [use for uses in outputs.values() for use in touching(uses) if use.model]
    return {
        "store": store,
        "title": usage.describe(store).get("title", "published weights"),
        "subjects": sorted(subjects),
        "sets": sorted({use.set for use in touching(outputs.get("data/sets") or outputs.get("data/split", []))}),
        "sources": [
            source | {"path": raw_path(snapshot, store, source["file"])}
            for source in usage.describe(store).get("sources", ())
            if source["file"] in files
        ],
        "models": [
            {"name": model, "uses": sorted({use.purpose for use in by_model if use.model == model})}
            for model in dict.fromkeys(use.model for use in by_model)
        ],
        "results": list(entries(results)),
        "data": list(entries({out: uses for out, uses in outputs.items() if out.startswith(_DATA)})),
    }


def _hint(word: str, known: list[str]) -> str:
    if not known:
        return "Run `dvc repro` first."
    return did_you_mean(word, known, f"The study has such names as '{known[0]}'.")
