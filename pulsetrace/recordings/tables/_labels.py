"""Read labels that are stored in the same file as the signal.

A table's labels are carried as numbers in a second column beside the PPG, so that whatever drops, sorts or splits the
samples does the same to the labels.
"""

from collections.abc import Sequence

import numpy as np

from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.recordings.channel import listing, positions_named
from pulsetrace.recordings.text.numbers import is_missing, is_number, parse_number


def find_labels(titles: Sequence[str], name: str, kind: str) -> int:
    """Return the position of the column or array of labels that `name` gives by its title or its number."""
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
    """Convert labels from a text file to numbers if all are numbers or missing, and otherwise keep them as text."""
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
    """Return the labels with one in each row, transposing them if needed. Their number must be one of `lengths`."""
    for turned in (values, values.T):
        if len(turned) in lengths:
            return turned
    raise PulsetraceError(
        f"the labels {name!r} have the shape {values.shape}, but there must be one for each of the {lengths[0]:,} "
        "segments or samples of the PPG. Name another array."
    )


def look_up(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `values[rows]`. Where a row number is NaN, the result is NaN for numbers and None for text."""
    is_text = values.dtype.kind in "OU"
    found = np.full((len(rows), *values.shape[1:]), None if is_text else np.nan)
    known = np.isfinite(rows)
    found[known] = values.astype(found.dtype)[rows[known].astype(np.int64)]
    return found
