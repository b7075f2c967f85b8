"""Check what someone else's model answers, and read it as a prediction."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pulsetrace.detectors.base import Prediction
from pulsetrace.errors import ModelError, PulsetraceError

#: The outputs that a model may give, and the largest value of each.
OUTPUTS = {"p_af": 1.0, "uncertainty": 0.25, "epistemic": 0.25, "p_pulse": 1.0}


def ask(function: Callable[[np.ndarray], Any], signals: np.ndarray, name: str, *, logits: bool) -> Prediction:
    try:
        answer = function(signals.copy())
    except Exception as error:
        raise ModelError(f"{name} failed on float32 windows of shape {signals.shape}: {error!r}") from error
    return read_answer(answer, len(signals), name, logits=logits)


def read_answer(answer: Any, windows: int, name: str, *, logits: bool) -> Prediction:
    """`answer` is the probability of AF, or a mapping with `p_af` and any other OUTPUTS."""
    given = answer if isinstance(answer, Mapping) else {"p_af": answer}
    if "p_af" not in given:
        raise PulsetraceError(f"{name} gave {', '.join(map(str, given))}, but no output named p_af.")
    outputs = {}
    for output in (output for output in OUTPUTS if output in given):
        values = _numbers(given[output], name, output)
        shapes = [
            (windows,),
            (windows, 1),
            *([(windows, 2)] if output == "p_af" else []),
            *([()] if windows == 1 else []),
        ]
        if values.shape not in shapes:
            raise PulsetraceError(
                f"{name} gave {output} of shape {values.shape} for {windows} windows. "
                "It must give one value each, or for p_af two columns of which the second is AF."
            )
        values = values.reshape(windows, -1)
        if logits and output == "p_af":
            values = sigmoid(np.diff(values) if values.shape[1] == 2 else values)
        _check_range(values, name, output)
        outputs[output] = values[:, -1]
    return Prediction(**outputs)


def sigmoid(logits: np.ndarray) -> np.ndarray:
    from scipy.special import expit  # slow to import

    return expit(np.asarray(logits, np.float64))


def _numbers(values: Any, name: str, output: str) -> np.ndarray:
    """In float64, since float32 would tie the windows of which a model is very sure."""
    kind = type(values).__name__
    if hasattr(values, "detach"):  # a torch tensor
        values = values.detach().cpu().double().numpy()
    try:
        if values is None:
            raise TypeError("it returned nothing")
        return np.array(values, np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise PulsetraceError(f"{name} gave a {kind} as {output}, and not an array of numbers ({error}).") from None


def _check_range(values: np.ndarray, name: str, output: str) -> None:
    if missing := int(np.isnan(values).any(axis=1).sum()):
        raise PulsetraceError(
            f"{name} gave {output} of nan for {missing:,} of {len(values):,} windows. It must answer on every window. "
            "To abstain, also give an `uncertainty` or a `p_pulse`."
        )
    if len(outside := values[(values < 0) | (values > OUTPUTS[output])]):
        remedy = " If it gives logits, set `logits: true`, which is `logits=True` or --logits for `score`."
        raise PulsetraceError(
            f"{name} gave {output} of {outside[0]:g}, which is not between 0 and {OUTPUTS[output]:g}."
            + (remedy if output == "p_af" else "")
        )
