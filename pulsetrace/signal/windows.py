"""Preparation: from PPG at any rate to filtered 25 s windows at 32 Hz in [0, 1]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pulsetrace.errors import PulsetraceError
from pulsetrace.settings import Section
from pulsetrace.signal._context import Samples, long_gaps, window_samples
from pulsetrace.signal._runs import runs
from pulsetrace.signal._spans import window_count
from pulsetrace.signal.scaling import scale_unit
from pulsetrace.signal.shape import FS_HZ, WINDOW_S, WINDOW_SAMPLES

GAP, FLAT = "long_gap", "flat_line"
#: A recording is filtered a block at a time, with a margin in which the filters settle. Blocks are counted from the
#: recording's first sample, so a window has the same bytes whichever other windows are cut with it.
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
    start_s: np.ndarray  # (n,) seconds from the recording's first sample
    signals: np.ndarray  # (n, 800) float32; zeros where dropped
    dropped: np.ndarray  # (n,) GAP, FLAT, or "" for a usable window


def filter_and_resample(ppg: np.ndarray, fs_hz: float, settings: PrepareSettings) -> np.ndarray:
    """Zero-phase Butterworth bandpass, then polyphase resampling to 32 Hz, along the last axis."""
    from scipy import signal  # slow to import, and many callers need only the settings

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
    starts_s = stride_s * np.arange(window_count(len(ppg), fs_hz, stride_s), dtype=np.float64)
    return _cut_at(ppg, fs_hz, starts_s, settings)


def _cut_at(ppg: Samples, fs_hz: float, starts_s: np.ndarray, settings: PrepareSettings) -> Iterator[Windows]:
    """The windows at `starts_s`, which must ascend, in blocks. A start is rounded to the nearest sample at 32 Hz."""
    last_on_grid_s = (window_count(len(ppg), fs_hz) - 1) * WINDOW_S
    blocks = starts_s // BLOCK_S
    for block in np.unique(blocks):
        block_s = starts_s[blocks == block]
        signals = np.zeros((len(block_s), WINDOW_SAMPLES), np.float32)
        dropped = np.full(len(block_s), GAP, dtype=object)
        from_s = max(0, int(block) * BLOCK_S - MARGIN_S)
        # The block reaches past its last window on the grid of 25 s. A window off that grid may start up to 25 s later.
        last_start_s = min((int(block) + 1) * BLOCK_S - WINDOW_S, last_on_grid_s)
        on_grid = block_s % WINDOW_S == 0
        for rows, latest_s in ((on_grid, last_start_s), (~on_grid, last_start_s + WINDOW_S)):
            if rows.any():
                seconds = range(from_s, latest_s + WINDOW_S + MARGIN_S)
                signals[rows], dropped[rows] = _cut_block(ppg, fs_hz, seconds, block_s[rows], settings)
        yield Windows(block_s, signals, dropped)


def _cut_block(
    ppg: Samples, fs_hz: float, seconds: range, starts_s: np.ndarray, settings: PrepareSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Return the windows at `starts_s`, and the reason why each is dropped, from these `seconds` of the recording.

    Each stretch between long gaps is filtered by itself, so that no filter or window crosses such a gap.
    """
    origin = round(seconds.start * fs_hz)
    block = np.asarray(ppg[origin : round(seconds.stop * fs_hz)])
    first, end = window_samples(starts_s, fs_hz, len(ppg))
    signals = np.zeros((len(starts_s), WINDOW_SAMPLES), np.float32)
    dropped = np.full(len(starts_s), GAP, dtype=object)
    edges = origin + np.r_[0, long_gaps(block, fs_hz, settings.max_gap_s).ravel(), len(block)]
    for stretch_first, stretch_end in edges.reshape(-1, 2):
        rows = (first >= stretch_first) & (end <= stretch_end)
        if not rows.any():
            continue
        # Pad the stretch back to a whole second, so that its samples at 32 Hz line up with the rest of the recording.
        from_s = max(seconds.start, math.floor(stretch_first / fs_hz) - MARGIN_S)
        padded_first = round(from_s * fs_hz)
        padded_end = min(origin + len(block), stretch_end + round(MARGIN_S * fs_hz))
        stretch = block[stretch_first - origin : stretch_end - origin].astype(np.float64)
        padded = np.pad(stretch, (stretch_first - padded_first, padded_end - stretch_end), constant_values=np.nan)
        dropped[rows], bridged = _judge(padded, fs_hz, first[rows] - padded_first, end[rows] - padded_first, settings)
        prepared = filter_and_resample(bridged - bridged.mean(), fs_hz, settings)
        positions = np.round((starts_s[rows, None] - from_s) * FS_HZ).astype(np.int64) + np.arange(WINDOW_SAMPLES)
        signals[rows] = scale_unit(prepared[np.minimum(positions, len(prepared) - 1)])
    signals[dropped != ""] = 0
    return signals, dropped


def _judge(
    ppg: np.ndarray, fs_hz: float, first: np.ndarray, last: np.ndarray, settings: PrepareSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Return the reason for dropping each window `first:last` ("" to keep it), and `ppg` with its gaps interpolated."""
    missing = ~np.isfinite(ppg)
    dropped = np.full(len(first), "", dtype=object)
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
    dropped[mostly_missing] = GAP
    return dropped, ppg


def _shared_with_run(mask: np.ndarray, first: np.ndarray, last: np.ndarray, longer_than: float) -> np.ndarray:
    """For each span `first:last`, return its largest overlap with one run of `mask` that exceeds `longer_than`."""
    begin, end = runs(mask).T
    long = end - begin > longer_than
    return (np.minimum(last[:, None], end[long]) - np.maximum(first[:, None], begin[long])).max(axis=1, initial=0)
