"""Handle tables that mix the rows of several sensors, with a tag column that says which sensor each row is from."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulsetrace.recordings import names
from pulsetrace.recordings.channels.choice import shortlists
from pulsetrace.recordings.tables.columns import Column, sort_columns

MOST_TAGS = 64
#: EmotiBit's tags of green, infrared and red light.
EMOTIBIT_LIGHTS = ("PG", "PI", "PR")
_TAG_TITLE = re.compile(r"\b(sensor|type|channel|stream|signal|tag|modality|variable|parameter|led)\b")


def find_tag_column(columns: Sequence[Column]) -> int | None:
    """Return the position of the column that names each row's sensor, or None if there is none.

    A column of activities, flags or beat marks within a single signal is not such a column.
    """
    if len({column.group for column in columns}) > 1:
        return None
    signals, clocks, _ = sort_columns(columns)
    has_ppg_title = any(names.is_ppg(column.title) for column in columns)
    named, cardiac, unnamed = shortlists([column.title for column in columns], signals)
    by_name = None
    # Words are the likelier tags: a packet's length, say, may differ between sensors too.
    for position, column in sorted(enumerate(columns), key=lambda pair: pair[1].words is None):
        tags = column.words if column.words is not None else _whole_numbers(column)
        if tags is None or position in clocks or names.is_ppg(column.title):
            continue
        distinct, codes = np.unique(tags, return_inverse=True)
        others = (columns[at] for at in named or cardiac + unnamed if at != position)
        # A number that changes seldom may be a gain, which moves the signal's level too.
        is_often = column.words is not None or np.mean(np.diff(codes) != 0) > 1 / 200
        if len(distinct) > 1 and is_often and any(_smoother_apart(other.head, codes) for other in others):
            return position
        if column.words is not None and by_name is None:
            is_titled = not column.title or _TAG_TITLE.search(names.words(column.title))
            if any((names.is_ppg(word) and not has_ppg_title) or (is_titled and _is_signal(word)) for word in distinct):
                by_name = position
        elif len(distinct) > 1 and by_name is None and _is_sensor_number(column):
            by_name = position
    return by_name


def _is_signal(word: str) -> bool:
    return names.is_ppg(word) or names.is_light(word) or names.is_never_ppg(word)


def _is_sensor_number(column: Column) -> bool:
    is_titled = re.fullmatch(r"(sensor|channel|stream)( (id|type|number|no))?", names.words(column.title))
    return bool(is_titled) and len(np.unique(column.known)) <= 16


def _whole_numbers(column: Column) -> np.ndarray | None:
    known = column.known
    is_few = len(known) > 0.9 * len(column.head) > 0 and not np.any(known % 1) and len(np.unique(known)) <= 16
    return np.nan_to_num(column.head, nan=-1) if is_few and not column.is_stamp else None


def _smoother_apart(values: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the values move far less within each tag than from row to row."""
    present = np.isfinite(values)
    values, codes = values[present], codes[present]
    switches = np.diff(codes) != 0
    if np.count_nonzero(switches) < 8 or len(np.unique(values)) <= 16:
        return False
    order = np.argsort(codes, kind="stable")
    within = np.abs(np.diff(values[order]))[np.diff(codes[order]) == 0]
    # A flag that marks the rows written as 0 also separates the values, so at least two tags must have values that
    # vary.
    moving = sum(np.ptp(values[codes == code]) > 0 for code in np.unique(codes))
    return moving > 1 and bool(within.sum() < 0.4 * np.abs(np.diff(values)).sum())


def name_sensors(column: Column, codes: np.ndarray, words: Sequence[str] | None) -> dict[str, float]:
    """Map each sensor's name to its code in the tag column. A tag on under 10 rows is skipped as a remark."""
    found, counts = np.unique(codes[np.isfinite(codes)], return_counts=True)
    found = found[counts >= 10][:MOST_TAGS]
    if column.words is not None and words:
        return {words[int(code)]: code for code in found}
    return {f"{column.title or 'tag'} {code:g}": code for code in found}


def sensor_column(column: Column, sensor: str, position: int, *, is_alone: bool) -> Column:
    """Title and label one sensor's share of a column. `is_alone` says that the table has no other column of values."""
    label = f"rows tagged {sensor if sensor.isalnum() else repr(sensor)}"
    is_telling = names.is_ppg(column.title) or names.is_never_ppg(column.title)
    if is_alone and not (is_telling and not _is_signal(sensor)):
        return replace(column, title=sensor, label=label)
    own = column.title or str(position + 1)
    return replace(column, title=f"{sensor}/{own}", label=f"column {own!r} of the {label}")


def titled_by_type_tag(columns: Sequence[Column]) -> Sequence[Column]:
    """Mark the columns PG, PI and PR as PPG if the table has EmotiBit's TypeTag column.

    In other files, PR is a pulse rate and PI a perfusion index.
    """
    own = [names.plain(one.title.rpartition("/")[2]).upper() for one in columns]
    if not any(re.fullmatch("TYPE.?TAG", title) for title in own):
        return columns
    return [
        replace(one, title=f"{one.title} (PPG)") if title in EMOTIBIT_LIGHTS else one
        for one, title in zip(columns, own, strict=True)
    ]


def titled_by_tags(columns: Sequence[Column], tag: int, signals: Sequence[int]) -> list[Column]:
    """Title signals by a word that is repeated on every row, as in `IR,101386,RED,94386`.

    The word names the value that follows it, or the table's only signal.
    """
    # If only some columns got a title, the others would be mistaken for pandas's index, so number them all.
    has_titles = any(column.title for column in columns)
    titled = [one if has_titles else replace(one, title=str(at + 1)) for at, one in enumerate(columns)]
    for position in signals:
        own = columns[position]
        beside = columns[position - 1] if position and columns[position - 1].words is not None else None
        source = beside or (columns[tag] if len(signals) == 1 else None)
        if source and source.words is not None and not _is_signal(own.title):
            word = str(source.words[len(source.words) // 2])
            if _is_signal(word):
                titled[position] = replace(own, title=f"{own.title} ({word})" if own.title else word)
    return titled
