"""Validate the outputs of a third-party model, and convert them to a `Prediction`."""

import difflib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pulsetrace.detectors.base import Prediction
from pulsetrace.detectors.foreign._batches import as_array
from pulsetrace.detectors.foreign._classes import af_column, against_the_rest
from pulsetrace.errors import ModelError, PulsetraceError
from pulsetrace.signal.shape import QUALITIES

#: The outputs that a model may give, and the largest value of each.
OUTPUTS = {"p_af": 1.0, "uncertainty": 0.25, "epistemic": 0.25, "p_pulse": 1.0}
#: A model may also give the probability of each signal quality, as DeepBeat does. It then abstains on windows whose
#: most likely quality is poor.
QUALITY = "p_quality"
KNOWN_OUTPUTS = (*OUTPUTS, QUALITY)
#: A name that resembles a known one this closely, from 0 to 1, is taken for a misspelling of it.
MISSPELT_FROM = 0.92


def predict_with(
    function: Callable[[np.ndarray], Any],
    signals: np.ndarray,
    name: str,
    *,
    logits: bool,
    af_class: str | int | None = None,
) -> Prediction:
    """Call a third-party model on `signals`, and return its validated outputs."""
    return read_answer(_call(function, signals, name), len(signals), name, logits=logits, af_class=af_class)


def _call(function: Callable[[np.ndarray], Any], signals: np.ndarray, name: str) -> Any:
    try:
        return function(signals.copy())
    except PulsetraceError as error:  # from an adapter, which has said what is wrong
        if name not in str(error):
            error.args = (f"{name}: {error}",)
        raise
    except Exception as error:
        raise ModelError(f"{name} failed on float32 windows of shape {signals.shape}: {error!r}") from error


def read_answer(answer: Any, windows: int, name: str, *, logits: bool, af_class: str | int | None = None) -> Prediction:
    """Validate a model's `answer`, which is the probability of AF or a mapping with `p_af` and other KNOWN_OUTPUTS.

    If `p_af` has two columns, the second is AF, unless `af_class` gives the number of another, counted from 0.
    """
    given = _by_name(answer)
    if "p_af" not in given:
        raise PulsetraceError(f"{name} gave {', '.join(map(str, given))}, but no output named p_af.")
    _refuse_misspelt(given, name)
    outputs = {}
    for output in (output for output in OUTPUTS if output in given):
        values = _rows(_numbers(given[output], name, output), windows)
        if output == "p_af" and af_class is not None and values.ndim == 2 and values.shape[1] > 1:
            values = against_the_rest(values, af_column(range(values.shape[1]), af_class, name), logits=logits)
        if values.shape not in [(windows, 1), *([(windows, 2)] if output == "p_af" else [])]:
            raise PulsetraceError(
                f"{name} gave {output} of shape {np.shape(given[output])} for {windows} windows. It must give one "
                "value each, or for p_af two columns of which the second is AF. `af_class` names another column."
            )
        if logits and output == "p_af":
            values = sigmoid(np.diff(values) if values.shape[1] == 2 else values)
        _check_range(values, name, output)
        outputs[output] = values[:, -1]
    if QUALITY in given:
        chances = _numbers(given[QUALITY], name, QUALITY)
        if chances.shape != (windows, len(QUALITIES)):
            raise PulsetraceError(f"{name} must give {QUALITY} as a column for each of {', '.join(QUALITIES)}.")
        outputs["predicted_quality"] = chances.argmax(axis=1).astype(np.int8)
    return Prediction(**outputs)


def _by_name(answer: Any) -> Mapping[Any, Any]:
    return answer if isinstance(answer, Mapping) else {"p_af": answer}


def _rows(values: np.ndarray, windows: int) -> np.ndarray:
    """Reshape to a row for each window, if `values` has one value for each window or belongs to a single window."""
    return values.reshape(windows, -1) if values.shape == (windows,) or (windows == 1 and values.ndim < 2) else values


def _refuse_misspelt(names: Collection[Any], model: str) -> None:
    """Refuse an output such as `uncertanty`. It would otherwise be ignored, and the model would never abstain."""
    for given, known in _lookalikes(names, MISSPELT_FROM).items():
        raise PulsetraceError(f"{model} gave an output named '{given}'. Did you mean '{known}'? Rename it.")


def _lookalikes(names: Collection[Any], likeness: float) -> dict[str, str]:
    """Map each of `names` that resembles a known output to that output, unless the correct name is present too."""
    lacking = [output for output in KNOWN_OUTPUTS if output not in names]
    # A table of predictions may carry a cohort's labels, two of which resemble outputs.
    others = (str(one) for one in names if one not in (*KNOWN_OUTPUTS, "quality", "pulse"))
    return {one: close[0] for one in others if (close := difflib.get_close_matches(one.lower(), lacking, 1, likeness))}


def sigmoid(logits: np.ndarray) -> np.ndarray:
    from scipy.special import expit  # slow to import

    return expit(np.asarray(logits, np.float64))


def _numbers(values: Any, name: str, output: str) -> np.ndarray:
    try:
        if values is None:
            raise TypeError("it returned nothing")
        return as_array(values)
    except (TypeError, ValueError, RuntimeError) as error:
        kind = type(values).__name__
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


# Earlier releases used this name.
ask = predict_with
