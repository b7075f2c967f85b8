"""The people on whom benchmarks/intake.py tries the checks. Each cohort gives stretches of one rhythm."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import real_recordings
from benchmarks.real_recordings import folder_with, is_ppg
from pulsetrace.datasets import liu2022
from pulsetrace.datasets.common.annotations import DATABASES, read_heartbeats, record_names
from pulsetrace.datasets.wearable.wrists import FS_HZ
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.simulate import artefacts
from pulsetrace.simulate.cohort import CohortSettings, simulate_subject, subject_rhythms
from pulsetrace.simulate.hybrid.hearts import KINDS, real_excerpt, window_kinds
from pulsetrace.simulate.hybrid.pulses import model_pulse
from pulsetrace.simulate.noise import log_between
from pulsetrace.store.recording import Recording

#: Of a longer recording, so much is taken from its middle.
STRETCH_S = 300


def heartbeats(data: Path) -> Iterator[Recording]:
    """Real Holter patients' beats through the pulse model, with noise: a stretch of each rhythm that a patient has."""
    rng, n = np.random.default_rng(0), STRETCH_S * FS_HZ
    with TemporaryDirectory() as scratch:
        raw = Path(scratch)
        for database in DATABASES:
            (raw / database).symlink_to(next(data.rglob(f"{database}/**/*.atr")).parent.resolve())
        for name in (name for database in DATABASES for name in record_names(raw, database)):
            record = read_heartbeats(raw, name)
            starts_s = np.arange(record.time_s[0] + 30, record.time_s[-1] - STRETCH_S - 30, 60)
            kinds = window_kinds(record, starts_s, 10, STRETCH_S)
            for rhythm, found in enumerate((kinds > KINDS.index("af"), (kinds >= 0) & (kinds <= KINDS.index("af")))):
                if found.any():
                    ppg = model_pulse(rng, real_excerpt(record, rng.choice(starts_s[found]), STRETCH_S), n)
                    ppg = ppg + log_between(rng, 0.01, 0.3) * artefacts.fidgeting(rng, n, FS_HZ)
                    ppg += log_between(rng, 0.05, 1.0) * artefacts.wander(rng, n, FS_HZ)
                    yield Recording(ppg, FS_HZ, record.person, rhythm=rhythm)


def simulated(data: Path) -> Iterator[Recording]:
    """Fingers, in poor signal for two thirds of the time."""
    settings = CohortSettings(site="finger", subjects=120, minutes=STRETCH_S / 60, channels=1, fs_hz=64, seed=29)
    for number, rhythm in enumerate(subject_rhythms(settings)):
        table = simulate_subject(settings, number, rhythm)
        if table["af"].nunique() == 1:
            yield Recording(table["ppg_a"].to_numpy(float), settings.fs_hz, str(number), rhythm=int(table["af"][0]))


def _middle(recording: Recording) -> Recording:
    spare = max(0, len(recording.ppg) - round(STRETCH_S * recording.fs_hz))
    ppg = recording.ppg[spare // 2 : len(recording.ppg) - spare // 2]
    return replace(recording, ppg=ppg, subject=recording.name, rhythm=int(recording.rhythm_detail == "af"))


def wearable(data: Path) -> Iterator[Recording]:
    wrists = real_recordings.wrists(data, "wearable/STRESS", "Wearable_Dataset/STRESS")
    return (_middle(it) for it in wrists if it.name != "f07" and not it.name.endswith("_b"))  # f07's sensor is covered


def perform_af(data: Path) -> Iterator[Recording]:
    return map(_middle, filter(is_ppg, real_recordings.perform(data)))


def challenge2015(data: Path) -> Iterator[Recording]:
    return map(_middle, filter(is_ppg, real_recordings.challenge(data)))


def liu(data: Path) -> Iterator[Recording]:
    """A patient's segments of each class are put end to end, 25 s of each, to be long enough at twice the rate."""
    parts = defaultdict(list)
    for it in liu2022.recordings(folder_with(data, liu2022.PINS)):
        parts[it.subject, int(it.rhythm)].append(it.ppg[: WINDOW_S * liu2022.FS_HZ])
    for (subject, rhythm), segments in parts.items():
        yield Recording(np.concatenate(segments), liu2022.FS_HZ, subject, rhythm=rhythm)


def stress_predict(data: Path) -> Iterator[Recording]:
    return map(_middle, real_recordings.wrists(data, "stress_predict", "stress-predict"))


Cohorts = dict[str, Callable[[Path], Iterator[Recording]]]
TRAINING: Cohorts = {"heartbeats (simulated pulses)": heartbeats, "simulated": simulated, "wearable": wearable}
TEST: Cohorts = {
    "PERform AF": perform_af,
    "2015 challenge": challenge2015,
    "Liu": liu,
    "Stress-Predict": stress_predict,
}
