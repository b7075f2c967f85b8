"""Add the windows of hybrid recordings to a store, with labels that say what each was made from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulsetrace.datasets.common.annotations import Heartbeats
from pulsetrace.simulate.hybrid.mixing import MixedRecording
from pulsetrace.simulate.hybrid.people import subject_of
from pulsetrace.simulate.hybrid.wearers import Wrist
from pulsetrace.simulate.noise import Rng
from pulsetrace.store.writer import StoreWriter

#: The values of the label `rhythm_source`, beside the names of the annotation databases.
SIMULATED, WEARER = "simulated", "wearer"


@dataclass(frozen=True)
class Piece:
    """A mixed recording, with the heartbeats and the wrist that it was made from."""

    mixed: MixedRecording
    name: str
    start_s: float  # of its first window, in the record or wrist file that gave the rhythm
    pulse: str
    wrist: Wrist
    heart: Heartbeats | str | None  # a real record, a simulated subject's name, or None for the wearer's own

    def labels(self) -> dict[str, str]:
        """Return the store's labels for this recording.

        The subject is whoever gave the heartbeats. The wrists that supply a subject's pulses and movement change from
        recording to recording.
        """
        if isinstance(self.heart, Heartbeats):
            subject, source, file = subject_of(self.heart.person), self.heart.database, self.heart.files[0]
        elif self.heart:
            subject, source, file = self.heart, SIMULATED, self.wrist.file
        else:
            subject, source, file = subject_of(self.wrist.person), WEARER, self.wrist.file
        names = {"subject": subject, "recording": self.name, "source_file": file}
        return names | {"rhythm_source": source, "pulse": self.pulse, "noise": self.mixed.activity}


@dataclass(frozen=True)
class Window:
    """The position and labels of one window of a mixed recording."""

    piece: Piece
    first: int  # its first sample in the piece
    start_s: float
    rhythm: int
    kind: str


def add_windows(writer: StoreWriter, rng: Rng, signals: np.ndarray, windows: Sequence[Window], origin: str) -> None:
    """Add windows to the store under the set `origin`, and record the real people and files behind each subject."""
    if not windows:
        return
    rows, traces = [], []
    for window in windows:
        piece, labels = window.piece, window.piece.labels()
        people, files = {piece.wrist.person}, {piece.wrist.file}
        if isinstance(piece.heart, Heartbeats):
            people.add(piece.heart.person)
            files.update(piece.heart.files)
        writer.people[labels["subject"]] = list(people.union(writer.people.get(labels["subject"], ())))
        writer.subject_files[labels["subject"]] |= files
        trace, motion = piece.mixed.accelerometer(rng, window.first)
        traces.append(trace)
        found = {"quality": piece.mixed.quality(window.first), "motion": np.float32(motion)}
        rows.append(labels | found | {"start_s": window.start_s, "rhythm": window.rhythm, "rhythm_detail": window.kind})
    beats = np.array([window.piece.mixed.beat_labels(window.first) for window in windows])
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    writer.add(signals, np.array(traces), beats=beats, origin=origin, **columns)
