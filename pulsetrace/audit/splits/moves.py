"""Who changed sets, joined or left between two states of a study."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pulsetrace.audit.usage import Usage
from pulsetrace.audit.values import differences
from pulsetrace.store.partition import _places


def moves(old: Usage, new: Usage, stages: Sequence[str]) -> Iterator[dict[str, Any]]:
    """In each split that one of `stages` writes, unless it is now of another cohort."""
    for out in new.snapshot.outs:
        if (out == "data/split" or out.startswith("data/tuning/")) and new.snapshot.graph.producer(out) in stages:
            was, now = old.describe(out), new.describe(out)
            if was and now and was["store"] == now["store"]:
                for subject, before, after in sorted(differences(_sets(was), _sets(now))):
                    yield {"split": out, "subject": subject, "before": before, "after": after}


def _sets(split: Mapping[str, Any]) -> dict[str, str]:
    """Of the real people behind a composed cohort, and otherwise of the subjects."""
    people = split.get("people_by_set", {})
    return {person: name for name in people for person in people[name]} or _places(split)
