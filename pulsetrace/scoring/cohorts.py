"""`pulsetrace.load_cohort`: an open cohort or a user's own, prepared as the baselines' windows were."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace._records import SetFacts
from pulsetrace.datasets.common.description import dataset_names
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.detectors.foreign import Conventions
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.files import json_digest
from pulsetrace.model import baselines
from pulsetrace.reporting._cohorts.listing import Listing
from pulsetrace.scoring._stores import PREPARING as PREPARING
from pulsetrace.scoring._stores import RunSettings, dataset_store, hybrid_store, manifest_name, manifest_store
from pulsetrace.scoring._stores import Unavailable as Unavailable
from pulsetrace.scoring.exchange import write_windows
from pulsetrace.signal.shape import WINDOW_SAMPLES
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.partition import SETS
from pulsetrace.store.sets import describe_set, label_table
from pulsetrace.store.windows import WindowSet, WindowStore

#: The size limit of an export, which is built in memory and must fit in a MATLAB file.
MOST_EXPORTED_BYTES = 2_000_000_000


def cohort_digest(windows: WindowSet) -> str:
    """Return a checksum of a cohort's raw files, preparation settings and labels.

    The prepared samples are left out, because their last bits differ between machines.
    """
    return _digest(windows, windows.index["rhythm_detail"])


def _digest(windows: WindowSet, rhythm_detail: Any) -> str:
    facts = windows.store.description
    labels = windows.index[["subject", "start_s", "rhythm"]].round({"start_s": 3}).assign(rhythm_detail=rhythm_detail)
    checksums = sorted(source["checksum"] for source in facts["sources"])
    return json_digest([checksums, facts["settings"], labels.to_numpy().tolist()])


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Labelled PPG windows of 25 s, as `load_cohort` returns them.

    Row i of `windows`, of `labels` and of `raw(...)` belongs to the same window, and `len(cohort)` is the number of
    windows.

    Attributes
    ----------
    name : str
        The cohort's name, as it appears in the tables of `score`.
    part : str or None
        `train`, `validation` or `test` for a part of the training cohort, and None for a cohort that is loaded whole.
    stored : WindowSet
        The same windows on disk. Give this to the `predict` method of a loaded model, which then reads the input that
        it needs, filtered or not.

    Examples
    --------
    >>> import pulsetrace
    >>> cohort = pulsetrace.load_cohort("perform_af")
    >>> cohort.name, cohort.part, cohort.facts["title"]
    ('perform_af', None, 'MIMIC PERform AF')
    >>> len(cohort), len(cohort.stored), len(cohort.ids), len(cohort.digest)
    (1679, 1679, 1679, 64)

    Select the windows that are labelled AF:

    >>> cohort.windows[cohort.labels["rhythm"] == 1].shape
    (912, 800)
    """

    name: str
    part: str | None
    stored: WindowSet
    #: For a user's own cohort, its manifest as it was when the cohort was loaded.
    _listing: Listing | None = None

    def __len__(self) -> int:
        return len(self.stored)

    def __repr__(self) -> str:
        title = ", ".join(filter(None, [self.facts["title"], self.part]))
        size = f"{len(self):,} windows of {len(self.stored.subjects):,} subjects, {self.stored.rhythm.mean():.0%} AF"
        return " ".join(filter(None, [f"{title}: {size}.", self.facts["caveat"], *self.facts["notes"]]))

    @cached_property
    def windows(self) -> np.ndarray:
        """The signals, as a float32 array of shape (n_windows, 800): filtered, at 32 Hz, and scaled to [0, 1]."""
        return self.stored.store.read("signal", self.stored.window_ids)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A DataFrame with a row for each window.

        Its columns include the window's `id`, its `subject`, its `rhythm` (1 for AF and 0 otherwise), the finer label
        `rhythm_detail`, its `recording`, and `start_s`, the time in seconds at which it starts in that recording.
        """
        table = label_table(self.stored).drop(columns="window_id")
        table.insert(0, "id", self.ids)
        return table

    @cached_property
    def digest(self) -> str:
        """A checksum of the raw files, the preparation settings and the labels. Cite it to say which data you used."""
        return cohort_digest(self.stored)

    @property
    def ids(self) -> list[str]:
        """A list with the id of each window. An id reveals nothing about the window's cohort, subject or label.

        The ids change whenever `digest` does, so that old predictions cannot be matched with new windows.
        """
        # The letter keeps a spreadsheet from reading an id as a number.
        return [f"w{json_digest([self.name, self.digest, row])[:16]}" for row in range(len(self))]

    @property
    def _by_numbered_id(self) -> dict[str, str]:
        """Maps each numbered id, as earlier releases exported it, to the window's current id."""
        # Those releases did not keep `rhythm_detail` from a manifest, so such a cohort had a different digest.
        digests = {self.digest, _digest(self.stored, np.where(self.stored.rhythm == 1, "af", ""))}
        return {f"{self.name}-{digest[:6]}-{row}": one for row, one in enumerate(self.ids) for digest in digests}

    @cached_property
    def _stored_predictions(self) -> str | None:
        """The name under which the package holds the baselines' predictions for these very windows, if it does."""
        return baselines.predicted_cohort(self.digest, self.stored)

    @cached_property
    def facts(self) -> SetFacts:
        """A dictionary that describes the cohort, with keys such as `title`, `notes`, `subjects` and `windows`."""
        return describe_set(self.part or "external", self.stored)

    def raw(self, seconds: float, fs_hz: float) -> np.ndarray:
        """Get the unfiltered signal around each window, at a length and sampling rate of your choice.

        Each row is centred on its window, and is shifted inwards where the recording ends or a long gap begins. If the
        unbroken signal around the window is shorter than `seconds`, its ends are mirrored.

        Parameters
        ----------
        seconds : float
            The length of each row, from 1 to 600.
        fs_hz : float
            The rate in Hz to which the signal is resampled, from 1 to 2000.

        Returns
        -------
        ndarray of shape (n_windows, seconds * fs_hz)
            The signal as float32 in the file's own unit, with the rows in the order of `windows`.

        Raises
        ------
        PulsetraceError
            If `seconds` or `fs_hz` is out of range, or the cohort has no unfiltered signal.

        Examples
        --------
        >>> import pulsetrace
        >>> pulsetrace.load_cohort("perform_af").raw(seconds=30, fs_hz=50).shape
        (1679, 1500)
        """
        wanted = Conventions.of_arguments(seconds=seconds, fs_hz=fs_hz).raw_input
        if wanted is None:
            raise PulsetraceError("give both seconds and fs_hz, or use `windows`.")
        return self.stored.raw(wanted)

    def export(self, path: Path | str, seconds: float | None = None, fs_hz: float | None = None) -> None:
        """Write the windows and their ids to a file, for a model that runs outside Python.

        The file has no labels, and its rows are shuffled. Have your program write a CSV file with the columns `id` and
        `p_af`, and give that file to `score`.

        Parameters
        ----------
        path : str or Path
            The file to write. Its ending chooses the format: `.csv`, `.mat` or `.npz`.
        seconds : float, optional
            With `fs_hz`, write this many seconds of unfiltered signal for each window, as `raw` gives it.
        fs_hz : float, optional
            With `seconds`, the sampling rate of that signal in Hz.

        Raises
        ------
        PulsetraceError
            If `path` has another ending, only one of `seconds` and `fs_hz` is given, or the signals exceed 2 GB.

        Examples
        --------
        >>> import numpy as np
        >>> import pulsetrace
        >>> pulsetrace.load_cohort("perform_af").export("windows.npz")
        >>> with np.load("windows.npz") as exported:
        ...     print(exported["id"].shape, exported["windows"].shape)
        (1679,) (1679, 800)
        """
        export_cohorts([self], Path(path), seconds, fs_hz)


