"""A pulse wave for given heartbeats: from the pulse model, or from a real wrist's pulses moved to their times."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from pulsetrace.datasets.common.annotations import ATRIAL, VENTRICULAR
from pulsetrace.datasets.wearable.wrists import FS_HZ
from pulsetrace.simulate.hybrid.hearts import Excerpt
from pulsetrace.simulate.hybrid.wearers import Wrist
from pulsetrace.simulate.noise import Rng, between, log_between, oscillation, unit
from pulsetrace.simulate.pulses import LEAD_S, PULSE_S, Circulation, Sensor
from pulsetrace.simulate.rhythms import Beats

#: The body adapts to the heart's rate over about this many beats.
ADAPTS_BEATS = 64
#: This much of a retimed pulse counts as its systole, which is not stretched to fit the beat's own interval.
SYSTOLE_S = 0.3
#: A beat weaker than this does not open the aortic valve.
WEAKEST = 0.1
_FINE_HZ = 4 * FS_HZ


@dataclass(frozen=True)
class PulseTrain:
    """The onset and height of the pulse that each beat sends to the skin."""

    onset_s: np.ndarray
    height: np.ndarray
    interval_s: np.ndarray  # the interval before the beat
    typical_s: np.ndarray  # the usual interval at that time


def pulse_train(rng: Rng, beats: Excerpt, circulation: Circulation) -> PulseTrain:
    """Work out the onset and height of each beat's pulse.

    A premature beat is weak because the heart had little time to fill. A ventricular one is weaker still, and its pulse
    is late.
    """
    count = len(beats.time_s)
    atrial, ventricular = beats.beat_type == ATRIAL, beats.beat_type == VENTRICULAR
    ventricular_force = between(rng, 0, 0.3) if rng.random() < 0.25 else between(rng, 0.3, 1.0)
    force = beats.force * np.where(ventricular, ventricular_force * rng.uniform(0.8, 1.2, count), 1)
    force *= np.where(atrial, min(1.0, between(rng, 0.65, 1.2)), 1)
    height, typical_s = np.empty((2, count))
    for part in np.array_split(np.arange(count), max(1, count // ADAPTS_BEATS)):
        interval_s = beats.interval_s[part]
        typical_s[part] = typical = float(np.sort(interval_s)[len(part) // 2])
        filled = circulation.heights(Beats(interval_s, force[part]), typical)
        # In a run of weak beats the pressure falls, and each ejects more against it.
        height[part] = np.minimum(filled, 2.5) / max(0.3, filled.mean())
    late_s = circulation.lateness_s * (1 - np.minimum(height, 1.3)) + between(rng, 0, 0.06) * ventricular
    onset_s = np.maximum.accumulate(beats.time_s + late_s + 0.003 * rng.standard_normal(count))
    return PulseTrain(onset_s, height, beats.interval_s, typical_s)


def _samples_of(onset_s: np.ndarray, duration_s: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List every sample that each pulse covers.

    Returns three arrays: the pulse's number, the sample's position, and the time since the pulse began.
    """
    first, last = (np.clip(np.ceil(time_s * FS_HZ), 0, n).astype(int) for time_s in (onset_s, onset_s + duration_s))
    counts = last - first
    pulse = np.repeat(np.arange(len(first)), counts)
    sample = np.arange(len(pulse)) + (first - np.cumsum(counts) + counts)[pulse]
    return pulse, sample, sample / FS_HZ - onset_s[pulse]


