"""A model's rules: its input, sampling, decision thresholds and episode rule. docs/formats.md has the files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, ValidationError

from pulsetrace._records import ModelDescription
from pulsetrace.detectors.base import Inference
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.decisions import AF_FROM, Outputs, decisions
from pulsetrace.evaluation.episodes import DEFAULT_THRESHOLD
from pulsetrace.evaluation.episodes.saved import OWN, EpisodeRule, folder_rule, read_rule, write_rule
from pulsetrace.evaluation.operating_point import centred, threshold_for
from pulsetrace.files import read_json, write_json
from pulsetrace.settings import Section
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.shape import FS_HZ, WINDOW_S
from pulsetrace.signal.windows import PrepareSettings

if TYPE_CHECKING:  # screening does without pandas
    import pandas as pd

FORMAT_VERSION = 1
#: The file that holds the rules in a finished model's folder. The episode rule has its own file beside it.
RULES = "rules.json"
#: An uncertainty is the mean of p(1 - p), which is at most this.
MAX_UNCERTAINTY = 0.25


class ModelInput(Section):
    """What a model is given for each window of a recording."""

    #: True for the filtered and scaled window. False for unfiltered signal that is centred on the window.
    prepared: bool = True
    seconds: float = WINDOW_S
    fs_hz: float = FS_HZ
    #: Whether the signal is turned upside down for it.
    inverted: bool = False
    #: The filter, and the longest gap and flat line that a window may hold.
    prepare: PrepareSettings = Field(default_factory=PrepareSettings)

    @property
    def raw(self) -> RawInput | None:
        return None if self.prepared else RawInput(self.seconds, self.fs_hz)


class DecisionRule(Section):
    """How a model's outputs for a window become `af`, `non_af`, `unsure` or `no_signal`."""

    #: The decision threshold: a window is AF if its probability is at least this.
    af_from: float = Field(default=AF_FROM, ge=0)
    #: The specificity on validation subjects for which `af_from` was chosen, or None if it was not chosen that way.
    specificity: float | None = None
    #: A window with more uncertainty than this is unsure. None accepts every window.
    max_uncertainty: float | None = Field(default=DEFAULT_THRESHOLD, ge=0, le=MAX_UNCERTAINTY)

    def decide(self, outputs: Outputs) -> np.ndarray:
        columns = {name: np.asarray(outputs[name]) for name in outputs}
        return decisions(columns | {"p_af": centred(columns["p_af"], self.af_from)}, self.max_uncertainty)

    def for_specificity(self, validation: "pd.DataFrame", specificity: float) -> Self:
        """Return this rule with the lowest threshold that reaches `specificity` on the validation predictions."""
        if not (validation["rhythm"] == 0).any():
            raise PulsetraceError(
                "params.yaml: tables.specificity needs non-AF windows among the validation subjects, and they have "
                "none. Set it to null, or change `split`."
            )
        return self.model_copy(update={"af_from": threshold_for(validation, specificity), "specificity": specificity})


class Rules(Section):
    """Everything apart from the weights that determines a model's finding for a recording."""

    input: ModelInput = Field(default_factory=ModelInput)
    #: How a network that samples, such as BayesBeat, is run.
    inference: Inference = Inference()
    decision: DecisionRule = Field(default_factory=DecisionRule)
    episodes: EpisodeRule = Field(default_factory=EpisodeRule)

    @classmethod
    def implied_by(cls, description: ModelDescription, fallback: "DefaultRules | None" = None) -> Self:
        """Derive the rules from a model's description alone. `fallback` supplies whatever that does not state."""
        settings, fallback = description["settings"], fallback or DefaultRules()
        own_prepare, own_limit = description["trained_on"].get("prepare"), settings.get("max_uncertainty")
        prepare = PrepareSettings.parse(own_prepare, "prepare") if own_prepare else fallback.prepare
        given = ModelInput(
            prepared="raw_input" not in description,
            **description.get("raw_input", {}),
            inverted=settings.get("inverted", False),
            prepare=prepare.model_copy(update={"mixed_windows": "drop"}),  # that key is about labels
        )
        limit = fallback.max_uncertainty if own_limit is None else own_limit
        return cls(input=given, inference=fallback.inference, decision=DecisionRule(max_uncertainty=limit))

    @classmethod
    def from_record(cls, record: Any, where: object) -> Self:
        """Validate and load the output of `record()`. `where` names its file, for the error message."""
        try:
            return cls.model_validate(record)
        except ValidationError as error:
            problem = error.errors()[0]
            key = ".".join(map(str, problem["loc"]))
            raise PulsetraceError(f"{where} is damaged ({key}: {problem['msg']}). Restore it.") from None

    def record(self) -> dict[str, Any]:
        """Return the rules as a dictionary that can be stored as JSON."""
        return self.model_dump(mode="json", exclude={"input": {"prepare": {"mixed_windows"}}})

    def identity(self) -> dict[str, Any]:
        """Return the rules that enter a model's hash. Defaults are left out, so that a later release can add a key."""
        remarks = {"episodes": {"fitted_on"}, "decision": {"specificity"}}
        dumped = self.model_dump(mode="json", exclude=remarks, exclude_defaults=True)
        return _flat(dumped)


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested mappings to dotted keys, so that a section which holds only defaults disappears."""
    found: dict[str, Any] = {}
    for key, value in values.items():
        found |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return found


@dataclass(frozen=True)
class DefaultRules:
    """The rules for a model that does not state its own. A study sets them in params.yaml."""

    prepare: PrepareSettings = field(default_factory=PrepareSettings)
    inference: Inference = field(default_factory=Inference)
    max_uncertainty: float | None = DEFAULT_THRESHOLD


def read_rules(folder: Path, description: ModelDescription) -> Rules:
    """Read the rules of the model in `folder`. Without a rules.json, as in earlier releases, they are derived."""
    if not (folder / RULES).is_file():
        return Rules.implied_by(description).model_copy(update={"episodes": folder_rule(folder, description)})
    content = read_json(folder / RULES, FORMAT_VERSION)
    if content.get("weights") != description["weights"]:
        raise PulsetraceError(f"{folder / RULES} belongs to other weights. Copy the model's folder again, whole.")
    rules = Rules.from_record(content.get("rules"), folder / RULES)
    return rules.model_copy(update={"episodes": read_rule(folder / OWN, description)})


def chosen_on(folder: Path) -> list[str]:
    """Return the sets of the study's split on which the model's threshold and episode rule were chosen."""
    return read_json(folder / RULES, FORMAT_VERSION).get("chosen_on", []) if (folder / RULES).is_file() else []


def write_rules(folder: Path, rules: Rules, description: ModelDescription, chosen_on: Sequence[str]) -> None:
    """Write rules.json and episodes.json. `chosen_on` names the sets of the split that the rules were chosen on."""
    record = {key: value for key, value in rules.record().items() if key != "episodes"}
    head = {"format_version": FORMAT_VERSION, "weights": description["weights"]}
    write_json(folder / RULES, head | {"rules": record, "chosen_on": list(chosen_on)})
    write_rule(folder / OWN, rules.episodes, description)
