"""Find the subjects who changed sets, joined or left between two revisions of a study."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pulsetrace.audit.usage import Usage
from pulsetrace.audit.values import differences
from pulsetrace.store.partition import _places


def moves(old: Usage, new: Usage, stages: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Yield each subject whose set differs, in the splits that `stages` write. A split of another cohort is skipped."""
    for out in new.snapshot.outs:
        if (out == "data/split" or out.startswith("data/tuning/")) and new.snapshot.graph.producer(out) in stages:
            was, now = old.describe(out), new.describe(out)
            if was and now and was["store"] == now["store"]:
                for subject, before, after in sorted(differences(_sets(was), _sets(now))):
                    yield {"split": out, "subject": subject, "before": before, "after": after}


def _sets(split: Mapping[str, Any]) -> dict[str, str]:
    """Map each subject to their set. For a composed cohort, map the real people behind its subjects instead."""
    people = split.get("people_by_set", {})
    return {person: name for name in people for person in people[name]} or _places(split)
