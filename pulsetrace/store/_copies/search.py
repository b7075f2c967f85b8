"""Search one set of windows for copies of another's signal, at a cost that grows about linearly with both."""

import numpy as np
from scipy.spatial import KDTree

from pulsetrace.store._copies.shapes import every_landmark, is_copy, slopes, two_landmarks
from pulsetrace.store.windows import WindowSet

BATCH_WINDOWS = 512
#: Two landmarks are compared in full only if their shapes lie within REACH of each other, and only the nearest TRIES
#: are compared for each window.
REACH, TRIES = 0.15, 2


def copied_subjects(indexed: WindowSet, searched: WindowSet) -> list[tuple[str, str]]:
    """Return the pairs of subjects, one from each set, who share some signal.

    Searching costs more than indexing, so give the larger set as `indexed`.
    """
    parts = [two_landmarks(slopes(batch.signals)) for batch in indexed.batches(BATCH_WINDOWS)]
    rows = np.concatenate([part.rows + number * BATCH_WINDOWS for number, part in enumerate(parts)])
    at, tree = np.concatenate([part.at for part in parts]), KDTree(np.concatenate([part.shapes for part in parts]))
    our_subjects, their_subjects = (windows.index["subject"].to_numpy() for windows in (indexed, searched))
    pairs: dict[tuple[str, str], None] = {}
    for number, batch in enumerate(searched.batches(BATCH_WINDOWS)):
        slope = slopes(batch.signals)
        marks = every_landmark(slope)
        # With `eps`, the search may stop at a landmark twice as far away as the nearest. A copy is far nearer still.
        distance, nearest = tree.query(marks.shapes, eps=1, distance_upper_bound=REACH)
        tried = _nearest_in_each_window(marks.rows, distance)
        candidates = slopes(indexed.batch(rows[nearest[tried]]).signals)
        for mark, candidate in zip(tried, candidates, strict=True):
            row, ours = marks.rows[mark], nearest[mark]
            pair = (our_subjects[rows[ours]], their_subjects[number * BATCH_WINDOWS + row])
            if pair not in pairs and is_copy(candidate, slope[row], marks.at[mark] - at[ours]):
                pairs[pair] = None
    return list(pairs)


def _nearest_in_each_window(rows: np.ndarray, distance: np.ndarray) -> np.ndarray:
    order = np.lexsort((distance, rows))
    rank = np.arange(len(order)) - np.searchsorted(rows[order], rows[order])
    return order[(rank < TRIES) & np.isfinite(distance[order])]
