"""Signs that someone else's model is not being read as its author meant. Each gives a sentence for a warning."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pulsetrace.detectors.base import Prediction
from pulsetrace.detectors.foreign._batches import as_array
from pulsetrace.detectors.foreign.answers import KNOWN_OUTPUTS

#: Another batch size moves a probability by less than this through rounding, even in half precision.
ROUNDING = 5e-3
#: So many windows are tried again in other company.
TRIAL_WINDOWS = 32
#: A few logits may all lie between 0 and 1 by chance.
FEWEST_LOGITS = 8


def unused_options(answer: Any, name: str, *, logits: bool, max_uncertainty: float | None) -> Iterator[str]:
    """Options that do not fit a model's `answer`, which has been read without an error."""
    given = answer if isinstance(answer, Mapping) else {"p_af": answer}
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


def depends_on_batch(predict: Callable[[np.ndarray], Prediction], signals: np.ndarray, name: str) -> Iterator[str]:
    """Predict a few windows together, then again in two other batches and another order."""
    signals = signals[:TRIAL_WINDOWS]
    together = predict(signals)
    if (change := _largest_change(together, predict(signals))) > ROUNDING:
        yield (
            f"{name} gives other answers when it is given the same windows again (by up to {change:.3f}), so its "
            "scores cannot be reproduced. Put it in evaluation mode, or fix its random seed."
        )
    elif len(signals) > 1:
        groups = [np.arange(len(signals))[first::2][::-1] for first in (0, 1)]
        apart = Prediction.join(predict(signals[group]) for group in groups)
        if (change := _largest_change(together.take(np.concatenate(groups)), apart)) > ROUNDING:
            yield (
                f"the answer of {name} for a window depends on the other windows of its batch (by up to "
                f"{change:.3f}), so its scores depend on how the windows were grouped. Look for a layer that works "
                "along the first axis, such as batch norm in training mode or an LSTM without batch_first."
            )


def _largest_change(before: Prediction, after: Prediction) -> float:
    return float(np.abs(before.p_af - after.p_af).max())
