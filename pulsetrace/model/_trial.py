"""Check that a model's output for a window depends on that window alone."""

from collections.abc import Callable, Iterator

import numpy as np

from pulsetrace.detectors.base import Prediction

#: Rounding alone changes a probability by less than this between batch sizes, even in half precision.
ROUNDING = 5e-3
#: The number of windows that are predicted again in different batches.
TRIAL_WINDOWS = 16


def depends_on_batch(predict: Callable[[np.ndarray], Prediction], signals: np.ndarray, name: str) -> Iterator[str]:
    """Yield a warning if a few windows get different outputs when predicted again, or in different batches."""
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
