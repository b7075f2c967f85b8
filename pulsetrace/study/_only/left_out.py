"""The `left_out` section of params.yaml, which holds all that is needed to undo `--only`.

    left_out:
      only: [bayesbeat]
      changed:
        explain:
          models: {was: [bayesbeat, deepbeat], now: []}
      train:
        deepbeat: ...

Whole entries of `train`, `foreign` and `cohorts.tuning` move there with their comments. Any other key keeps its place,
and `changed` has its value from before and after, which tells the user's later edits from those of `--only`.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ruamel.yaml import YAML, YAMLError

from pulsetrace.errors import PulsetraceError
from pulsetrace.settings import PARAMS
from pulsetrace.study._yaml_entries import Entry, branches, parse_entries, render_entries
from pulsetrace.study.yaml_editing import flow_text

LEFT_OUT = "left_out"
#: The sections whose entries move, and the name of each under `left_out`.
_MOVED = {"train": "train", "foreign": "foreign", "cohorts.tuning": "tuning"}


def chosen_models(params: Mapping[str, Any]) -> list[str]:
    """The models that `--only` named, or none if the study is whole."""
    return list((params.get(LEFT_OUT) or {}).get("only", []))


def narrowed_text(text: str, chosen: Sequence[str]) -> str:
    """Return the text of a complete params.yaml, reduced to the `chosen` models and what they need."""
    from pulsetrace.study._only.needs import values_for  # it loads pandas, which switching a profile does not need

    params, chosen = YAML(typ="safe").load(text), list(dict.fromkeys(chosen))
    try:
        values = values_for(params, chosen)
    except (KeyError, TypeError, AttributeError):
        raise PulsetraceError(f"{PARAMS} is not valid. `dvc repro check` names the key to correct.") from None
    record: dict[str, Any] = {"only": chosen, "changed": {}}
    for key, now in values.items():
        section, leaf = _section_of(params, key)
        if key in _MOVED:
            entries = section.get(leaf, {})
            was = list(entries)
            if was != now:
                record[_MOVED[key]] = {name: entries.pop(name) for name in was if name not in now}
        else:
            was = section.get(leaf, now)
            if was != now:
                section[leaf] = now
        if was != now:
            changes, _ = _section_of(record["changed"], key)
            changes[leaf] = {"was": was, "now": now}
    return _rewritten(text, params | {LEFT_OUT: record})


def whole_text(text: str) -> str:
    """The text of params.yaml with all that `--only` left out put back."""
    params = YAML(typ="safe").load(text)
    return _rewritten(text, whole_params(params)) if params.get(LEFT_OUT) else text


def whole_params(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of params.yaml with all that `--only` left out put back. The user's later edits are kept."""
    if not params.get(LEFT_OUT):
        return dict(params)
    whole = copy.deepcopy(dict(params))
    record, whole[LEFT_OUT] = whole[LEFT_OUT], {}
    try:
        for key, was, now in _changes(record["changed"]):
            section, leaf = _section_of(whole, key)
            if key in _MOVED:
                section[leaf] = _with_entries(key, section.get(leaf) or {}, record.get(_MOVED[key]) or {}, was)
            elif isinstance(was, list):
                section[leaf] = _with_items(section.get(leaf, now), was, now)
            elif section.get(leaf, now) == now:
                section[leaf] = was
    except (KeyError, TypeError, AttributeError):
        raise PulsetraceError(
            f"{PARAMS}: {LEFT_OUT} is not as `pulsetrace profile --only` wrote it. Restore that section from git, or "
            f"move its entries back by hand and write `{LEFT_OUT}: {{}}`."
        ) from None
    return whole


def _section_of(params: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """Return the mapping that holds a dotted key, creating it if necessary, and the key's last part."""
    *path, leaf = key.split(".")
    for name in path:
        params = params.setdefault(name, {})
    return params, leaf


def _changes(changed: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    for name, inner in changed.items():
        if "was" in inner:
            yield prefix + name, inner["was"], inner["now"]
        else:
            yield from _changes(inner, f"{prefix}{name}.")


def _with_entries(key: str, kept: dict[str, Any], moved: dict[str, Any], order: Sequence[str]) -> dict[str, Any]:
    for name in kept.keys() & moved.keys():
        raise PulsetraceError(
            f"{PARAMS}: '{name}' is in both {key} and {LEFT_OUT}.{_MOVED[key]}. Rename or delete one of the two."
        )
    entries = kept | moved
    return {name: entries[name] for name in (*order, *entries) if name in entries}


def _with_items(current: list[Any], was: list[Any], now: list[Any]) -> list[Any]:
    """Restore the list `was`, keeping the additions and removals that the user made between `now` and `current`."""
    kept = [item for item in was if item in current or item not in now]
    return kept + [item for item in current if item not in was and item not in now]


def _rewritten(text: str, params: Mapping[str, Any]) -> str:
    """`text`, changed so that it has the values `params`. Every key keeps its comments, wherever it goes."""
    try:
        entries, last_lines = parse_entries(text)
        lines = [*render_entries(_Rewriter(entries).entries(params, entries, ""), ""), *last_lines]
        rewritten = "\n".join(lines) + "\n"
        if YAML(typ="safe").load(rewritten) == params:
            return rewritten
    except (YAMLError, ValueError):
        pass
    raise PulsetraceError(
        f"the entries of {PARAMS} cannot be moved without changing their values, which YAML anchors such as &name "
        "can cause. Write those values out; the file is unchanged."
    )


class _Rewriter:
    def __init__(self, file: dict[str, Entry]) -> None:
        #: Maps both locations of a movable section, its own and that under `left_out`, to the entries found in either.
        self._movable: dict[str, dict[str, Entry]] = {}
        for key, name in _MOVED.items():
            places = (key, f"{LEFT_OUT}.{name}")
            self._movable |= dict.fromkeys(places, self._below(file, places[0]) | self._below(file, places[1]))

    @staticmethod
    def _below(entries: dict[str, Entry], key: str) -> dict[str, Entry]:
        for name in key.split("."):
            entries = branches(entries.get(name, Entry()))
        return entries

    def entries(self, values: Mapping[str, Any], old: Mapping[str, Entry], prefix: str) -> dict[str, Entry]:
        return {name: self._entry(prefix, name, value, old.get(name, Entry())) for name, value in values.items()}

    def _entry(self, prefix: str, name: str, value: Any, old: Entry) -> Entry:
        if value == old.value:
            return old
        key = prefix + name
        is_section = old.children or key in self._movable or key.startswith(LEFT_OUT)
        if value and isinstance(value, dict) and is_section and "was" not in value:
            children = self.entries(value, self._movable.get(key, old.children), f"{key}.")
            return replace(old, value=value, lines=[f"{name}:"], children=children)
        return replace(old, value=value, lines=[f"{name}: {flow_text(value)}"], children={})
