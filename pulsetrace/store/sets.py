"""The sets that models are evaluated on: those of the split, each external cohort, and the stress test."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, read_json, write_json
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
#: What a table says of a set that has, or may have, people of a cohort that models learned from.
NOTES = {
    "same_people": "It holds the same people as {}, which models learned from, so it is no test on new people.",
    "doubt": "Some of its subject ids match those that models learned from in {}, and may be the same people.",
}


def write_sets(
    partition: Partition,
    external: Sequence[WindowStore],
    stress: WindowStore,
    folder: Path,
    held_out: Mapping[str, WindowSet] | None = None,
    *,
    tuning: Sequence[Partition] = (),
    same_people: Pairs = (),
    different_people: Pairs = (),
) -> None:
    """The first external cohort is that of Table 5. No set holds overlapping windows, unless test was split so."""
    found = _refuse_leaks([partition, *tuning], external, same_people, different_people)
    sets = {name: (name, partition.windows(name, overlapping=name == "test")) for name in SETS}
    sets |= {name: ("long", windows) for name in LONG_SETS if len(windows := partition.windows(name))}
    for store in external:
        sets[store.folder.name] = ("external", store.select(np.flatnonzero(non_overlapping(store.index))))
    sets |= {f"{name}_test": ("held_out", windows) for name, windows in (held_out or {}).items()}
    sets["stress"] = ("stress", stress.select())
    described = {}
    with atomic_folder(folder) as partial:
        for name, (role, windows) in sets.items():
            sqi = np.concatenate([pulse_quality(batch.signals) for batch in windows.batches(2048)])
            labels = windows.index[LABELS].assign(sqi=sqi)
            text = labels.select_dtypes("category").columns
            labels.astype(dict.fromkeys(text, str)).to_parquet(partial / f"{name}.parquet", index=False)
            store = windows.store
            described[name] = {
                "role": role,
                "store": store.folder.as_posix(),
                "store_digest": store.description["digest"],
                **{key: store.description[key] for key in ("title", "simulated", "dropped", "counts", "exclusions")},
                **_facts_of(windows, role, found),
                "windows": len(windows),
                "subjects": windows.subjects,
            }
        write_json(partial / DESCRIPTION, {"format_version": FORMAT_VERSION, "sets": described})


def _refuse_leaks(
    partitions: Sequence[Partition], external: Sequence[WindowStore], same_people: Pairs, different_people: Pairs
) -> list[Finding]:
    """Returns what was found that is no leak."""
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


def _facts_of(windows: WindowSet, role: str, found: Sequence[Finding]) -> dict[str, Any]:
    facts = cohort_facts(windows.store.description)
    for finding in found:
        if finding.tested.store.folder == windows.store.folder and finding.tested.subjects >= set(windows.subjects):
            facts["notes"] = [*facts["notes"], NOTES[finding.kind].format(finding.learned.store.description["title"])]
            if finding.kind == "same_people":
                facts["same_people"] = True
    facts["continuous"] |= role == "long"
    return facts | {"people": {name: facts["people"][name] for name in windows.subjects if name in facts["people"]}}


def describe_sets(folder: Path = EVALUATED) -> dict[str, dict[str, Any]]:
    return read_json(folder / DESCRIPTION, FORMAT_VERSION)["sets"]


def read_labels(name: str, folder: Path = EVALUATED) -> pd.DataFrame:
    """A set's LABELS and its signal quality index `sqi`, whichever release wrote them."""
    labels = pd.read_parquet(folder / f"{name}.parquet")
    if "noise" not in labels and name == "stress":
        labels["noise"] = labels["stream"]  # where the first release kept the noise level
    return labels.assign(**{label: "" for label in OPTIONAL_LABELS if label not in labels})


def open_set(name: str, folder: Path = EVALUATED) -> tuple[WindowSet, pd.DataFrame]:
    """A set's windows, and their labels with the signal quality index `sqi`."""
    labels = read_labels(name, folder)
    return WindowStore(Path(describe_sets(folder)[name]["store"])).select(labels["window_id"].to_numpy()), labels
