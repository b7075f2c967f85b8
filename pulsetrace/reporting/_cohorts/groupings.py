"""Divide a set's windows into subgroups by a manifest column or a measure of the signal, without using any model."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.conditions import plain
from pulsetrace.recordings import names
from pulsetrace.recordings.text.numbers import decimal_mark, is_missing, parse_number
from pulsetrace.reporting._cohorts.description import Grouping
from pulsetrace.reporting._cohorts.listing import Listing
from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.quality import pulse_quality
from pulsetrace.signal.shape import QUALITIES
from pulsetrace.store.windows import WindowSet

MISSING, RARE = "missing", "all other values"
#: A column with at most this many distinct numbers is not binned, so the six Fitzpatrick skin types stay six groups.
MOST_UNBINNED = 6
#: If a column has more values than this, the rarest are merged into one group.
MOST_VALUES = 20
#: The usual bounds of a slow and of a fast pulse.
PULSE_EDGES_BPM = (60.0, 100.0)
FEWEST_BEATS = 5
BATCH_WINDOWS = 2048


def _find(column: str, titles: Collection[str]) -> str | None:
    """Return the title that `column` refers to, or None. `skin_tone` finds "Skin tone", and `age` "Age (years)"."""
    spellings: list[Callable[[str], str]] = [str, names.words, lambda title: names.words(names.without_unit(title))]
    wanted = (column, names.words(column) or column)
    return next((title for spelt in spellings for title in titles if spelt(title) in wanted), None)


def check_columns(columns: Sequence[str], titles: Collection[str], key: str) -> None:
    """Refuse a subgroup column that is neither in `titles` nor a measure of the signal.

    `titles` are the extra columns of all manifests, and `key` names the setting or option for the error message.
    """
    known = list(dict.fromkeys([*titles, *MEASURES]))
    for column in columns:
        if not isinstance(column, str) or _find(column, known) is None:
            raise PulsetraceError(
                f"{key}: {column!r} is no further column of a manifest, and no measure of the signal. "
                f"{did_you_mean(str(column), known)}"
            )


def grouping(column: str, windows: WindowSet, listing: Listing | None) -> Grouping | None:
    """Group the windows by `column`, or return None if the set lacks it.

    A manifest's column takes precedence over a measure of the same name.
    """
    if listing and (title := _find(column, listing.titles)):
        return of_cells(listing.cells(title, windows.index), windows.index["subject"].to_numpy())
    measure = _find(column, MEASURES)
    return MEASURES[measure](windows) if measure else None


def of_cells(cells: np.ndarray, subjects: np.ndarray) -> Grouping:
    """Group windows by their manifest cells.

    `cells` and `subjects` have one item for each window. Text is compared without regard to case, and a column with
    many distinct numbers is cut into tertiles.
    """
    rows = pd.DataFrame({"cell": cells, "subject": subjects}).drop_duplicates()
    people = Counter(rows["cell"])
    # In a column such as `medication`, "none" is a value and not a missing one. So is "-" in a column that has "+".
    answers = {cell for cell in people if names.plain(cell) in ("none", "nil") or (cell == "-" and "+" in people)}
    given = [cell for cell in people if not is_missing(cell) or cell in answers]
    mark = decimal_mark(given)[0] or "."
    numbers = {cell: number for cell in given if np.isfinite(number := parse_number(cell, mark))}
    values: list[str] = []
    value_of: dict[str, str] = {}
    note = ""
    if len(set(numbers.values())) > MOST_UNBINNED:
        edges = _thirds(rows["cell"].map(numbers).dropna().to_numpy())
        values, note = _ranges(edges), "the numbers are cut into about thirds of the people"
        value_of = {cell: values[np.searchsorted(edges, number, "right")] for cell, number in numbers.items()}

    spellings: dict[str, str] = {}
    for cell in sorted(set(given) - value_of.keys(), key=lambda cell: (-people[cell], cell)):
        key = plain(numbers[cell]) if cell in numbers and not any(map(str.isalpha, cell)) else names.plain(cell)
        if key in spellings or len(spellings) < MOST_VALUES:
            value_of[cell] = spellings.setdefault(key, " ".join(cell.split()))
        else:
            value_of[cell] = RARE
    values += sorted(spellings.values(), key=lambda value: (numbers.get(value, np.inf), names.plain(value)))
    return _grouped(pd.Series(cells).map(value_of).fillna(MISSING), [*values, RARE], note)


def _grouped(of_windows: pd.Series, order: Sequence[str], note: str) -> Grouping:
    """Build a Grouping from each window's value, with no empty group, and with the missing values last."""
    present = set(of_windows.unique())
    values = [value for value in dict.fromkeys([*order, MISSING]) if value in present]
    return Grouping(values, pd.Categorical(of_windows, values).codes.astype(np.int16), note)


