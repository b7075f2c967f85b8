"""Format the answer of `pulsetrace withdraw` as text for a data steward."""

import textwrap
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from pulsetrace.audit.trees import Node
from pulsetrace.audit.withdrawal.places import Holds

HOLDS = {
    Holds.SAMPLES: "their samples",
    Holds.MODEL: "a model trained on them",
    Holds.RESULTS: "their labels, or results from them",
    Holds.UNKNOWN: "may hold them",
    Holds.TRACE: "a trace",
}
BEYOND_REACH = "other clones, git servers, backups, a remote's own old versions, and files or models that were exported"
Facts = Mapping[str, Any]


def describe(answer: Facts) -> Iterator[str]:
    groups = [Node(kind, [*map(_place, places)]) for kind, places in groupby(answer["places"], lambda it: it["kind"])]
    unseen = Node("not checked", [*map(Node, (*answer["not_checked"], BEYOND_REACH))])
    yield from Node(_verdict(answer), [*groups, unseen]).lines()
    if len(answer["cohorts"]) > 1:
        yield "\nSeveral cohorts have this id. If they mean different people, name this person's with --cohort."
    if answer["steps"]:
        yield "\nNothing has been changed. Do these steps in order, in the study's folder, and stop if one fails."
    for number, step in enumerate(answer["steps"], 1):
        yield ""
        for text in (f"{number}. {'Optional. ' * step['optional']}{step['do']}", f"   Lost: {step['loses']}"):
            yield from textwrap.wrap(text, 100, subsequent_indent="   ", break_on_hyphens=False)
        for command in step["commands"]:
            yield from Node(f"     {command}").lines()


def _place(place: Facts) -> Node:
    return Node(f"{place['where']}: {HOLDS[place['holds']]}" + f" ({place['detail']})" * bool(place["detail"]))


def _verdict(answer: Facts) -> str:
    cohorts = f"of {', '.join(answer['cohorts'])}" if answer["cohorts"] else "whom no cohort has (check the spelling)"
    state = "no samples, models or results remain here" if answer["clear"] else "NOT CLEAR"
    return f"{' or '.join(answer.get('spellings', [answer['subject']]))}, {cohorts}: {state}"
