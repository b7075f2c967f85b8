"""Preparation: from PPG at any rate to filtered 25 s windows at 32 Hz in [0, 1]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import signal

from pulsetrace.errors import PulsetraceError
from pulsetrace.settings import Section
from pulsetrace.signal._runs import runs
from pulsetrace.signal.scaling import scale_unit
from pulsetrace.signal.shape import FS_HZ, WINDOW_S, WINDOW_SAMPLES

GAP, FLAT = "long_gap", "flat_line"
#: A recording is filtered a block at a time, with a margin in which the filters settle.
BLOCK_S = 1800
MARGIN_S = 20


class PrepareSettings(Section):
    low_hz: float = Field(default=0.5, ge=0.1)
    high_hz: float = Field(default=8.0, le=14)
    filter_order: int = Field(default=2, ge=1, le=8)
    max_gap_s: float = Field(default=2.0, ge=0, le=10)
    max_flat_s: float = Field(default=5.0, ge=0.5, le=20)
    mixed_windows: Literal["drop", "af"] = "drop"

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        if self.low_hz >= self.high_hz:
            raise ValueError(f"low_hz ({self.low_hz}) must be below high_hz ({self.high_hz}).")
        return self


@dataclass(frozen=True)
class Windows:
    start_s: np.ndarray  # (n,) from the first sample given
    signals: np.ndarray  # (n, 800) float32; zeros where dropped
    dropped: np.ndarray  # (n,) GAP, FLAT, or "" for a usable window


def filter_and_resample(ppg: np.ndarray, fs_hz: float, settings: PrepareSettings) -> np.ndarray:
    """Zero-phase Butterworth bandpass, then polyphase resampling to 32 Hz, along the last axis."""
    if settings.high_hz >= fs_hz / 2:
        raise PulsetraceError(
            f"a rate of {fs_hz:g} Hz cannot carry the pulse band up to {settings.high_hz:g} Hz. "
            "Give the raw waveform, or lower prepare.high_hz."
        )
    bandpass = signal.butter(
        settings.filter_order, [settings.low_hz, settings.high_hz], "bandpass", fs=fs_hz, output="sos"
    )
    filtered = signal.sosfiltfilt(bandpass, ppg, axis=-1)
    ratio = Fraction(FS_HZ / fs_hz).limit_denominator(20_000)
    return signal.resample_poly(filtered, ratio.numerator, ratio.denominator, axis=-1)


def cut_windows(
    ppg: np.ndarray, fs_hz: float, settings: PrepareSettings, stride_s: int = WINDOW_S
) -> Iterator[Windows]:
    """Every whole window of `ppg`, in blocks. Samples that are not finite are missing, and short gaps are bridged."""
    # Half a sample of slack: a rate measured from timestamps is never exact.
    starts_s = np.arange(0, math.floor((len(ppg) + 0.5) / fs_hz) - WINDOW_S + 1, stride_s)
    per_block = max(1, BLOCK_S // stride_s)
    for first in range(0, len(starts_s), per_block):
        block_s = starts_s[first : first + per_block]
        from_s = max(0, int(block_s[0]) - MARGIN_S)
        piece = ppg[round(from_s * fs_hz) : round((int(block_s[-1]) + WINDOW_S + MARGIN_S) * fs_hz)]
        signals, dropped = _cut_block(np.array(piece, dtype=np.float64), fs_hz, block_s - from_s, settings)
        yield Windows(block_s.astype(np.float64), signals, dropped)


def _cut_block(
    ppg: np.ndarray, fs_hz: float, starts_s: np.ndarray, settings: PrepareSettings
) -> tuple[np.ndarray, np.ndarray]:
    missing = ~np.isfinite(ppg)
    first = np.round(starts_s * fs_hz).astype(np.int64)
    last = np.minimum(np.round((starts_s + WINDOW_S) * fs_hz).astype(np.int64), len(ppg))
    dropped = np.full(len(starts_s), "", dtype=object)
    if missing.all():
        dropped[:] = GAP
        return np.zeros((len(starts_s), WINDOW_SAMPLES), np.float32), dropped
    if missing.any():
        present = np.flatnonzero(~missing)
        ppg[missing] = np.interp(np.flatnonzero(missing), present, ppg[present])

    unchanged = np.r_[False, np.diff(ppg) == 0]
    # A dead sensor may flicker between two values. The filter leaves only rounding errors of that, which differ
    # between machines, and which scaling would stretch to a signal's size.
    unchanged[2:] |= ppg[2:] == ppg[:-2]
    max_flat = settings.max_flat_s * fs_hz
    dropped[_shared_with_run(unchanged, first, last, max_flat) > max_flat] = FLAT
    missing_so_far = np.r_[0, np.cumsum(missing)]
    mostly_missing = missing_so_far[last] - missing_so_far[first] > (last - first) / 2
    dropped[(_shared_with_run(missing, first, last, settings.max_gap_s * fs_hz) > 0) | mostly_missing] = GAP

    prepared = filter_and_resample(ppg - ppg.mean(), fs_hz, settings)
    positions = np.minimum(starts_s[:, None] * FS_HZ + np.arange(WINDOW_SAMPLES), len(prepared) - 1)
    signals = scale_unit(prepared[positions])
    signals[dropped != ""] = 0
    return signals, dropped


def _shared_with_run(mask: np.ndarray, first: np.ndarray, last: np.ndarray, longer_than: float) -> np.ndarray:
    """For each span `first:last`, the most samples that it shares with any one long run of `mask`."""
    begin, end = runs(mask).T
    long = end - begin > longer_than
    return (np.minimum(last[:, None], end[long]) - np.maximum(first[:, None], begin[long])).max(axis=1, initial=0)
