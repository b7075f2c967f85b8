"""`pulsetrace.predict`."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.recordings.channels.pulse_shape import shape_warning
from pulsetrace.recordings.channels.waveform import NoPulseError, check_rate, check_waveform
from pulsetrace.screening.result import CONFIRMED, Screening
from pulsetrace.screening.screener import Screener
from pulsetrace.screening.wording import rate_warning


def predict(
    ppg: ArrayLike,
    fs_hz: float,
    model: Any = None,
    *,
    threshold: float | None = None,
    assume_ppg: bool = False,
    episodes: str = CONFIRMED,
    trust_shape: bool = False,
) -> Screening:
    """Screen one PPG channel for AF, in windows of 25 s.

    `ppg` holds evenly spaced samples in any unit, with NaN for a missing one. `model` is by default the shipped
    pulsenet. It may be a baseline's name, a model's folder, an exported ONNX file, what `load_model` returns, or any
    model that `score` takes.
    A window with more uncertainty than `threshold`, by default the model's own, is `unsure`.
    The result's `episodes` are the confirmed ones, or with `episodes="runs"` every run of AF windows.
    Raises PulsetraceError for input that cannot be screened, such as what looks like heart rates or beat intervals;
    `assume_ppg` overrules that look. A signal with the shape of an ECG, beat marks or breathing gets a warning and
    `looks_like`, and never the finding `none_found`. `trust_shape` overrules that check too, and the result's
    `overruled` then says what the signal looked like. A pulse so slow or fast that `fs_hz` may be wrong gets a warning.
    """
    screener = Screener(model, threshold, episodes)
    samples = _samples(ppg)
    if not isinstance(fs_hz, Real):
        raise PulsetraceError(f"fs_hz is {fs_hz!r}. Give the sampling rate as a number, in Hz.")
    check_rate(float(fs_hz), "fs_hz")
    try:
        check_waveform(samples, float(fs_hz), named_ppg=assume_ppg or trust_shape)
    except NoPulseError as error:
        raise PulsetraceError(f"ppg: {error} If it is PPG after all, pass assume_ppg=True.") from None
    except PulsetraceError as error:
        raise PulsetraceError(f"ppg: {error}") from None
    result = screener.screen(samples, float(fs_hz), trust_shape=trust_shape)
    if result.looks_like:
        log(f"ppg: warning: {shape_warning(result.looks_like)}")
    if warning := rate_warning(result, "fs_hz"):
        log(f"ppg: warning: {warning}")
    return result


def _samples(ppg: ArrayLike) -> np.ndarray:
    try:
        if np.iscomplexobj(ppg):
            raise TypeError("they are complex")
        samples = np.ma.filled(np.ma.asarray(ppg, np.float64), np.nan).squeeze()
    except (TypeError, ValueError) as error:
        raise PulsetraceError(f"ppg must hold real numbers ({error}). For a file, use `pulsetrace predict`.") from None
    if samples.ndim != 1:
        raise PulsetraceError(f"ppg has the shape {samples.shape}. Give one channel, in one dimension.")
    return samples
