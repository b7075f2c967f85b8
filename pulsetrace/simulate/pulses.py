"""Turn beats into a PPG waveform, by modelling the filling of the heart, the shape of the pulse and the sensor."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from pulsetrace.simulate.noise import Rng, between, drift, log_between, oscillation, unit
from pulsetrace.simulate.rhythms import Beats

PULSE_S = 2.5
#: Beats start this long before a recording, so that it opens in mid-rhythm with its filters settled.
LEAD_S = 3.0


@dataclass(frozen=True)
class Circulation:
    """One person's pulse shape, and how its height follows the rhythm."""

    rise_s: float  # from foot to systolic peak
    sharpness: float
    echoes: tuple[tuple[float, float, float], ...]  # reflected waves: (delay_s, width_s, height)
    run_off_s: float  # time constant of the diastolic decay
    run_off: float  # its share of the pulse
    empty_share: float  # the share of a typical interval within which a beat has nothing to eject
    filling_s: float
    potentiation: float  # a beat is stronger after a short interval and a pause
    lateness_s: float  # how much later a weak pulse arrives
    breath_hz: float
    breath_depth: float
    unevenness: float

    @classmethod
    def draw(cls, rng: Rng) -> Self:
        """Draw a random person's parameters."""
        rise_s = between(rng, 0.09, 0.25)
        tidal = (rise_s + between(rng, 0.07, 0.16), between(rng, 0.04, 0.09), max(0.0, between(rng, -0.4, 0.8)))
        dicrotic = (rise_s + between(rng, 0.18, 0.34), between(rng, 0.05, 0.12), max(0.0, between(rng, -0.15, 0.6)))
        return cls(
            rise_s=rise_s,
            sharpness=between(rng, 2, 5.5),
            echoes=(tidal, dicrotic),
            run_off_s=log_between(rng, 0.15, 0.9),
            run_off=between(rng, 0.05, 1.0),
            empty_share=between(rng, 0.2, 0.62),
            filling_s=log_between(rng, 0.06, 0.6),
            potentiation=max(0.0, between(rng, -0.15, 0.5)),
            lateness_s=between(rng, 0, 0.07),
            breath_hz=between(rng, 0.14, 0.5),
            breath_depth=log_between(rng, 0.015, 0.3),
            unevenness=log_between(rng, 0.01, 0.1),
        )

    def heights(self, beats: Beats, typical_s: float) -> np.ndarray:
        """Return each beat's pulse height. It grows with the preceding interval, and is 0 for a very early beat."""
        empty_s = min(0.38, self.empty_share * typical_s)
        filled = -np.expm1(-np.maximum(0, beats.interval_s - empty_s) / self.filling_s)
        heights = filled * beats.force / -math.expm1(-(typical_s - empty_s) / self.filling_s)
        # The blood that a weak beat leaves behind is ejected by the next one.
        heights[1:] *= 1 + self.potentiation * np.clip(1 - heights[:-1], -0.5, 1)
        return heights

    def shape(self, fs_hz: float, stretch: float) -> np.ndarray:
        """Return the waveform of one pulse, with its systole `stretch` times as long as usual."""
        time_s = np.arange(int(PULSE_S * fs_hz), dtype=np.float32) / np.float32(fs_hz)
        phase = time_s / (self.rise_s * stretch)
        ejection = (phase * np.exp(1 - phase)) ** self.sharpness
        pulse = ejection.copy()
        for delay_s, width_s, height in self.echoes:
            pulse += height * np.exp(-0.5 * ((time_s - delay_s * stretch) / (width_s * stretch)) ** 2)
        # The two-element Windkessel: arteries store the ejected volume and let it run off.
        decay = np.exp(-time_s / self.run_off_s)
        stored = np.cumsum(ejection / decay) * decay
        return (1 - self.run_off) * pulse + self.run_off * stored / stored.max() + 0.15 * pulse


def blood_volume(rng: Rng, beats: Beats, circulation: Circulation, n: int, fs_hz: float) -> np.ndarray:
    """Return the blood volume wave of these beats: a lead-in of LEAD_S, followed by `n` samples."""
    total = n + round(LEAD_S * fs_hz)
    onset_s = np.cumsum(beats.interval_s) - beats.interval_s[0] * (1 + rng.random())
    typical_s = float(np.sort(beats.interval_s)[len(onset_s) // 2])
    heights = circulation.heights(beats, typical_s)
    onset_s += circulation.lateness_s * (1 - np.minimum(heights, 1.3)) + 0.003 * rng.standard_normal(len(heights))
    # A fuller heart ejects for longer.
    long_share = np.clip(
        0.5 + 0.6 * np.log(beats.interval_s / typical_s) + 0.06 * rng.standard_normal(len(heights)), 0, 1
    )
    breath = np.sin(oscillation(rng, onset_s, circulation.breath_hz, 0.2))
    heights *= (1 + circulation.breath_depth * breath) * np.exp(
        circulation.unevenness * rng.standard_normal(len(heights))
    )

    inside = (onset_s >= 0) & (onset_s * fs_hz < total - 1)
    position = onset_s[inside] * fs_hz
    sample = position.astype(np.int64)
    size = fft.next_fast_len(total + int(PULSE_S * fs_hz), real=True)
    systole = min(1.15, (typical_s / 0.8) ** 0.45)
    trains, shapes = np.zeros((2, 2, size), np.float32)
    for row, (share, stretch) in enumerate(((1 - long_share, 0.85), (long_share, 1.15))):
        weight = (heights * share)[inside]
        trains[row, sample] = weight * (1 - position + sample)
        trains[row, sample + 1] += weight * (position - sample)
        shapes[row, : int(PULSE_S * fs_hz)] = circulation.shape(fs_hz, systole * stretch)
    return fft.irfft((fft.rfft(trains) * fft.rfft(shapes)).sum(axis=0), size)[:total]


@dataclass(frozen=True)
class Sensor:
    """An optical front end: its filters, its non-linearity, and how steady its contact is."""

    high_pass_hz: float
    high_pass_order: int
    low_pass_hz: float
    bend: float
    gain_drift: float

    @classmethod
    def draw(cls, rng: Rng) -> Self:
        """Draw a random sensor's parameters."""
        # Most sensors keep the pulse's shape, but some filter it so strongly that they nearly differentiate it.
        high_pass_hz = log_between(rng, 0.05, 0.7) if rng.random() < 0.85 else between(rng, 0.7, 3.0)
        return cls(
            high_pass_hz=high_pass_hz,
            high_pass_order=1 + (high_pass_hz < 0.9 and rng.random() < 0.4),
            low_pass_hz=log_between(rng, 3.0, 16),
            bend=between(rng, -0.12, 0.12),
            gain_drift=log_between(rng, 0.02, 0.35),
        )

    def observe(self, rng: Rng, volume: np.ndarray, fs_hz: float) -> np.ndarray:
        """Return this sensor's PPG of a wave from `blood_volume`, at unit variance and without the lead-in."""
        size, lead = fft.next_fast_len(len(volume), real=True), round(LEAD_S * fs_hz)
        s = 1j * fft.rfftfreq(size, 1 / fs_hz).astype(np.float32)
        low = s / self.low_pass_hz
        response = (s / (s + self.high_pass_hz)) ** self.high_pass_order / (1 + 1.414 * low + low * low)
        ppg = unit(fft.irfft(fft.rfft(volume - volume.mean(), size) * response, size)[lead : len(volume)])
        gain = np.exp(self.gain_drift * drift(rng, np.arange(len(ppg)) / fs_hz, between(rng, 3, 12)))
        return unit((ppg + self.bend * ppg * np.tanh(ppg)) * gain)
