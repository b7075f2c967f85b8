"""Every model's scores in each subgroup, which the table and the forest plot both show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pulsetrace.reporting.benchmark import Benchmark, Scores
from pulsetrace.reporting.tabulation.benchmark import AUC, DECIDED, FALSE_AF, TRUE_AF, _notes
from pulsetrace.reporting.tabulation.table import (
    COUNT,
    MODEL,
    PERCENT,
    Column,
    Record,
    Table,
    lines,
    number,
    scored_values,
    spreads,
    undefined,
)

#: A group needs FEWEST_PEOPLE subjects to get any score. A score that depends on a rhythm also needs
#: FEWEST_OF_A_RHYTHM subjects with that rhythm.
FEWEST_PEOPLE, FEWEST_OF_A_RHYTHM = 5, 2
KEYS = ("auc", "true_af", "false_af", "decided", "sensitivity", "specificity")
SIZES = ("people", "af_people", "non_af_people", "windows")
LEADING = ("model", "cohort", "column", "value", "people", *KEYS)
COLUMNS = (
    MODEL,
    Column("value", "Group"),
    Column("people", "People", COUNT),
    Column("af_people", "With AF", COUNT),
    Column("windows", "Windows", COUNT),
    *(AUC, TRUE_AF, FALSE_AF, DECIDED),
    Column("remark", "Remark"),
)
NOTES = (
    "For the AUC a model must answer on every window. True AF and false AF are the shares of AF and of non-AF windows "
    "that it calls AF when it may abstain, and decided is the share on which it does not. A person counts in each "
    "group that holds one of their windows.",
    f"A group of fewer than {FEWEST_PEOPLE} people has no score, nor has a rhythm that fewer than {FEWEST_OF_A_RHYTHM} "
    "of them have. The intervals are not corrected for the number of groups.",
)


@dataclass(frozen=True)
class Group:
    """The windows of a set that have one value of one column."""

    cohort: str
    column: str
    value: str
    people: int
    af_people: int
    non_af_people: int
    windows: int

    @property
    def lack(self) -> str:
        """The reason why the group has no AUC, or an empty string if it has one."""
        if self.people < FEWEST_PEOPLE:
            return "too few people"
        for people, none, few in (
            (self.af_people, "no AF", "too few with AF"),
            (self.non_af_people, "only AF", "too few without AF"),
        ):
            if people < FEWEST_OF_A_RHYTHM:
                return few if people else none
        return ""

    @property
    def judged(self) -> set[str]:
        """The names of the scores for which the group has enough subjects."""
        if self.people < FEWEST_PEOPLE:
            return set()
        of_af = {"true_af", "sensitivity"} if self.af_people >= FEWEST_OF_A_RHYTHM else set()
        of_others = {"false_af", "specificity"} if self.non_af_people >= FEWEST_OF_A_RHYTHM else set()
        return {"decided", *of_af, *of_others, *(["auc"] if of_af and of_others else [])}


def groups(benchmark: Benchmark, name: str) -> Iterator[Group]:
    labels = benchmark.results.labels(name)
    af = labels["rhythm"].to_numpy() == 1
    for column, grouping in benchmark._described[name].groupings.items():
        for code, value in enumerate(grouping.values) if grouping else ():
            inside = grouping.codes == code  # type: ignore[union-attr]
            people = (labels["subject"][some].nunique() for some in (inside, inside & af, inside & ~af))
            yield Group(name, column, value, *people, windows=int(inside.sum()))  # type: ignore[misc]


def group_scores(benchmark: Benchmark, model: str, group: Group) -> Record:
    """Return the scores that the group has enough subjects for, and a `remark` that explains any missing ones.

    A model that never calls AF has no false alarms, so false alarms are never shown without detections. If the group
    has too little AF, the record adds `true_af_elsewhere`: the model's true AF on the whole set named in `elsewhere`.
    If no set has AF, the false alarms are left out.
    """
    judged, found = group.judged, {"remark": group.lack}
    beside: dict[str, object] = {}
    if "false_af" in judged and "true_af" not in judged:
        if other := _set_with_af(benchmark, model, group.cohort):
            share = benchmark.scores(model, other)["true_af"]
            beside = {"true_af_elsewhere": share, "elsewhere": other}
            where = "the whole set" if other == group.cohort else benchmark.results.set_name(other)
            found["remark"] += f"; true AF is {number(share, PERCENT)}% in {where}"
        else:
            judged -= {"false_af", "specificity"}
            found["remark"] += "; false AF is shown only beside a cohort with AF"
    scores: Scores = benchmark._in_group(model, group.cohort, group.column, group.value) if judged else {}
    blank = {f"{key}{end}": np.nan for key in KEYS for end in ("", "_low", "_high")}
    kept = [key for key in KEYS if key in judged]
    return blank | (scored_values(scores, kept) | spreads(scores, kept)) | found | beside


def _set_with_af(benchmark: Benchmark, model: str, first: str) -> str | None:
    results = benchmark.results
    sets = (name for name in (first, *benchmark._described) if model in results.on(name))
    return next((name for name in sets if not undefined(benchmark.scores(model, name)["true_af"])), None)


def grouping_notes(benchmark: Benchmark, sets: Sequence[str]) -> list[str]:
    """Return notes that say how the groups were formed, and which sets lack a column."""
    said: dict[tuple[str, str], list[str]] = {}
    for name in sets:
        for column, grouping in benchmark._described[name].groupings.items():
            if note := grouping.note if grouping else "there is no such column":
                said.setdefault((column, note), []).append(benchmark.results.sets[name]["title"])
    return [
        f"For {column}{'' if len(titles) == len(sets) else ' in ' + '; '.join(dict.fromkeys(titles))}, {note}."
        for (column, note), titles in said.items()
    ]


def subgroup_tables(benchmark: Benchmark) -> Iterator[Table]:
    """Yield the subgroups table, or nothing if no column was requested."""
    results, sets = benchmark.results, [name for name, one in benchmark._described.items() if one.groupings]
    records, body = [], []
    for name in sets:
        found = list(groups(benchmark, name))
        for column in benchmark._described[name].groupings:
            for model, group in ((m, group) for m in results.on(name) for group in found if group.column == column):
                names = {"model": model, "cohort": name, "column": column, "value": group.value}
                values = {key: getattr(group, key) for key in SIZES} | dict(group_scores(benchmark, model, group))
                records.append(names | values | results.origin(model, name))
                shown = records[-1] | {"label": results.label(model)}
                body += lines(COLUMNS, [(f"{model} {name}", shown)], group=f"{results.set_name(name)}, by {column}")
    if sets:
        models = [model for model in results.models if any(model in results.on(name) for name in sets)]
        notes = _notes(benchmark, models, sets, [*NOTES, *grouping_notes(benchmark, sets)])
        title, inputs = "Subgroups. Every model in each group", benchmark._described_in
        yield Table("subgroups", title, records, COLUMNS, body, notes, models, sets, inputs=inputs, leading=LEADING)
