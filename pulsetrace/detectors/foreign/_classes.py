"""Find the column of AF among a classifier's classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pulsetrace.errors import PulsetraceError

#: Names that mean AF among any other classes.
AF_NAMES = ("af", "afib")
#: Pairs of classes that stand for no and yes, and the one that means yes.
BINARY = {("0", "1"): "1", ("-1", "1"): "1", ("false", "true"): "true"}
HOW_TO_SAY = "Say which is AF with `af_class`, which is --af-class for `score`."


def af_column(classes: Sequence[Any], af_class: str | int | None, name: str) -> int:
    """Return the position of AF in `classes`. `af_class` is the user's choice, and `name` names the model in errors.

    An unclear case is an error and is never guessed: the classes [1, 2], for example, could be either way round.
    """
    names = [_plain(one) for one in classes]
    if af_class is not None:
        wanted = [_plain(af_class)]
    elif yes := BINARY.get(tuple(sorted(names))):  # type: ignore[arg-type]
        wanted = [yes]
    else:
        wanted = list(AF_NAMES)
    found = [position for position, one in enumerate(names) if one in wanted]
    if len(found) != 1:
        cause = HOW_TO_SAY if af_class is None else f"`af_class` is {af_class!r}, which is none of them."
        raise PulsetraceError(f"{name} has the classes {', '.join(names)}. {cause}")
    return found[0]


def _plain(label: Any) -> str:
    text = label.decode() if isinstance(label, bytes) else str(label)
    return text.lower().removesuffix(".0")


def against_the_rest(scores: np.ndarray, column: int, *, logits: bool) -> np.ndarray:
    """Reduce a column for each class to two columns: all the other classes together, and then AF."""
    others = np.delete(scores, column, axis=1)
    rest = np.logaddexp.reduce(others, axis=1) if logits else others.sum(axis=1).clip(max=1)
    return np.column_stack([others[:, 0] if others.shape[1] == 1 else rest, scores[:, column]])
