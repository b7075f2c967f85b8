"""Bashar et al.'s AF labels of MIMIC-III records."""

from dataclasses import dataclass
from pathlib import Path

from pulsetrace.datasets.common.pins import read_table

LABELS = Path(__file__).with_name("mimic_af_labels.csv")


@dataclass(frozen=True)
class MimicLabel:
    """The rhythm label of one span of a MIMIC-III record."""

    subject: str
    record: str
    af: int
    from_s: float  # from the record's start
    to_s: float | None  # None means the end of the record
    perform_record: str  # the record of PERform AF that was cut from it; BayesBeat used the 35 that have one


def mimic_labels() -> list[MimicLabel]:
    return [
        MimicLabel(
            row["subject"],
            row["record"],
            int(row["af"]),
            _seconds(row["onset"]) if row["onset"] else 0.0,
            _seconds(row["offset"]) if row["offset"] else None,
            row["perform_record"],
        )
        for row in read_table(LABELS)
    ]


def _seconds(clock: str) -> float:
    """Convert an elapsed time in h:mm:ss to seconds. It is not a time of day, so the hours may exceed 24."""
    hours, minutes, seconds = map(float, clock.split(":"))
    return 3600 * hours + 60 * minutes + seconds
