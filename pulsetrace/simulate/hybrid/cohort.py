"""Compose the hybrid cohort's window store from the ingredients in data/raw."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pulsetrace._checked import check_file
from pulsetrace.datasets.common.annotations import DATABASES, SAME_PERSON, person_of, read_heartbeats, record_names
from pulsetrace.datasets.wearable.wrists import DATASET, read_wrist, wearer_of, wrist_files
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.progress import track
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.simulate.hybrid.clips import Clips
from pulsetrace.simulate.hybrid.long import write_long
from pulsetrace.simulate.hybrid.people import split_people
from pulsetrace.simulate.hybrid.settings import HybridSettings
from pulsetrace.simulate.hybrid.wearers import Wrist, extract_pulses
from pulsetrace.store.listing import read_sources
from pulsetrace.store.partition import LONG_SETS, SETS
from pulsetrace.store.writer import StoreWriter, write_store

TITLE = "Hybrid cohort"
NOTE = (
    "The hybrid cohort is partly simulated: real and simulated heartbeats drive modelled pulses and healthy people's "
    "wrist pulses. None of it is PPG recorded during AF."
)


def compose(
    raw: Path, ingredients: Sequence[str], settings: HybridSettings, prepare: PrepareSettings, folder: Path
) -> None:
    """Write the hybrid cohort's window store to `folder`.

    The real people are first split into train, validation and test, and each set is then mixed from its own people
    alone.
    """
    for name in ingredients:
        if name not in (known := (*DATABASES, DATASET)):
            raise PulsetraceError(f"params.yaml: cohorts.ingredients: unknown '{name}'. {did_you_mean(name, known)}")
    sources = [replace(file, file=f"{name}/{file.file}") for name in ingredients for file in read_sources(raw / name)]
    for source in sources:
        if not (raw / source.file).is_file():
            raise PulsetraceError(f"{raw / source.file} is missing. Restore it with `dvc checkout --force`.")
    records = [record for name in DATABASES if name in ingredients for record in record_names(raw, name)]
    files = wrist_files(raw) if DATASET in ingredients else []
    set_of = split_people([*map(person_of, records), *map(wearer_of, files)])

    recorded = prepare.model_dump() | settings.model_dump()
    with write_store(
        folder, TITLE, simulated=True, partly_simulated=True, continuous=False, settings=recorded, notes=[NOTE]
    ) as writer:
        writer.sources += sources
        writer.aliases |= {record: person for record, person in SAME_PERSON.items() if record in records}
        for number, name in enumerate(SETS):
            own_records = [record for record in records if set_of[person_of(record)] == name]
            wrists = _wrists(writer, raw, [file for file in files if set_of[wearer_of(file)] == name])
            if not own_records or not wrists:
                lacking = "wrist recording with a steady pulse" if own_records else "annotated record"
                raise PulsetraceError(
                    f"the {name} set of the hybrid cohort would have no {lacking}. In params.yaml, let "
                    f"cohorts.ingredients and `fetch` give `{DATASET}` and one of {', '.join(DATABASES)}, "
                    "each with people of every set, as six records in a row have."
                )
            hearts = [read_heartbeats(raw, record) for record in track(f"read {name}'s heartbeats", own_records)]
            count = settings.train_windows if name == "train" else settings.held_out_windows
            # Each set has its own random numbers, so that the size of one does not change another.
            Clips(name, hearts, wrists, count).write(writer, np.random.default_rng([settings.seed, number]), prepare)
            for long_name in (long_name for long_name, parent in LONG_SETS.items() if parent == name):
                rng, duration_s = np.random.default_rng([settings.seed, number, 1]), 60 * settings.long_minutes
                write_long(writer, rng, long_name, hearts, wrists, settings.long_recordings, duration_s, prepare)
        for source in sources:  # checked last, since a file's reader can say more exactly what is wrong with it
            check_file(raw / source.file, source.checksum)


def _wrists(writer: StoreWriter, raw: Path, files: Sequence[str]) -> list[Wrist]:
    wrists = {file: extract_pulses(file, read_wrist(raw, file)) for file in files}
    writer.exclusions += [{"record": file, "cause": "too few steady pulses"} for file in files if not wrists[file]]
    return [wrist for wrist in wrists.values() if wrist]
