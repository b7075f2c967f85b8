"""The long recordings of validation and test, in which AF starts and ends as it did in the patient."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice, zip_longest
from typing import TypeVar

import numpy as np

from pulsetrace.datasets.common.annotations import NORMAL, Heartbeats
from pulsetrace.datasets.wearable.wrists import FS_HZ
from pulsetrace.signal._runs import runs
from pulsetrace.signal.shape import UNKNOWN, WINDOW_S
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.simulate.hybrid.clips import FAULTY_SHARE
from pulsetrace.simulate.hybrid.disturbances import ACTIVITY, faulty_link
from pulsetrace.simulate.hybrid.hearts import KINDS, real_excerpt, window_kinds
from pulsetrace.simulate.hybrid.mixing import MODEL, MOVED_WRIST, OWN_WRIST, draw_wrist, mix, own_pulse
from pulsetrace.simulate.hybrid.people import WearerGroups
from pulsetrace.simulate.hybrid.storing import Piece, Window, add_windows
from pulsetrace.simulate.hybrid.wearers import Wrist
from pulsetrace.simulate.noise import Rng, log_between
from pulsetrace.store.prepare import MIXED
from pulsetrace.store.writer import StoreWriter

T = TypeVar("T")
Stretch = tuple[Heartbeats, float]
#: The kinds of stretch are used in this repeating order, each until it runs out. `wearer` is a healthy wearer's own
#: recording, which is free of AF.
TURNS = ("short_episode", "long_episode", "ectopic", "wearer", "quiet", "long_episode", "other_af")
#: A stretch is a `short_episode` or a `long_episode` if it holds a whole AF episode of at least this length.
SHORT_FROM_S, LONG_FROM_S = 120, 300
#: A stretch without AF is `ectopic` if at least this share of its beats are premature.
ECTOPIC_FROM = 0.01
#: The `rhythm_detail` of a window in which AF starts or ends. Such a window has the rhythm of its greater part.
ONSET_OR_END = "onset_or_end"


def write_long(
    writer: StoreWriter,
    rng: Rng,
    name: str,
    records: Sequence[Heartbeats],
    wrists: Sequence[Wrist],
    count: int,
    duration_s: int,
    prepare: PrepareSettings,
) -> None:
    """Add up to `count` long recordings to the store, as the set `name`.

    No stretch of an ECG record is used twice, so a small number of records gives fewer recordings.
    """
    n, wearer_groups = duration_s * FS_HZ, WearerGroups(wrists)
    found: dict[str, Iterator[Stretch | Wrist]] = {**_stretches(rng, records, duration_s), "wearer": iter(wrists)}
    in_turns = _by_turns([found.get(kind, iter(())) for kind in TURNS])
    for number, source in enumerate(islice(in_turns, count)):
        if isinstance(source, Wrist):
            piece = Piece(own_pulse(source, 0, n), f"{name}_{number}", 0.0, OWN_WRIST, source, None)
        else:
            record, start_s = source
            wrist, pulse = (
                draw_wrist(rng, wearer_groups.of(record.person)),
                MOVED_WRIST if rng.random() < 0.6 else MODEL,
            )
            activity = ACTIVITY | {"still": ACTIVITY["still"] * log_between(rng, 0.5, 8)}
            mixed = mix(rng, real_excerpt(record, start_s, duration_s), pulse, wrist, activity, n)
            if rng.random() < FAULTY_SHARE:
                mixed = mixed.take(faulty_link(rng, n, 0.5))
            piece = Piece(mixed, f"{name}_{number}", start_s, pulse, wrist, record)
        _add(writer, rng, piece, name, prepare)


def _by_turns(queues: Sequence[Iterator[T]]) -> Iterator[T]:
    return (item for item in chain.from_iterable(zip_longest(*queues)) if item is not None)


def _stretches(rng: Rng, records: Sequence[Heartbeats], duration_s: int) -> dict[str, Iterator[Stretch]]:
    """Return the records' stretches of `duration_s` that are mostly labelled, grouped by kind.

    Within a kind the records take turns, so that every patient is represented.
    """
    found: defaultdict[str, defaultdict[str, list[Stretch]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        begin_s, end_s = record.time_s[np.maximum(runs(record.rhythm == 1) - 1, 0)].T
        # A record that is a few seconds short, as those of half an hour are, still gives a stretch.
        starts_s = np.arange(np.ceil(record.time_s[0]), record.time_s[-1] - duration_s + WINDOW_S, duration_s)
        for start_s in rng.permutation(starts_s).tolist():
            beats = real_excerpt(record, start_s, duration_s)
            if beats.interval_s[beats.rhythm != UNKNOWN].sum() < 0.9 * duration_s:
                continue
            whole_s = (end_s - begin_s)[(begin_s > start_s) & (end_s < start_s + duration_s)]
            if (whole_s >= LONG_FROM_S).any():
                kind = "long_episode"
            elif (whole_s >= SHORT_FROM_S).any():
                kind = "short_episode"
            elif (beats.rhythm == 1).any():
                kind = "other_af"
            else:
                kind = "ectopic" if (beats.beat_type > NORMAL).mean() >= ECTOPIC_FROM else "quiet"
            found[kind][record.name].append((record, start_s))
    queues = {kind: [iter(stretches) for stretches in by_record.values()] for kind, by_record in found.items()}
    return {kind: _by_turns([each[at] for at in rng.permutation(len(each))]) for kind, each in queues.items()}


def _add(writer: StoreWriter, rng: Rng, piece: Piece, name: str, prepare: PrepareSettings) -> None:
    for cut in cut_windows(piece.mixed.ppg, FS_HZ, prepare):
        firsts = (cut.start_s * FS_HZ).astype(int)
        af_share = np.array([piece.mixed.af_share(first) for first in firsts])
        dropped = np.where((cut.dropped == "") & np.isnan(af_share), MIXED, cut.dropped)
        writer.dropped.update(dropped[dropped != ""].tolist())
        codes = np.full(len(firsts), KINDS.index("sinus"))
        if isinstance(piece.heart, Heartbeats):
            codes = window_kinds(piece.heart, piece.start_s + piece.mixed.time_s[firsts])
        kept, windows = np.flatnonzero(dropped == ""), []
        for row in kept:
            rhythm = int(af_share[row] >= 0.5)
            kind = KINDS[codes[row]] if codes[row] != UNKNOWN else ("untyped", "af")[rhythm]
            kind = ONSET_OR_END if 0 < af_share[row] < 1 else kind
            windows.append(Window(piece, firsts[row], piece.start_s + cut.start_s[row], rhythm, kind))
        add_windows(writer, rng, cut.signals[kept], windows, name)
