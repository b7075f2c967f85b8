"""Take a real wrist recording apart, into single pulses and movement."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from pulsetrace.datasets.wearable.wrists import FS_HZ, wearer_of

#: Pulses are taken from runs of at least RUN_BEATS beats, whose intervals lie within STEADY (as a log ratio) of their
#: neighbours' median.
RUN_BEATS, STEADY = 10, 0.25
#: Signal counts as movement where it is this many times as large as the wearer's pulse, which is then negligible.
LOUD = 2.0
_PHASES = np.linspace(0, 1, 16, endpoint=False)


@dataclass(frozen=True)
class Wrist:
    """One wrist recording with its pulses and movement located, scaled so that its pulse has about unit variance."""

    file: str
    ppg: np.ndarray
    first: np.ndarray  # for each usable pulse, the sample of its foot
    length: np.ndarray  # each pulse's length in samples, up to the next foot
    roughness: np.ndarray  # how far each pulse's shape is from that of its neighbours
    movement: np.ndarray  # `ppg` where it counts as movement, and zero elsewhere
    loud: np.ndarray  # the positions of the samples that count as movement
    flaws: np.ndarray  # for each sample, about how large the artefact is

    @property
    def person(self) -> str:
        return wearer_of(self.file)


def extract_pulses(file: str, ppg: np.ndarray) -> Wrist | None:
    """Locate a recording's steady pulses and its movement.

    Returns None if it has too few steady pulses to estimate their size.
    """
    if len(ppg) < 60 * FS_HZ:
        return None
    ppg = (ppg - ndimage.uniform_filter1d(ppg, 8 * FS_HZ)).astype(np.float32)
    loudness = np.sqrt(np.maximum(ndimage.uniform_filter1d(ppg.astype(float) ** 2, 3 * FS_HZ // 2), 1e-12))
    feet, _ = signal.find_peaks(-ppg / loudness, height=0.3, prominence=1.3, distance=0.3 * FS_HZ, wlen=3 * FS_HZ)
    if len(feet) < 4 * RUN_BEATS:
        return None
    first, length = feet[:-1], np.diff(feet)
    shapes = ppg[(first[:, None] + _PHASES * length[:, None]).astype(int)]
    usual = ndimage.median_filter(shapes, (9, 1), mode="mirror")
    size = np.maximum(usual.std(axis=1), 1e-6)
    roughness = (shapes - usual).std(axis=1) / size
    steady = np.abs(np.log(length / ndimage.median_filter(length, 9, mode="mirror"))) < STEADY
    steady &= (length > 0.4 * FS_HZ) & (length < 1.6 * FS_HZ) & (ndimage.median_filter(roughness, 9) < 0.45)
    usable = ndimage.binary_opening(steady, np.ones(RUN_BEATS, bool))
    if usable.sum() < 4 * RUN_BEATS:
        return None

    pulse_size = np.interp(np.arange(len(ppg)), first[usable], ndimage.median_filter(size[usable], 31, mode="mirror"))
    ppg, loudness = (ppg / pulse_size).astype(np.float32), loudness / pulse_size
    beat = np.clip(np.searchsorted(first, np.arange(len(ppg)), side="right") - 1, 0, len(first) - 1)
    loud = (loudness > LOUD) & ~usable[beat]
    movement = ppg * ndimage.uniform_filter1d(loud.astype(np.float32), FS_HZ // 2)
    flaws = np.where(steady[beat], roughness[beat], np.maximum(loudness, 0.7)).astype(np.float32)
    return Wrist(file, ppg, first[usable], length[usable], roughness[usable], movement, np.flatnonzero(loud), flaws)


# Earlier releases used this name.
take_apart = extract_pulses
