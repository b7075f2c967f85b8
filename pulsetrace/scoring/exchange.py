"""Windows out and predictions in, for a model that runs elsewhere, as in MATLAB or on a watch."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.detectors.foreign.answers import OUTPUTS
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_file
from pulsetrace.progress import log
from pulsetrace.recordings.text.decoding import detect_encoding, split_cells, split_lines
from pulsetrace.recordings.text.numbers import parse_number


def write_windows(path: Path, ids: Sequence[str], windows: np.ndarray) -> None:
    """Without their labels, which the model must not see."""
    if (suffix := path.suffix.lower()) not in (".csv", ".mat", ".npz"):
        raise PulsetraceError(f"{path}: windows are written as .csv, .mat or .npz. Give one of those endings.")
    with atomic_file(path) as partial, partial.open("wb") as stream:
        if suffix == ".csv":
            pd.DataFrame(windows, pd.Index(ids, name="id")).add_prefix("x").to_csv(stream)
        elif suffix == ".npz":
            np.savez(stream, id=np.array(ids), windows=windows)
        else:
            from scipy.io import savemat

            savemat(stream, {"id": np.array(ids, object)[:, None], "windows": windows})
    log(f"{path}: {len(ids):,} windows of {windows.shape[1]:,} samples. Score a CSV of their `id` and your `p_af`.")


def read_predictions(path: Path) -> pd.DataFrame:
    """A CSV file as a program or a spreadsheet saves it. A cell that is no number is NaN."""
    content = path.read_bytes()
    try:
        lines = split_lines(content.decode(detect_encoding(content), "replace"))
    except PulsetraceError as error:
        raise PulsetraceError(f"{path}: {error}") from None
    for number, delimiter in ((number, mark) for number in range(min(len(lines), 50)) for mark in ",;\t| "):
        if {"id", "p_af"} <= set(titles := [title.lower() for title in split_cells(lines[number], delimiter)]):
            break
    else:
        raise PulsetraceError(f"{path} has no row of titles with `id` and `p_af`. Predictions need those two columns.")
    rows = [cells for line in lines[number + 1 :] if any(cells := split_cells(line, delimiter))]
    if long := [cells for cells in rows if any(cells[len(titles) :])]:
        raise PulsetraceError(f"{path}: the row of {long[0][0]} has more cells than titles. Write 0.5, and not 0,5.")
    table = pd.DataFrame(
        [dict(zip(titles, cells, strict=False)) for cells in rows], columns=list(dict.fromkeys(titles))
    )
    table = table.fillna("")
    for name in OUTPUTS.keys() & set(titles):
        table[name] = [parse_number(cell, "," if "," in cell else ".") for cell in table[name]]
    return table


def in_order(table: pd.DataFrame, ids: Sequence[str], name: str) -> pd.DataFrame:
    """The row of each of `ids`, indexed by it. Anything else is an error."""
    if lacking := [column for column in ("id", "p_af") if column not in table]:
        raise PulsetraceError(f"{name} has no column {' or '.join(lacking)}. Predictions need `id` and `p_af`.")
    counts, wanted = Counter(table["id"].astype(str)), set(ids)
    faults = {
        "missing": [one for one in ids if one not in counts],
        "repeated": [one for one, count in counts.items() if count > 1],
        "unknown": [one for one in counts if one not in wanted],
    }
    if any(faults.values()):
        found = ", ".join(f"{len(some):,} {kind} (such as {some[0]!r})" for kind, some in faults.items() if some)
        raise PulsetraceError(
            f"{name} must have one row for each of the {len(ids):,} windows. Of its ids, there are {found}. "
            "Name the same cohorts with `on` or --on as when the windows were exported."
        )
    return table.set_index(table["id"].astype(str)).loc[list(ids)]
