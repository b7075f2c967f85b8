"""The sets that models are evaluated on: those of the split, each external cohort, and the stress test."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace._records import SetFacts
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, json_digest, read_json, write_json
from pulsetrace.progress import log
from pulsetrace.signal.quality import pulse_quality
from pulsetrace.store.leaks import check_no_leak
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.partition import LONG_SETS, SETS, Partition
from pulsetrace.store.sharing import Finding, Pairs, findings
from pulsetrace.store.windows import OPTIONAL_LABELS, WindowSet, WindowStore, cohort_facts

FORMAT_VERSION = 1
EVALUATED = Path("data/sets")
DESCRIPTION = "sets.json"
LABELS = ["window_id", "subject", "recording", "stream", "start_s", "rhythm", "rhythm_detail", "quality", "motion"]
LABELS += OPTIONAL_LABELS
#: The column of a cross-validated set that says in which fold a window was held out, counted from 1.
_FOLD = "fold"
#: The caveat that tables carry about a cohort with matching subject ids, until `cohorts.same_people` or
#: `cohorts.different_people` settles the question.
DOUBT = "Some of its subject ids match those that models learned from in {}, and may be the same people."


def write_sets(
    partition: Partition | None,
    external: Sequence[WindowStore],
    stress: WindowStore | None,
    folder: Path,
    held_out: Mapping[str, WindowSet] | None = None,
    *,
    tuning: Sequence[Partition] = (),
    same_people: Pairs = (),
    different_people: Pairs = (),
) -> None:
    """Check the cohorts for data leakage, and write the labels and description of each evaluated set to `folder`.

    The first external cohort is that of Table 5. No set holds overlapping windows, unless the split kept them in test.
    `partition` is None for a study that trains nothing, and `stress` for one without a stress test.
    """
    partitions = list(tuning) if partition is None else [partition, *tuning]
    others = {store.folder: store for store in (*external, *(it.store for it in tuning))}
    found = _refuse_leaks(partitions, list(others.values()), same_people, different_people) if partitions else []
    sets: dict[str, tuple[str, WindowSet]] = {}
    if partition is not None:
        sets |= {name: (name, partition.windows(name, overlapping=name == "test")) for name in SETS}
        sets |= {name: ("long", windows) for name in LONG_SETS if len(windows := partition.windows(name))}
    for store in external:
        sets[store.folder.name] = ("external", store.select(np.flatnonzero(non_overlapping(store.index))))
    sets |= {f"{name}_test": ("held_out", windows) for name, windows in (held_out or {}).items()}
    if stress is not None:
        sets["stress"] = ("stress", stress.select())
    folds_of = {partition.store.folder: partition.description.get("folds") for partition in partitions}
    described = {}
    with atomic_folder(folder) as partial:
        for name, (role, windows) in sets.items():
            labels, described[name] = label_table(windows), describe_set(role, windows, found)
            if role in ("test", "held_out") and (folds := folds_of.get(windows.store.folder)):
                fold_of = {subject: number for number, fold in enumerate(folds, 1) for subject in fold["test"]}
                labels[_FOLD], described[name]["folds"] = labels["subject"].map(fold_of), folds
            labels.to_parquet(partial / f"{name}.parquet", index=False)
            if partition is not None and name in SETS:
                described[name]["split"] = partition.description["settings"]
        write_json(partial / DESCRIPTION, {"format_version": FORMAT_VERSION, "sets": described})


def _refuse_leaks(
    partitions: Sequence[Partition], external: Sequence[WindowStore], same_people: Pairs, different_people: Pairs
) -> list[Finding]:
    """Raise an error if training and test data overlap. Otherwise log any doubts, and return the findings."""
    splits = [(partition.store, partition.description) for partition in partitions]
    for (store, _), other in product(splits, external):
        if store.folder != other.folder:
            check_no_leak({store.folder.name: store.index, other.folder.name: other.index}, same_cohort=False)
    found = list(findings(splits, external, same_people, different_people))
    if leaks := [finding.message for finding in found if finding.kind == "leak"]:
        raise PulsetraceError("\n".join(leaks))
    for finding in found:
        if finding.kind == "doubt":
            log(f"warning: {finding.message}")
    return found


def label_table(windows: WindowSet) -> pd.DataFrame:
    """Return the windows' columns in LABELS, with their signal quality index added as `sqi`."""
    sqi = np.concatenate([pulse_quality(batch.signals) for batch in windows.batches(2048)])
    labels = windows.index[LABELS].assign(sqi=sqi)
    return labels.astype(dict.fromkeys(labels.select_dtypes("category").columns, str))


def describe_set(role: str, windows: WindowSet, found: Sequence[Finding] = ()) -> SetFacts:
    """Return a set's entry of sets.json. `found` are the findings of the leakage check, which may add a caveat."""
    store, subjects, facts = windows.store, windows.subjects, cohort_facts(windows.store.description)
    for finding in found:
        if finding.tested.store.folder == store.folder and finding.tested.subjects >= set(subjects):
            if finding.kind == "same_people":
                facts["same_people"] = True
            else:
                doubt = DOUBT.format(finding.learned.store.description["title"])
                facts["caveat"] = f"{facts['caveat']} {doubt}".strip()
    facts["continuous"] |= role == "long"
    facts["people"] = {name: facts["people"][name] for name in subjects if name in facts["people"]}
    source = store.description
    return {
        "role": role,
        "store": store.folder.as_posix(),
        "store_digest": source["digest"],
        "raw_digest": json_digest(raw) if (raw := source.get("raw")) else None,
        "title": source["title"],
        "simulated": source["simulated"],
        "dropped": source["dropped"],
        "counts": source["counts"],
        "exclusions": source["exclusions"],
        "settings": source.get("settings", {}),
        **facts,  # type: ignore[typeddict-item]
        "windows": len(windows),
        "subjects": subjects,
    }


def describe_sets(folder: Path = EVALUATED) -> dict[str, SetFacts]:
    """Read the description of every evaluated set from sets.json."""
    return read_json(folder / DESCRIPTION, FORMAT_VERSION)["sets"]


def read_labels(name: str, folder: Path = EVALUATED) -> pd.DataFrame:
    """Read a set's LABELS and its signal quality index `sqi`. Labels that an earlier release lacked are filled in."""
    labels = pd.read_parquet(folder / f"{name}.parquet")
    if "noise" not in labels and name == "stress":
        labels["noise"] = labels["stream"]  # where the first release kept the noise level
    return labels.assign(**{label: "" for label in OPTIONAL_LABELS if label not in labels})


def open_set(name: str, folder: Path = EVALUATED) -> tuple[WindowSet, pd.DataFrame]:
    """A set's windows, and their labels with the signal quality index `sqi`."""
    labels = read_labels(name, folder)
    return WindowStore(Path(describe_sets(folder)[name]["store"])).select(labels["window_id"].to_numpy()), labels
