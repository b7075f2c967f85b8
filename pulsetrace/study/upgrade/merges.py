"""How `upgrade` merges the files that users are meant to edit, where git's merge by line would do badly."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ruamel.yaml import YAML

from pulsetrace.study._only.left_out import _rewritten, chosen_models, narrowed_text, whole_text
from pulsetrace.study.profiles import table_values, with_values
from pulsetrace.study.upgrade._optional_stages import with_loops
from pulsetrace.study.upgrade.yaml_merge import ABSENT, CONFLICT, merge_yaml

PARAMS, GRAPH = "params.yaml", "dvc.yaml"
PROFILES, REGISTRY = "pulsetrace/study/profiles.yaml", "pulsetrace/detectors/registry.py"
#: What `make deps` wrote into a stage's `deps`, before stages had fingerprints.
_SOURCE_FILE = re.compile(r"(pulsetrace|stages)/[\w/]+\.py")
_REGISTRY_LINE = re.compile(r"""\s*["']\w+["']: ["']\w+["'],\s*(#.*)?""")


@dataclass(frozen=True)
class Merged:
    text: str
    clean: bool = True
    notes: list[str] = field(default_factory=list)


#: Given a file's name, returns its text in the old release, in the study and in the new release.
Versions = Callable[[str], tuple[str, str, str]]


def merge_params(versions: Versions) -> Merged:
    """Merge params.yaml by key. Where both sides changed a value, the user's is kept.

    Both releases are first switched to the study's profile, so that a profile's value is not mistaken for an edit.
    Whatever `--only` left out is merged too, and is then left out again.
    """
    (base, ours, theirs), (old_table, _, new_table) = versions(PARAMS), versions(PROFILES)
    settings = YAML(typ="safe").load(ours)
    profile = settings.get("profile") if isinstance(settings, dict) else None
    only = chosen_models(settings) if isinstance(settings, dict) else []
    base, theirs = (
        with_values(text, table_values(table, profile)) for text, table in ((base, old_table), (theirs, new_table))
    )
    if isinstance(settings, dict) and not only and (settings.get("cohorts") or {}).get("train", "") is None:
        theirs = _without_new_models(base, theirs)
    if not only:
        return _keeping_yours(PARAMS, base, ours, theirs)
    merged = _keeping_yours(PARAMS, base, whole_text(ours), theirs)
    return replace(merged, text=narrowed_text(merged.text, only))


def _without_new_models(base: str, theirs: str) -> str:
    """Remove the models that the new release adds, since a study with no training cohort could not train them."""
    old, new = (YAML(typ="safe").load(text) for text in (base, theirs))
    return _rewritten(theirs, new | {"train": {name: it for name, it in new["train"].items() if name in old["train"]}})


def merge_profiles(versions: Versions) -> Merged:
    return _keeping_yours(PROFILES, *versions(PROFILES))


def _keeping_yours(name: str, base: str, ours: str, theirs: str) -> Merged:
    notes = []

    def settle(path: tuple[str, ...], old: Any, mine: Any, new: Any) -> Any:
        if mine is not ABSENT:
            change = "no longer has this key" if new is ABSENT else f"has {new}"
            notes.append(f"{name}: kept your {'.'.join(path)}: {mine}; the release {change}")
        return mine

    return Merged(*merge_yaml(base, ours, theirs, settle), notes)


def merge_graph(versions: Versions) -> Merged:
    """Merge dvc.yaml by key.

    A list gets both sides' additions and removals, and any other value that both sides changed is a conflict.
    """

    def settle(path: tuple[str, ...], old: Any, mine: Any, new: Any) -> Any:
        if mine is ABSENT:
            return ABSENT
        old = [] if old is ABSENT else old
        if path[-1] == "cmd" or not all(isinstance(side, list) for side in (old, mine, new)):
            return CONFLICT
        if path[-1] == "deps" and any(_SOURCE_FILE.fullmatch(str(item)) for item in old):
            old, mine = ([item for item in side if not _SOURCE_FILE.fullmatch(str(item))] for side in (old, mine))
        kept = [item for item in new if item in mine or item not in old]
        return kept + [item for item in mine if item not in old and item not in kept]

    base, ours, theirs = versions(GRAPH)
    return Merged(*merge_yaml(with_loops(base, theirs), with_loops(ours, theirs), theirs, settle))


def merge_registry(versions: Versions) -> Merged:
    """Add the user's detectors to the release's registry. Raises ValueError if the user made any other edit."""
    base, ours, theirs = (text.splitlines() for text in versions(REGISTRY))
    added = [line for line in ours if line not in base and _REGISTRY_LINE.fullmatch(line)]
    names = {line.split(":")[0] for line in theirs if line not in added}
    if [line for line in ours if line not in added] != base or any(line.split(":")[0] in names for line in added):
        raise ValueError("it has other edits, or the release has a detector of the same name")
    end = theirs.index("}", theirs.index("DETECTORS = {"))
    return Merged("\n".join([*theirs[:end], *(line for line in added if line not in theirs), *theirs[end:], ""]))


def keep_readme(versions: Versions) -> Merged:
    return Merged(versions("README.md")[1])


#: The merge function for each file. Each raises ValueError or YAMLError if it cannot do better than git.
MERGES: dict[str, Callable[[Versions], Merged]] = {
    PARAMS: merge_params,
    PROFILES: merge_profiles,
    GRAPH: merge_graph,
    REGISTRY: merge_registry,
    "README.md": keep_readme,
}
