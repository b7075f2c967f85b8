"""`pulsetrace.predict`, which screens one PPG signal that is given as an array."""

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
    """Screen one PPG signal for atrial fibrillation (AF).

    The signal is cut into windows of 25 s, and a shorter remainder is left out. The model decides on each window, and
    the decisions are combined into episodes and one finding; docs/screening.md gives the rules. A warning on standard
    error says if the pulse is so slow or fast that `fs_hz` may be wrong. pulsetrace is no medical device.

    Parameters
    ----------
    ppg : array-like of shape (n_samples,)
        Evenly spaced samples in any unit, with NaN for a missing sample.
    fs_hz : float
        The sampling rate in Hz.
    model : str, Path or model, optional
        A baseline's name, a saved model's folder, an exported ONNX file, a model from `load_model`, or any other model
        that `score` can run. By default, the pulsenet model that comes with the package.
    threshold : float, optional
        The highest uncertainty at which a window is still decided, from 0 to 0.25. A window above it is `unsure`.
        By default, the model's own limit. This is not the decision threshold on the probability of AF.
    assume_ppg : bool, optional
        If True, screen the values even if they look like heart rates or beat intervals, which are otherwise refused.
    episodes : str, optional
        What the result's `episodes` lists: `"confirmed"` for the episodes with enough evidence across windows, or
        `"runs"` for every run of AF windows, however short. The finding is the same with both.
    trust_shape : bool, optional
        By default, a signal with the shape of an ECG, beat marks or breathing gets a warning, is named in the result's
        `looks_like`, and never gets the finding `none_found`. If True, it is screened as PPG, and the result's
        `overruled` says what it looked like. This implies `assume_ppg`.

    Returns
    -------
    Screening
        The finding, the episodes, the AF burden and the decision on each window.

    Raises
    ------
    PulsetraceError
        If the signal cannot be screened, for example because it has several channels or holds no pulse wave, or if
        the model cannot be loaded.

    Examples
    --------
    Five minutes of an artificial pulse, with a beat every 0.8 s:

    >>> import numpy as np
    >>> import pulsetrace
    >>> since_beat_s = np.arange(300 * 64) / 64 % 0.8
    >>> ppg = since_beat_s * np.exp(-since_beat_s / 0.15)
    >>> result = pulsetrace.predict(ppg, fs_hz=64)
    >>> result.finding
    'none_found'
    >>> result.counts
    {'af': 0, 'non_af': 12, 'unsure': 0, 'no_signal': 0}

    The example of `Screening` shows a recording with AF.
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