def export_cohorts(cohorts: list[Cohort], path: Path, seconds: float | None, fs_hz: float | None) -> None:
    """Write the windows of all `cohorts` sorted by id, which shuffles cohorts and subjects together."""
    wanted = Conventions.of_arguments(seconds=seconds, fs_hz=fs_hz).raw_input
    ids = np.array([one for cohort in cohorts for one in cohort.ids])
    samples = wanted.samples if wanted else WINDOW_SAMPLES
    if (size := len(ids) * samples * np.dtype(np.float32).itemsize) > MOST_EXPORTED_BYTES:
        raise PulsetraceError(
            f"{len(ids):,} windows of {samples:,} samples would take {size / 1e9:.1f} GB, and an export may have "
            f"{MOST_EXPORTED_BYTES / 1e9:g} GB. Ask for fewer seconds or a lower rate, or export one cohort at a time."
        )
    rows = np.concatenate([cohort.stored.raw(wanted) if wanted else cohort.windows for cohort in cohorts])
    order = np.argsort(ids)
    write_windows(path, ids[order].tolist(), rows[order])


def load_cohort(name_or_manifest: Path | str, part: str | None = None) -> Cohort:
    """Load the labelled windows of an open cohort, or of your own recordings.

    The signals are filtered and cut into windows of 25 s, exactly as they were for the baselines. Files are downloaded
    and prepared once, and kept in your cache folder, or in the folder that `PULSETRACE_CACHE` names.

    Parameters
    ----------
    name_or_manifest : str or Path
        The name of an open test cohort: `perform_af`, `liu2022`, `stress_predict` or `challenge2015`. Or `hybrid`, the
        cohort that the baselines were trained on. Or the path of a manifest, which is a table that lists your own
        recordings with their subjects and labels; see docs/labels.md.
    part : str, optional
        Which part of `hybrid` to load: `train`, `validation` or `test`. Leave it out for any other cohort, which is
        loaded whole.

    Returns
    -------
    Cohort
        The windows and their labels. Windows overlap only in the `train` part.

    Raises
    ------
    PulsetraceError
        If there is no such cohort or part, a download fails, or the manifest or one of its recordings cannot be read.

    Examples
    --------
    >>> import pulsetrace
    >>> cohort = pulsetrace.load_cohort("perform_af")
    >>> cohort.windows.shape
    (1679, 800)
    >>> cohort.labels["subject"].nunique()
    35
    """
    run, name = baselines.index(), os.fspath(name_or_manifest)
    settings, training = run["settings"], run["settings"]["cohorts"]["train"]
    if part not in (None, *SETS):
        raise PulsetraceError(f"part is {part!r}. {did_you_mean(str(part), SETS)}")
    if name == training:
        return _training_part(name, part, settings)

    is_open = name in run["cohorts"]
    if not is_open and not Path(name).is_file():
        raise PulsetraceError(_no_such_cohort(name, list(run["cohorts"])))
    if part not in (None, "test"):
        why = "It is loaded whole, to be tested on."
        if is_open:
            why = "It is test data: a model that learns from it can no longer be compared with the baselines on it."
        raise PulsetraceError(
            f'{name} has no {part} part. {why} The baselines learned from load_cohort("{training}", part="{part}").'
        )
    if is_open:
        return _whole(name, dataset_store(name, settings))
    store = manifest_store(Path(name), settings)
    return _whole(
        manifest_name(Path(name)), store, Listing(OwnCohort(manifest=name, folder=Path(name).resolve().anchor))
    )


def _whole(name: str, store: WindowStore, listing: Listing | None = None) -> Cohort:
    """Make a test cohort from all the non-overlapping windows of `store`."""
    return Cohort(name, None, store.select(np.flatnonzero(non_overlapping(store.index))), listing)


def _training_part(name: str, part: str | None, settings: RunSettings) -> Cohort:
    if part is None:
        raise PulsetraceError(
            f"{name} is the baselines' training data, and no test cohort. "
            f'Load a part of it, as with load_cohort("{name}", part="train").'
        )
    store = hybrid_store(name, settings)
    chosen = store.index["origin"] == part
    if part != "train":  # only training may use windows that overlap
        chosen &= non_overlapping(store.index)
    return Cohort(name, part, store.select(np.flatnonzero(chosen)))


def _no_such_cohort(name: str, known: list[str]) -> str:
    if Path(name).is_dir():
        return f"{name} is a folder. Give the manifest that lists its recordings, a CSV of file, subject and label."
    if name in dataset_names():
        return f"{name} is no open test cohort, so only a study can use it. Choose from: {', '.join(known)}."
    return f"'{name}' is neither a cohort nor a manifest's file. {did_you_mean(name, known)}"
