"""Refuse a manifest in which two subject ids may be one person, who could then be on both sides of a split."""

from collections.abc import Iterator, Mapping, Sequence

from pulsetrace.datasets.own._choices import Problem, how_to_set
from pulsetrace.store._copies.ids import similar_ids


def lookalike_problems(first_lines: Mapping[str, int], different: Sequence[Sequence[str]]) -> Iterator[Problem]:
    """Yield a problem for each pair of subject ids that may be one person.

    `first_lines` gives the line on which each id first appears. `different` lists groups of ids that the user has
    declared to be different people.
    """
    for pair in similar_ids(list(first_lines)):
        if not any(set(pair) <= set(group) for group in different):
            earlier, later = sorted(pair, key=first_lines.__getitem__)
            yield (
                first_lines[later],
                f"subject {later!r} and subject {earlier!r} on line {first_lines[earlier]} may be one person. Use one "
                f"spelling, or say that they differ {how_to_set(f'different_subjects: [{[earlier, later]!r}]')}",
            )
