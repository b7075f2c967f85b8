"""Explain in a few sentences why a metric moved, for `audit --diff` and for a scheduled run's message."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pulsetrace._words import abridged, counted
from pulsetrace.audit._comparing.figures import shown
from pulsetrace.audit._comparing.people import cohort_changes
from pulsetrace.audit._comparing.watched import MetricChange, PairedMetric
from pulsetrace.audit.splits.moves import moves
from pulsetrace.audit.usage import Usage


def figure_sentence(moved: MetricChange, earlier: str = "before") -> str:
    """State a metric's present and former values. `earlier` is the phrase that says when it had the former one."""
    was = (
        f"It was {shown(moved.before)}"
        if moved.key_before == moved.key
        else f"{moved.key_before} was {shown(moved.before)}"
    )
    return f"{moved.key} is {shown(moved.after)}. {was} {earlier}."


def paired_sentences(moved: MetricChange) -> Iterator[str]:
    """Yield sentences on how both models score on the same windows, and on what that says about the cause."""
    if moved.shared:
        yield _paired("On the {} that both runs tested", moved.shared)
    if moved.new:
        yield _paired("On the {} that are new to the earlier model", moved.new)
    if moved.together and (moved.new is None or moved.together.windows > moved.new.windows):
        yield _paired("On all {} that can be compared, by the present labels", moved.together)
    judged = [it for it in (moved.shared, moved.together) if it and it.is_defined]
    if shown(moved.before) == shown(moved.after) or None in (moved.before, moved.after):
        return
    if not judged:
        yield "The two runs cannot be scored on the same windows, so the model or the people may have moved it."
    elif all(shown(it.before) == shown(it.after) for it in judged):
        yield "So the figure moved because the people or their labels are not the same in both runs."


def _paired(where: str, scores: PairedMetric) -> str:
    start = where.format(f"{counted(scores.windows, 'window')} of {counted(scores.subjects, 'subject')}")
    if scores.before is None or scores.after is None:
        return f"{start}, it is undefined, as when they all have one rhythm."
    if scores.before == scores.after:
        return f"{start}, both models score {shown(scores.after)}."
    low, high = scores.difference_low, scores.difference_high
    interval = "" if low is None or high is None else f", 95% interval {low:+z.3f} to {high:+z.3f}"
    return (
        f"{start}, the earlier model scores {shown(scores.before)} and the later one {shown(scores.after)} "
        f"(difference {scores.after - scores.before:+z.3f}{interval})."
    )


def cause_sentences(old: Usage, new: Usage, changes: Sequence[Mapping[str, Any]], *, named: bool) -> Iterator[str]:
    """Yield sentences on which subjects, params, code and libraries changed.

    Unless `named` is true, they contain no subject's id, no data file's name and no text value from params.yaml.
    """
    people = list(_people_sentences(old, new, named))
    yield from people
    by_kind: dict[str, dict[str, Mapping[str, Any]]] = {}
    for change in changes:
        by_kind.setdefault(change["kind"], {})[change["what"]] = change
    if not people:
        files = f", but {counted(len(by_kind['data']), 'data file')} changed" if "data" in by_kind else ""
        yield f"Nobody was added, removed or relabelled{files}."
    if params := by_kind.get("params"):
        yield f"Params changed: {abridged([_param(change, named) for change in params.values()], between='; ')}."
    for kind, start in (("code", "Code changed"), ("library", "Libraries changed"), ("stage", "Stages came or went")):
        if kind in by_kind:
            yield f"{start}: {abridged(list(by_kind[kind]))}."
    if same := [kind for kind in ("params", "code") if kind not in by_kind]:
        yield f"No {' or '.join(same)} changed."


def _people_sentences(old: Usage, new: Usage, named: bool) -> Iterator[str]:
    def some(subjects: Sequence[str], what: str) -> str:
        return f"{counted(len(subjects), 'subject')} {what}" + (f" ({abridged(subjects)})" if named else "")

    for it in cohort_changes(old, new):
        groups = {
            "added": it.added,
            "removed": it.removed,
            "relabelled": it.relabelled,
            "given other signals": it.replaced,
        }
        parts = [some(ids, f"{'were' if ids[1:] else 'was'} {how}") for how, ids in groups.items() if ids]
        parts += ["the DVC cache lacks the labels that show who was relabelled"] if it.relabelled is None else []
        yield f"In {it.cohort}, {', '.join(parts[:-1])}{' and ' if parts[1:] else ''}{parts[-1]}."
    dealt = moves(old, new, list(new.snapshot.stages))
    if moved := [it["subject"] for it in dealt if it["before"] and it["after"]]:
        yield f"{some(moved, 'changed sets')}."


def _param(change: Mapping[str, Any], named: bool) -> str:
    values = [change["before"], change["after"]]
    if not all(isinstance(it, int | float | None) or (named and isinstance(it, str)) for it in values):
        return str(change["what"])
    was, now = ("none" if it is None else it for it in values)
    return f"{change['what']} from {was} to {now}"
