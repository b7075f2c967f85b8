"""Cut the raw signal around a window. What is cut depends only on the recording and the window's start."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pulsetrace.signal._runs import runs
from pulsetrace.signal.raw import LONGEST_S, RawInput, fit_to, span_around
from pulsetrace.signal.shape import WINDOW_S

#: A window store keeps raw samples in this type. Samples from any other source are rounded to it too, so that both give
#: a model the same input.
RAW_SAMPLE = np.dtype("<f4")


class Samples(Protocol):
    """A recording's samples: an array, or an object that reads each slice from disk when it is asked for."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class MaskedSamples:
    """A view of `ppg` with NaN inside `spans`. Each row of `spans` is a first sample and an exclusive end."""

    ppg: Samples
    spans: np.ndarray

    def __len__(self) -> int:
        return len(self.ppg)

    def __getitem__(self, span: slice, /) -> np.ndarray:
        first, end, _ = span.indices(len(self))
        samples = np.array(self.ppg[first:end], np.float64)
        for hidden_first, hidden_end in np.clip(self.spans, first, end) - first:
            samples[hidden_first:hidden_end] = np.nan
        return samples


def window_samples(start_s: np.ndarray, fs_hz: float, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each window's first sample and its exclusive end, in a recording of `length` samples."""
    first = np.round(start_s * fs_hz).astype(np.int64)
    end = np.round((start_s + WINDOW_S) * fs_hz).astype(np.int64)
    return first, np.minimum(end, length)


def stretches_around(ppg: Samples, fs_hz: float, start_s: np.ndarray, max_gap_s: float) -> np.ndarray:
    """Return the first and the end sample of each window's stretch: the signal around it, up to any long gap.

    The search goes only as far from these windows as the longest raw input can reach.
    """
    first, end = window_samples(start_s, fs_hz, len(ppg))
    reach = round(LONGEST_S * fs_hz)
    searched_first, searched_end = max(0, first.min() - reach), min(len(ppg), end.max() + reach)
    gaps = searched_first + long_gaps(ppg[searched_first:searched_end], fs_hz, max_gap_s)
    stretch_firsts, stretch_ends = np.r_[searched_first, gaps[:, 1]], np.r_[gaps[:, 0], searched_end]
    before = np.searchsorted(stretch_firsts, first, "right") - 1
    after = np.searchsorted(stretch_ends, end)
    return np.c_[stretch_firsts[before], stretch_ends[after]]


def long_gaps(ppg: np.ndarray, fs_hz: float, max_gap_s: float) -> np.ndarray:
    """The first and the end sample of each run of missing samples that is too long to bridge."""
    gaps = runs(~np.isfinite(ppg))
    return gaps[gaps[:, 1] - gaps[:, 0] > max_gap_s * fs_hz]


def raw_row(stretch: Samples, origin: int, fs_hz: float, start_s: float, wanted: RawInput) -> np.ndarray:
    """Return the raw input of the window at `start_s`. `stretch` begins at sample `origin` of the recording."""
    span = span_around(start_s, fs_hz, len(stretch), wanted.seconds, origin=origin)
    return fit_to(np.asarray(stretch[span.start : span.stop], RAW_SAMPLE), fs_hz, wanted)


def raw_rows(ppg: np.ndarray, fs_hz: float, start_s: np.ndarray, wanted: RawInput, max_gap_s: float) -> np.ndarray:
    """The raw input of the windows at `start_s`, as float32 of shape (n, samples).

    These are the very bytes that a window store of the same recording gives for those windows.
    """
    start_s = np.asarray(start_s, np.float64)
    rows = np.empty((len(start_s), wanted.samples), np.float32)
    if len(start_s):
        for row, (first, end) in enumerate(stretches_around(ppg, fs_hz, start_s, max_gap_s)):
            rows[row] = raw_row(ppg[first:end], first, fs_hz, start_s[row], wanted)
    return rows
