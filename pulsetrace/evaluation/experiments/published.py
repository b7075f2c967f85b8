"""Run a published model on its authors' own test windows, whichever way the study splits the Stanford cohort."""

from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.datasets.stanford.held_out import TEST_FILE, held_out_subjects
from pulsetrace.datasets.stanford.labels import read_labels
from pulsetrace.datasets.stanford.npz import read_array
from pulsetrace.detectors.base import Inference
from pulsetrace.detectors.saved import load_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.signal.shape import UNKNOWN
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.windows import Batch, WindowSet, WindowStore

#: This model's paper scores every row of the test file, including the overlapping and duplicate windows that the window
#: store and the split leave out.
SCORES_WHOLE_FILE = "deepbeat_published"


def predict_authors_test(folder: Path, store: WindowStore, raw: Path, inference: Inference) -> dict[str, pd.DataFrame]:
    """Predict the authors' test windows with the published model in `folder`.

    The table `stored` is for the windows in the store. The table `file`, for the whole test file, is added if the
    model's paper scores that.
    """
    selections: dict[str, tuple[pd.DataFrame, Batch | WindowSet]] = {}
    if folder.name == SCORES_WHOLE_FILE:
        selections["file"] = _whole_file(raw / TEST_FILE)
    selections["stored"] = _stored_windows(folder.name, store)
    detector, tables = load_model(folder), {}
    for key, (labels, windows) in selections.items():
        log(f"{folder.name}: predicting {len(windows):,} test windows")
        tables[key] = labels.assign(**detector.predict(windows, inference).columns())
    return tables


def _stored_windows(model: str, store: WindowStore) -> tuple[pd.DataFrame, WindowSet]:
    """The held-out subjects' windows that do not overlap, as the split would choose them."""
    held_out = store.select(np.flatnonzero(store.index["subject"].isin(held_out_subjects(model, store))))
    if not len(held_out):
        raise PulsetraceError(
            f"{store.folder} holds none of the test subjects of {model}'s authors. Check that it was made from "
            "all three Stanford files, and that ingest.colliding_ids is 'different'."
        )
    windows = held_out.subset(np.flatnonzero(non_overlapping(held_out.index)))
    return windows.index[["subject", "rhythm"]].astype({"subject": str}), windows


def _whole_file(path: Path) -> tuple[pd.DataFrame, Batch]:
    """Read every row of the authors' test file, except those with no label or with a missing sample."""
    if not path.is_file():
        raise PulsetraceError(f"{path} is missing. Restore it with `dvc checkout`, or fetch it with `dvc repro fetch`.")
    labels = read_labels(path).rename(columns={"id": "subject"})[["subject", "rhythm"]]
    signals = read_array(path, "signal").reshape(len(labels), -1).astype(np.float32)
    usable = np.isfinite(signals).all(axis=1) & (labels["rhythm"].to_numpy() != UNKNOWN)
    return labels[usable].reset_index(drop=True), Batch(signals[usable])
