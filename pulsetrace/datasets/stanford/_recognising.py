"""Whether files in the Stanford layout are the published data, as far as their counts and labels can tell.

No checksum of the files is published. The counts are those of Table 1 in Das et al. (2022), and the number of rows in
train.npz is that in the code of DeepBeat's authors. The IDs and their rhythms are from third parties, and unchecked.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from pulsetrace.signal.shape import QUALITIES, UNKNOWN

#: This is appended to the cohort's title if the files' counts are not the published ones.
UNRECOGNISED = "(not the published data)"


@dataclass(frozen=True)
class _File:
    rows: int
    ids: range
    #: The number of windows of each rhythm, and of each of QUALITIES.
    af: int
    non_af: int
    qualities: tuple[int, int, int]
    #: The IDs that are in AF, where they are known. The file's other IDs are not.
    af_ids: range | None = None


PUBLISHED_FILES = {
    "train.npz": _File(2_803_934, range(1, 138), 1_269_660, 1_530_124, (1_968_058, 281_024, 550_702)),
    "validate.npz": _File(518_782, range(138, 154), 47_607, 471_175, (329_140, 64_647, 124_995), range(149, 154)),
    "test.npz": _File(17_617, range(146, 168), 4_230, 13_387, (12_339, 2_032, 3_246), range(162, 168)),
}


@dataclass(frozen=True)
class Comparison:
    """How some files in the Stanford layout differ from the published data."""

    #: Counts that differ from the published ones. With any, these are not the files that the papers used.
    differences: list[str] = field(default_factory=list)
    #: IDs and labels that differ from what third parties report, who may themselves be wrong.
    doubts: list[str] = field(default_factory=list)

    @property
    def caveat(self) -> str:
        """The warning that every table of this data must carry. It is empty if nothing differs."""
        if self.differences:
            return f"These are not the files that the papers used: {'; '.join(self.differences)}."
        if self.doubts:
            return f"The counts are the published ones, but other users report other labels: {'; '.join(self.doubts)}."
        return ""


def compare_with_published(labels: Mapping[str, pd.DataFrame]) -> Comparison:
    """Compare the files' counts and labels with the published ones. `labels` holds `read_labels` of each file."""
    comparison = Comparison()
    for name, rows in labels.items():
        published = PUBLISHED_FILES[name]
        # The first difference is enough: a file of another size has other counts of everything.
        if difference := next(_differences(rows, published), None):
            comparison.differences.append(f"{name} has {difference}")
        elif doubt := _doubt(rows, published):
            comparison.doubts.append(f"{name} {doubt}")
    return comparison


def _differences(rows: pd.DataFrame, published: _File) -> Iterator[str]:
    # The paper counts fewer rows than train.npz has, and does not say which labels the others had.
    uncounted = published.rows - published.af - published.non_af
    counts = [
        ("rows", len(rows), published.rows, 0),
        ("subjects", rows.loc[rows["id"] != UNKNOWN, "id"].nunique(), len(published.ids), 0),
        ("AF windows", (rows["rhythm"] == 1).sum(), published.af, uncounted),
        ("non-AF windows", (rows["rhythm"] == 0).sum(), published.non_af, uncounted),
    ]
    for code, quality in enumerate(QUALITIES):
        counts.append((f"{quality} windows", (rows["quality"] == code).sum(), published.qualities[code], uncounted))
    for noun, found, expected, allowance in counts:
        if not expected <= found <= expected + allowance:
            yield f"{found:,} {noun} where the published file has {expected:,}"


def _doubt(rows: pd.DataFrame, published: _File) -> str:
    af_share = (rows["rhythm"] == 1).groupby(rows["id"]).mean().drop(UNKNOWN, errors="ignore")
    if set(af_share.index) != set(published.ids):
        return f"does not hold the IDs {published.ids[0]} to {published.ids[-1]}"
    if published.af_ids is None:
        return ""
    other = [str(given) for given, share in af_share.items() if (share > 0.5) != (given in published.af_ids)]
    return f"gives the other rhythm to ID {', '.join(other)}" if other else ""
