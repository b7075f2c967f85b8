"""Compose the hybrid cohort's separate windows. Each is mixed anew from the people of train, validation or test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulsetrace.datasets.common.annotations import Heartbeats
from pulsetrace.datasets.wearable.wrists import FS_HZ
from pulsetrace.progress import track
from pulsetrace.signal.scaling import scale_unit
from pulsetrace.signal.shape import FS_HZ as WINDOW_HZ
from pulsetrace.signal.shape import WINDOW_S, WINDOW_SAMPLES
from pulsetrace.signal.windows import FLAT, PrepareSettings, filter_and_resample
from pulsetrace.simulate.hybrid.disturbances import ACTIVITY, ACTIVITY_IN, choose, faulty_link
from pulsetrace.simulate.hybrid.hearts import Catalogue, real_excerpt, scale_variability, simulated_excerpt
from pulsetrace.simulate.hybrid.mixing import MODEL, MOVED_WRIST, OWN_WRIST, MixedRecording, draw_wrist, mix, own_pulse
from pulsetrace.simulate.hybrid.people import WearerGroups
from pulsetrace.simulate.hybrid.storing import SIMULATED, WEARER, Piece, Window, add_windows
from pulsetrace.simulate.hybrid.wearers import Wrist
from pulsetrace.simulate.noise import Rng, between, log_between
from pulsetrace.simulate.rhythms import RHYTHMS, is_af
from pulsetrace.store.writer import StoreWriter

REAL = "real"
#: How often each kind of rhythm is drawn. Simulation adds what Holter records hold little of.
SHARES = {
    (REAL, "af"): 0.27,
    (REAL, "af_slow"): 0.04,
    (REAL, "af_fast"): 0.075,
    (REAL, "sinus"): 0.04,
    (REAL, "sinus_arrhythmia"): 0.04,
    (REAL, "sinus_tachycardia"): 0.01,
    (REAL, "atrial_premature"): 0.025,
    (REAL, "frequent_atrial_premature"): 0.08,
    (REAL, "ventricular_premature"): 0.04,
    (REAL, "bigeminy"): 0.025,
    (REAL, "short_runs"): 0.035,
    (REAL, "tachycardia"): 0.01,
    (REAL, "untyped"): 0.005,
    (SIMULATED, "af"): 0.04,
    (SIMULATED, "af_slow"): 0.005,
    (SIMULATED, "af_fast"): 0.01,
    (SIMULATED, "sinus_arrhythmia"): 0.02,
    (SIMULATED, "sinus_tachycardia"): 0.025,
    (SIMULATED, "atrial_premature"): 0.025,
    (SIMULATED, "atrial_couplets"): 0.015,
    (SIMULATED, "ventricular_premature"): 0.015,
    (SIMULATED, "short_runs"): 0.01,
    (SIMULATED, "pauses"): 0.005,
    (SIMULATED, "tachycardia"): 0.04,
    (SIMULATED, "tachycardia_with_block"): 0.005,
    (WEARER, "sinus"): 0.1,
}
MOVED_SHARE, FAULTY_SHARE, SPLICED_SHARE = 0.45, 0.1, 0.2
#: The filters settle within MARGIN_S on each side of the window. SPARE_S more is mixed for a window that will lose
#: samples to dropped packets or splices.
MARGIN_S, SPARE_S = 2, 6
CLIP = (WINDOW_S + 2 * MARGIN_S) * FS_HZ
#: A simulated subject is this many windows of one kind of rhythm, on average.
SUBJECT_WINDOWS = 100
AT_ONCE = 512


class Clips:
    """Draws `count` windows for the set `name`, from that set's own ECG records and wrist recordings."""

    def __init__(self, name: str, records: Sequence[Heartbeats], wrists: Sequence[Wrist], count: int) -> None:
        self.name, self.wrists, self.count = name, wrists, count
        # A regular pulse labelled AF would teach a model, and its calibration, to doubt every regular pulse.
        self.catalogue = Catalogue(records, regular_af=name == "test")
        self.circles = WearerGroups(wrists)

    def write(self, writer: StoreWriter, rng: Rng, prepare: PrepareSettings) -> None:
        """Draw all the set's windows, filter them, and add them to the store. Flat windows are dropped."""
        for first in track(f"compose {self.name}", range(0, self.count, AT_ONCE)):
            windows = [self._draw(rng, number) for number in range(first, min(first + AT_ONCE, self.count))]
            prepared = filter_and_resample(np.stack([window.piece.mixed.ppg for window in windows]), FS_HZ, prepare)
            signals = scale_unit(prepared[:, MARGIN_S * WINDOW_HZ :][:, :WINDOW_SAMPLES])
            alive = signals.any(axis=1)
            writer.dropped.update([FLAT] * int((~alive).sum()))
            add_windows(writer, rng, signals[alive], [windows[row] for row in np.flatnonzero(alive)], self.name)

    def _draw(self, rng: Rng, number: int) -> Window:
        source, kind = choose(rng, SHARES)
        if source == REAL and kind not in self.catalogue:
            source, kind = SIMULATED, kind if kind in RHYTHMS else "atrial_premature"
        faulty, spliced = rng.random() < FAULTY_SHARE, rng.random() < SPLICED_SHARE
        n = CLIP + SPARE_S * FS_HZ * (faulty or spliced)
        heart: Heartbeats | str | None
        if source == WEARER:
            wrist = draw_wrist(rng, self.wrists)
            first = int(rng.integers(len(wrist.ppg) - n))
            heart, start_s, pulse, mixed = None, first / FS_HZ + MARGIN_S, OWN_WRIST, own_pulse(wrist, first, n)
        else:
            if source == REAL:
                heart, start_s = self.catalogue.draw(rng, kind)
                varied = self.name == "train"
                beats = real_excerpt(
                    heart, start_s - MARGIN_S, n / FS_HZ, log_between(rng, 0.88, 1.14) if varied else 1
                )
                if varied and kind == "sinus_arrhythmia":
                    beats = scale_variability(beats, max(1, between(rng, 0.6, 1.8)))
            else:
                subjects = 1 + int(self.count * SHARES.get((source, kind), 0) / SUBJECT_WINDOWS)
                heart, start_s = f"simulated_{self.name}_{kind}_{rng.integers(subjects)}", 0.0
                beats = simulated_excerpt(rng, kind, n / FS_HZ)
            wrist = draw_wrist(rng, self.circles.of(heart if isinstance(heart, str) else heart.person))
            pulse = MOVED_WRIST if rng.random() < MOVED_SHARE else MODEL
            mixed = mix(rng, beats, pulse, wrist, ACTIVITY_IN.get(kind, ACTIVITY), n)
        if faulty:
            mixed = mixed.take(faulty_link(rng, n, choose(rng, {0.0: 1, 0.5: 1, 1.0: 1})))
        mixed = _splice(rng, mixed) if spliced else mixed.take(np.arange(CLIP))
        piece = Piece(mixed, f"{self.name}_{number}", start_s, pulse, wrist, heart)
        return Window(piece, MARGIN_S * FS_HZ, start_s, int(is_af(kind)), kind)


def _splice(rng: Rng, mixed: MixedRecording) -> MixedRecording:
    """Cut a recording to CLIP samples, as if joined from up to three parts that were saved separately.

    Time may be lost between the parts, and each part has its own gain and offset.
    """
    cuts = np.sort(rng.integers(3 * FS_HZ, CLIP - 3 * FS_HZ, 2))
    part = np.searchsorted(cuts, np.arange(CLIP))
    lost = rng.integers((len(mixed.ppg) - CLIP) // 2 + 1, size=2) * (rng.random(2) < 0.6)
    mixed = mixed.take(np.arange(CLIP) + np.r_[0, np.cumsum(lost)][part])
    unlike = between(rng, 0, 1)
    gain, offset = np.exp(unlike * rng.uniform(-0.4, 0.4, 3)), unlike * rng.uniform(-0.7, 0.7, 3)
    return replace(mixed, ppg=mixed.ppg * gain[part] + offset[part])
