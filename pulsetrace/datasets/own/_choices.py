"""The options by which a user settles what an ambiguous manifest means. docs/labels.md explains each key."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import Field, field_validator
from ruamel.yaml import YAML, YAMLError

from pulsetrace.datasets.own._label_names import CLASSES, IGNORE, known_label
from pulsetrace.errors import PulsetraceError
from pulsetrace.settings import Section

Role = Literal[
    "file",
    "subject",
    "label",
    "annotations",
    "label_column",
    "onset",
    "offset",
    "duration",
    "recording_start",
    "rate",
    "column",
    "inverted",
    "batch",
    "ignore",
]
#: A line number, and a message that says what is wrong on that line and how to mend it.
Problem = tuple[int, str]

#: Matches a manifest line that sets an option, such as `# pulsetrace flutter: af`. A spreadsheet may have put the line
#: in quotes, and added empty cells.
_CHOICE_LINE = re.compile(r'\s*(?P<quote>"?)#\s*pulsetrace:?\s+(?P<choice>\w+\s*:.*?)[,;|\s]*', re.IGNORECASE)


class Choices(Section):
    """The options for reading a manifest. They come from params.yaml, or from `# pulsetrace` lines in the manifest."""

    titles: dict[str, Role] = Field(default={})
    labels: dict[str, str] = Field(default={})
    flutter: Literal["af", "non_af", "left_out"] | None = None
    time_unit: Literal["s", "ms", "us", "min", "h", "samples", "time_of_day"] | None = None
    different_subjects: list[list[str]] = Field(default=[])
    trust_shape: bool = False
    inverted: bool = False

    @field_validator("titles", "labels", mode="before")
    @classmethod
    def _keys_are_text(cls, mapping: Any) -> Any:
        """Turn the keys into text, because YAML reads the code in `{2: af}` as a number."""
        return {str(key): value for key, value in mapping.items()} if isinstance(mapping, Mapping) else mapping

    @field_validator("labels")
    @classmethod
    def _meanings_are_known(cls, labels: dict[str, str]) -> dict[str, str]:
        for name, meaning in labels.items():
            if meaning not in (*CLASSES, IGNORE) and known_label(meaning) is None:
                raise ValueError(
                    f"{name!r} is mapped to {meaning!r}. Write af, non_af, left_out, ignore, or a rhythm such as pvc."
                )
        return labels

    @field_validator("flutter", mode="before")
    @classmethod
    def _any_spelling(cls, choice: Any) -> Any:
        return re.sub(r"[ -]", "_", choice.lower()) if isinstance(choice, str) else choice

    @field_validator("different_subjects", mode="before")
    @classmethod
    def _are_groups_of_text(cls, groups: Any) -> Any:
        for group in groups if isinstance(groups, list) else [groups]:
            if not isinstance(group, list) or not all(isinstance(subject, str) for subject in group):
                raise ValueError(f'it must list groups of ids in quotes, as in [["007", "7"]], but it has {group!r}.')
        return groups


def how_to_set(choice: str) -> str:
    """Return the end of an error message, which tells the user where to set an option such as `flutter: af`."""
    return f"with a line such as `# pulsetrace {choice}` in the manifest, or that key of the cohort in params.yaml."


def is_choice_line(line: str) -> bool:
    return _CHOICE_LINE.fullmatch(line) is not None


def read_choices(lines: Sequence[tuple[int, str]], given: Choices) -> tuple[Choices, list[Problem]]:
    """Merge the options in a manifest's numbered lines with those `given` in params.yaml.

    Returns the merged options, and a problem for each line that is invalid or contradicts another setting.
    """
    values = given.model_dump(include=set(Choices.model_fields), exclude_defaults=True)
    problems = []
    for number, line in lines:
        try:
            for key, value in _parse(line).items():
                values[key] = _joined(key, values[key], value) if key in values else value
        except PulsetraceError as error:
            problems += [(number, cause) for cause in str(error).splitlines()]
    return Choices(**values), problems


def _parse(line: str) -> dict[str, Any]:
    found = _CHOICE_LINE.fullmatch(line)
    assert found
    text = found["choice"].removesuffix('"').replace('""', '"') if found["quote"] else found["choice"]
    try:
        values = YAML(typ="base").load(text)  # every value stays text, so 007 keeps its zeros
    except (YAMLError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise PulsetraceError(f"the choice {text[:80]!r} is unclear. Write it as in `labels: {{AT: non_af}}`.")
    return Choices.of_arguments(**values).model_dump(exclude_unset=True)


def _joined(key: str, before: Any, value: Any) -> Any:
    if isinstance(before, list):
        return before + value
    if isinstance(before, dict) and all(before.get(name, meaning) == meaning for name, meaning in value.items()):
        return before | value
    if before != value:
        raise PulsetraceError(f"{key} is {value!r} here, but {before!r} above or in params.yaml. Keep one of them.")
    return value
