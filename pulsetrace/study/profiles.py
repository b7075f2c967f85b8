"""Profiles: named sets of values for the keys of params.yaml that profiles.yaml lists."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.files import write_text
from pulsetrace.settings import PARAMS, read_params
from pulsetrace.study._only.left_out import chosen_models, narrowed_text, whole_params, whole_text
from pulsetrace.study.yaml_editing import roundtrip_yaml, yaml_text

PROFILES = Path(__file__).with_name("profiles.yaml")
_ABSENT = object()


def profile_values(name: str) -> dict[str, Any]:
    """Return the values that the profile sets, by dotted key."""
    if values := table_values(PROFILES.read_text(encoding="utf-8"), name):
        return values
    raise PulsetraceError(f"there is no profile '{name}'. {did_you_mean(name, read_params(PROFILES)['profile'])}")


def table_values(text: str, name: object) -> dict[str, Any]:
    """Return a profile's values from the text of any release's profiles.yaml, or {} if it lacks that profile."""
    table = roundtrip_yaml().load(text)
    if name not in table["profile"]:
        return {}
    return {key: values[table["profile"].index(name)] for key, values in table.items()}


def _find(params: Any, key: str) -> Any:
    for part in key.split("."):
        params = params.get(part, _ABSENT) if isinstance(params, Mapping) else _ABSENT
    return params


def departures(params: Mapping[str, Any], name: str) -> list[str]:
    """Return the keys whose values differ from profile `name`. Keys of a model that was removed are ignored."""
    values, params = profile_values(name), whole_params(params)
    return [key for key in values if key != "profile" and _find(params, key) not in (_ABSENT, values[key])]


def only_renamed(params: Mapping[str, Any]) -> bool:
    """Whether `profile` was edited by hand, while every value is still that of another profile."""
    names = read_params(PROFILES)["profile"]
    return bool(departures(params, params["profile"])) and any(not departures(params, name) for name in names)


def set_values(values: Mapping[str, Any], path: Path = PARAMS) -> None:
    """Set dotted keys, and keep all else as it is. A key whose section is gone is skipped."""
    write_text(path, with_values(path.read_text(encoding="utf-8"), values))


def with_values(text: str, values: Mapping[str, Any]) -> str:
    """Return the YAML `text` with the dotted keys set to `values`. A key whose section is missing is skipped."""
    params = roundtrip_yaml().load(text)
    for key, value in values.items():
        section_key, _, leaf = key.rpartition(".")
        section = _find(params, section_key) if section_key else params
        if section is _ABSENT:
            continue
        if section and leaf not in section and not isinstance(value, Mapping) and hasattr(section, "insert"):
            # ruamel ties the next section's comments to this one's last key, so a new setting goes before that key.
            section.insert(len(section) - 1, leaf, value)
        else:
            section[leaf] = value
    # ruamel keeps a comment in its column when a value changes length, so restore the two spaces before each comment.
    return re.sub(r"(?m)^([^#'\"\n]*[^#'\"\s]) +#", r"\1  #", yaml_text(params))


def switch_profile(
    name: str, *, reset: bool = False, path: Path = PARAMS, only: Sequence[str] = ()
) -> dict[str, Any] | None:
    """Switch to profile `name`, and return the user's own values that this replaced.

    With `only`, the graph keeps those models and what they need. Whatever an earlier call left out comes back first.
    Returns None and changes nothing if the study has that profile and those models already, unless `reset`.
    """
    values, params = profile_values(name), whole_params(read_params(path))
    known = params.get("profile") in read_params(PROFILES)["profile"] and not only_renamed(params)
    switches = reset or not known or params["profile"] != name
    if not switches and chosen_models(read_params(path)) == list(dict.fromkeys(only)):
        return None
    text = whole_text(path.read_text(encoding="utf-8"))
    text = with_values(text, values) if switches else text
    write_text(path, narrowed_text(text, only) if only else text)
    edited = departures(params, params["profile"]) if known and switches else []
    return {key: _find(params, key) for key in edited if _find(params, key) != values[key]}