def model_pulse(rng: Rng, beats: Excerpt, n: int) -> np.ndarray:
    """Return `n` samples of modelled PPG for these beats, at unit variance, with a newly drawn person and sensor."""
    circulation = Circulation.draw(rng)
    pulses = pulse_train(rng, beats, circulation)
    count, total = len(pulses.height), n + round(LEAD_S * FS_HZ)
    breath = np.sin(oscillation(rng, pulses.onset_s, circulation.breath_hz, 0.2))
    height = pulses.height * (1 + circulation.breath_depth * breath)
    height *= np.exp(circulation.unevenness * rng.standard_normal(count))
    # Systole shortens as the rate rises, and a fuller heart ejects for longer.
    stretch = np.minimum(1.15, (pulses.typical_s / 0.8) ** 0.45)
    stretch *= np.clip(1 + between(rng, 0.05, 0.35) * (pulses.height - 1), 0.7, 1.15)
    shape = circulation.shape(_FINE_HZ, 1.0)
    pulse, sample, since_s = _samples_of(pulses.onset_s + LEAD_S, PULSE_S * stretch, total)
    position = np.minimum((since_s * (_FINE_HZ / stretch)[pulse] + 0.5).astype(int), len(shape) - 1)
    volume = np.bincount(sample, height[pulse] * (shape - shape[-1])[position], total)
    if rng.random() < 0.5:
        # A fingertip's veins fill and drain over seconds, so the baseline sinks in a pause and climbs in a run.
        kept = np.exp(-1 / (FS_HZ * log_between(rng, 0.5, 3)))
        volume += between(rng, 0, 2.5) / FS_HZ * signal.lfilter([1], [1, -kept], volume - volume.mean())
    return Sensor.draw(rng).observe(rng, volume, FS_HZ)


def retimed_pulse(rng: Rng, beats: Excerpt, wrist: Wrist, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Build `n` samples of PPG by placing the wrist's successive real pulses on the given beats, one on each.

    Also returns, for each sample, the size of the artefact that came with those pulses.
    """
    pulses = pulse_train(rng, beats, Circulation.draw(rng))
    felt = pulses.height >= min(WEAKEST, np.median(pulses.height))
    onset_s, height, typical_s = pulses.onset_s[felt], pulses.height[felt], pulses.typical_s[felt]
    height = height ** between(rng, 0.5, 1.1)
    taken = (rng.integers(len(wrist.first)) + np.arange(len(onset_s))) % len(wrist.first)
    first, own_s = wrist.first[taken], wrist.length[taken] / FS_HZ
    room_s = np.maximum(np.diff(onset_s, append=onset_s[-1] + typical_s[-1]), 0.1)
    pace = np.clip(typical_s / np.median(own_s), 0.4, 1.2) ** between(rng, 0, 0.5)
    # A pulse that the next one cuts short is either compressed to fit, or continues beneath the next.
    duration_s = room_s + max(0.0, between(rng, -0.7, 1)) * np.maximum(0, pace * own_s - room_s)
    kept_s = np.minimum(SYSTOLE_S, 0.65 * np.minimum(own_s, duration_s / pace))

    pulse, sample, since_s = _samples_of(onset_s, duration_s, n)
    rest_s = np.maximum(0, since_s - (pace * kept_s)[pulse])
    source_s = (since_s - rest_s) / pace[pulse] + rest_s * ((own_s - kept_s) / (duration_s - pace * kept_s))[pulse]
    position = first[pulse] + source_s * FS_HZ
    before = np.minimum(position.astype(int), len(wrist.ppg) - 2)
    values = wrist.ppg[before] + (position - before) * (wrist.ppg[before + 1] - wrist.ppg[before])
    foot, next_foot = wrist.ppg[first], wrist.ppg[first + wrist.length[taken]]
    above_feet = values - foot[pulse] - (next_foot - foot)[pulse] * source_s / own_s[pulse]
    time_s = np.arange(n) / FS_HZ
    ppg = np.bincount(sample, height[pulse] * above_feet, n) + np.interp(time_s, onset_s, foot)
    # The device's own filter would have drawn a pause, or a tall pulse, back towards zero.
    ppg -= between(rng, 0, 1) * ndimage.uniform_filter1d(ppg, int(between(rng, 1, 2) * FS_HZ))
    return unit(ppg), np.interp(time_s, onset_s, wrist.roughness[taken])


# Earlier releases used these names.
Strokes = PulseTrain
strokes_of = pulse_train
moved_pulse = retimed_pulse
