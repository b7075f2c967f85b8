"""The labels that lie in a signal's own file.

A table's labels travel as numbers in a second column beside the PPG, so that whatever drops, sorts or parts the
samples does the same to them.
"""

from collections.abc import Sequence

import numpy as np

from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.recordings.channel import listing, positions_named
from pulsetrace.recordings.text.numbers import is_missing, is_number, parse_number


def find_labels(titles: Sequence[str], name: str, kind: str) -> int:
    found = positions_named(titles, name)
    if len(found) > 1:
        raise PulsetraceError(f"several {kind}s match the labels {name!r}: {listing(titles, found)}. Give one in full.")
    if found:
        return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(titles):
        return int(name) - 1
    known = [title for title in titles if title][:50]
    advice = did_you_mean(name, known) if known else f"Give its number, from 1 to {len(titles)}."
    raise PulsetraceError(f"it has no {kind} of labels called {name!r}. {advice}")


def from_words(words: Sequence[str]) -> np.ndarray:
    """The cells of a text file: as numbers if all of them are."""
    if all(is_number(word) or is_missing(word) for word in words):
        return np.array([parse_number(word.replace(",", "."), ".") for word in words], np.float64)
    return np.array(words, object)


def from_array(array: np.ndarray) -> np.ndarray:
    values = np.atleast_1d(np.squeeze(array))
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    # MATLAB pads the rows of a matrix of characters with spaces.
    return np.char.strip(values) if values.dtype.kind == "U" else values


def along(values: np.ndarray, lengths: Sequence[int], name: str) -> np.ndarray:
    """With one label in each row, where there are as many as one of `lengths`. MATLAB may store them turned round."""
    for turned in (values, values.T):
        if len(turned) in lengths:
            return turned
    raise PulsetraceError(
        f"the labels {name!r} have the shape {values.shape}, but there must be one for each of the {lengths[0]:,} "
        "segments or samples of the PPG. Name another array."
    )


def look_up(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]`, with NaN among numbers and None among words where the row is NaN."""
    is_text = values.dtype.kind in "OU"
    found = np.full((len(rows), *values.shape[1:]), None if is_text else np.nan)
    known = np.isfinite(rows)
    found[known] = values.astype(found.dtype)[rows[known].astype(np.int64)]
    return found
