"""Detect signs that a third-party model's outputs are being misread. Each check yields the text of its warnings."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pulsetrace.detectors.foreign._batches import as_array
from pulsetrace.detectors.foreign.answers import KNOWN_OUTPUTS, _by_name, _lookalikes

#: An output whose name is at least this similar to a known one, from 0 to 1, gets a warning.
RESEMBLES_FROM = 0.8
#: The check of `logits` needs this many values, since a few logits may all lie between 0 and 1 by chance.
FEWEST_LOGITS = 8


def unused_options(answer: Any, name: str, *, logits: bool, max_uncertainty: float | None) -> Iterator[str]:
    """Warn if `max_uncertainty` or `logits` does not fit the model's `answer`, which is already validated."""
    given = _by_name(answer)
    if max_uncertainty is not None and "uncertainty" not in given:
        yield (
            f"{name} gives no output named uncertainty, so max_uncertainty has no effect, and it is never unsure. "
            "Return a dictionary with `p_af` and `uncertainty`, or leave max_uncertainty out."
        )
    values = as_array(given["p_af"])
    if logits and values.size >= FEWEST_LOGITS and ((values >= 0) & (values <= 1)).all():
        yield (
            f"{name} is said to give logits, but its outputs all lie between 0 and 1, as probabilities do. Read as "
            "logits, they give wrong probabilities and decisions. If they are probabilities, leave `logits` out."
        )


def unknown_outputs(answer: Any, name: str) -> Iterator[str]:
    """Warn of every named output that pulsetrace does not read."""
    if isinstance(answer, Mapping) and (unknown := [str(key) for key in answer if key not in KNOWN_OUTPUTS]):
        yield f"{name} also gives {', '.join(unknown)}, which pulsetrace ignores. It reads {', '.join(KNOWN_OUTPUTS)}."


def nearly_known(names: Collection[Any], name: str) -> Iterator[str]:
    """Warn only of names that resemble a known output, since a table or ONNX file may well hold unrelated ones."""
    for given, known in _lookalikes(names, RESEMBLES_FROM).items():
        yield f"{name} also gives {given}, which pulsetrace ignores. If that is its {known}, rename it."


def unused_class(answer: Any, name: str, af_class: str | int | None) -> Iterator[str]:
    """Warn if `af_class` is set for a model that gives only one value for each window."""
    values = as_array(_by_name(answer)["p_af"])
    if af_class is not None and values.shape[1:] in ((), (1,)):
        yield f"{name} gives one value for each window, so af_class has no effect. That value is taken for AF's."