def _thirds(numbers: np.ndarray) -> list[float]:
    """Return the edges between tertiles, rounded to the fewest digits that move at most 5% of the numbers across."""
    edges = set()
    for exact in np.quantile(numbers, [1 / 3, 2 / 3], method="higher"):
        rounded = [float(f"{exact:.{digits}g}") for digits in range(1, 18)]
        edges.add(next(edge for edge in rounded if np.mean((numbers < edge) != (numbers < exact)) <= 0.05))
    # If most numbers equal the minimum, the others still get a bin of their own.
    above = numbers[numbers > numbers.min()]
    return sorted(edge for edge in edges if edge > numbers.min()) or np.sort(above)[:1].tolist()


def _ranges(edges: Sequence[float], unit: str = "") -> list[str]:
    if not edges:
        return ["all"]
    ends = [plain(edge) for edge in edges]
    between = [f"{low} to under {high}{unit}" for low, high in pairwise(ends)]
    return [f"under {ends[0]}{unit}", *between, f"{ends[-1]}{unit} or more"]


def _binned(numbers: np.ndarray, edges: Sequence[float], values: Sequence[str], note: str) -> Grouping:
    of_windows = pd.Series(np.array(values)[np.searchsorted(edges, numbers, "right")])
    return _grouped(of_windows.where(np.isfinite(numbers), MISSING), values, note)


def _pulse_rate(windows: WindowSet) -> Grouping:
    beats = (onsets for batch in windows.batches(BATCH_WINDOWS) for onsets in pulse_onsets(batch.signals))
    rates = np.array([60 / np.median(np.diff(onsets)) if len(onsets) >= FEWEST_BEATS else np.nan for onsets in beats])
    note = "the rate comes from the median interval between a window's pulses, so noise can misplace a window"
    return _binned(rates, PULSE_EDGES_BPM, _ranges(PULSE_EDGES_BPM, " bpm"), note)


def _motion(windows: WindowSet) -> Grouping:
    if windows.has_accelerometer:
        motion = windows.index["motion"].to_numpy(float)
        edges = _thirds(motion[np.isfinite(motion)])
        note = "the standard deviation of the acceleration is cut into about thirds of the windows"
        return _binned(motion, edges, _ranges(edges, " g"), note)
    sqi = np.concatenate([pulse_quality(batch.signals) for batch in windows.batches(BATCH_WINDOWS)]).astype(float)
    edges = _thirds(sqi)
    note = (
        "there is no accelerometer, so a signal quality index (SQI) stands in, cut into about thirds of the windows. "
        "A higher one is cleaner"
    )
    return _binned(sqi, edges, [f"SQI {bounds}" for bounds in _ranges(edges)], note)


def _quality(windows: WindowSet) -> Grouping | None:
    rated = pd.Series(windows.quality).map(dict(enumerate(QUALITIES)))
    return (
        _grouped(rated.fillna(MISSING), QUALITIES, "the groups are the source's own labels")
        if rated.notna().any()
        else None
    )


#: The subgroup columns that come from the windows themselves, and so need no manifest.
MEASURES: dict[str, Callable[[WindowSet], Grouping | None]] = {
    "pulse_rate": _pulse_rate,
    "motion": _motion,
    "quality": _quality,
}
