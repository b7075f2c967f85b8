"""Export windows and match up the predictions, for a model that runs elsewhere, as in MATLAB or on a watch."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_file
from pulsetrace.progress import log
from pulsetrace.scoring._predictions_file import read_predictions as read_predictions


def write_windows(path: Path, ids: Sequence[str], windows: np.ndarray) -> None:
    """Write windows and their ids as .csv, .mat or .npz. The labels are left out, so the model cannot see them."""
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


def in_order(table: pd.DataFrame, ids: Sequence[str], name: str) -> pd.DataFrame:
    """Return the table indexed by id, in the order of `ids`. A missing, repeated or unknown id is an error."""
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
