"""Signs that someone else's model is not being read as its author meant. Each gives a sentence for a warning."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pulsetrace.detectors.foreign._batches import as_array
from pulsetrace.detectors.foreign.answers import KNOWN_OUTPUTS, _by_name, _lookalikes

#: A name that resembles a known one this closely, from 0 to 1, may have been meant for it.
RESEMBLES_FROM = 0.8
#: A few logits may all lie between 0 and 1 by chance.
FEWEST_LOGITS = 8


def unused_options(answer: Any, name: str, *, logits: bool, max_uncertainty: float | None) -> Iterator[str]:
    """Options that do not fit a model's `answer`, which has been read without an error."""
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
    if isinstance(answer, Mapping) and (unknown := [str(key) for key in answer if key not in KNOWN_OUTPUTS]):
        yield f"{name} also gives {', '.join(unknown)}, which pulsetrace ignores. It reads {', '.join(KNOWN_OUTPUTS)}."


def nearly_known(names: Collection[Any], name: str) -> Iterator[str]:
    """For a table or an ONNX file, which may well hold columns or outputs that are not meant for us."""
    for given, known in _lookalikes(names, RESEMBLES_FROM).items():
        yield f"{name} also gives {given}, which pulsetrace ignores. If that is its {known}, rename it."


def unused_class(answer: Any, name: str, af_class: str | int | None) -> Iterator[str]:
    values = as_array(_by_name(answer)["p_af"])
    if af_class is not None and values.shape[1:] in ((), (1,)):
        yield f"{name} gives one value for each window, so af_class has no effect. That value is taken for AF's."
