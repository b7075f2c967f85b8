"""What a study leaves out and where its settings differ from the papers', as `check` records it for the tables."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pulsetrace.files import read_json
from pulsetrace.provenance import _changed_settings
from pulsetrace.store.plan import FORMAT_VERSION, PLAN
from pulsetrace.store.predictions import Predictions

#: Maps each setting that differs to the pair (this study's value, the paper's value).
Changes = dict[str, tuple[Any, Any]]
#: A longer list of changed settings is left to the tables, since it would crowd the foot of a figure.
_BRIEF_CHARACTERS = 120


def changes_text(changes: Changes) -> str:
    """Describe changed settings, as in `kl_alpha 1.0 in place of 1e-05, batch_size 64 in place of 512`."""
    return ", ".join(f"{key} {_spelt(ours)} in place of {_spelt(paper)}" for key, (ours, paper) in changes.items())


def _spelt(value: Any) -> str:
    """Return a value as it is written in params.yaml."""
    return value if isinstance(value, str) else json.dumps(value)


@dataclass(frozen=True)
class Scope:
    """The parts of the pipeline that a study runs, and the papers' settings to compare it with.

    The defaults leave nothing out and compare nothing, which suits predictions made outside a study.
    """

    #: The models that `pulsetrace profile --only` named.
    only: Sequence[str] = ()
    parts_left_out: Sequence[str] = ()
    #: The papers' values under `models` and `sections`, and under `starts` the changed settings of pretrained models.
    paper_settings: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, root: Path) -> Self:
        plan = read_json(root / PLAN / "models.json", FORMAT_VERSION)
        return cls(plan.get("only", ()), plan.get("parts_left_out", ()), plan.get("paper_settings", {}))

    def runs(self, part: str) -> bool:
        return part not in self.parts_left_out

    def shows_paper_of(self, detector: str, models: Mapping[str, Mapping[str, Any]]) -> bool:
        """Whether to make the tables and figures of a detector's paper.

        After `--only`, they are made only if a model with that detector remains.
        """
        return not self.only or any(model["detector"] == detector for model in models.values())

    def training_changes(self, name: str, model: Mapping[str, Any]) -> Changes:
        """Return the training settings of the model `name` that differ from its paper's.

        `model` is its model.json. Fine-tuning follows no paper, so a fine-tuned model has no such changes.
        """
        paper, trained_on = self.paper_settings.get("models", {}).get(name), model["trained_on"]
        if paper is None or "tuned_on" in trained_on:
            return {}
        start = self.paper_settings["starts"].get(trained_on.get("pretrained", {}).get("model"), {})
        return _changed_settings(model["settings"], paper) | {
            key: (ours, theirs) for key, (ours, theirs) in start.items()
        }

    def prediction_changes(self, stored: Predictions) -> Changes:
        """Return the `predict` settings that differ from the paper's. Only BayesBeat's predictions depend on them."""
        if not self.paper_settings or stored.model.get("detector") != "bayesbeat":
            return {}
        return self._section_changes("predict", stored.description.get("settings", {}))

    def data_changes(self, facts: Mapping[str, Any]) -> Changes:
        """Return the preparation and split settings of an evaluated set that differ from the paper's."""
        made_with = facts.get("settings", {})
        changes = self._section_changes("prepare", made_with) | self._section_changes("ingest", made_with)
        return changes | self._section_changes("split", facts.get("split", {}))

    def all_changes(self, name: str, stored: Predictions, set_name: str) -> Changes:
        """Return every changed setting behind one model's result on one set."""
        changes = self.training_changes(name, stored.model) | self.prediction_changes(stored)
        for behind in ("validation", set_name) if "store" in stored.model["trained_on"] else (set_name,):
            changes |= self.data_changes(stored.sets.get(behind, {}))
        return changes

    def data_notes(self, sets: Mapping[str, Mapping[str, Any]], names: Iterable[str]) -> list[str]:
        """Return notes on the changed settings of the sets `names`.

        The training cohort's caveat and changes are included too, since they affect the models.
        """
        shown = [sets[name] for name in names]
        training = [sets["validation"]] if shown and "validation" in sets else []
        notes = [f"{facts['title']}: {facts['caveat']}" for facts in training if facts.get("caveat")]
        for facts in (*shown, *training):
            if changes := self.data_changes(facts):
                notes.append(f"{facts['title']} has changed settings: {changes_text(changes)}.")
        return notes

    def model_notes(self, stored: Mapping[str, Predictions], mark: str, *, brief: bool) -> list[str]:
        """Return notes on the models' settings that differ from their papers', except reductions in size.

        Reductions have a note of their own. `mark` is the symbol after the name of a changed model, and `brief`
        shortens the notes for the foot of a figure.
        """
        trained = []
        predicted: Changes = {}
        for name, predictions in stored.items():
            model = predictions.model
            changes = self.training_changes(name, model)
            if others := {key: values for key, values in changes.items() if key not in model["reductions"]}:
                trained.append(f"{model['title']} ({changes_text(others)})")
            predicted |= self.prediction_changes(predictions)
        notes, listed = [], "; ".join(trained)
        if brief and (len(trained) > 1 or len(listed) > _BRIEF_CHARACTERS):
            notes.append(f"{mark} Has other settings than its paper's, which the tables list.")
        elif trained:
            notes.append(f"{mark} Changed from its paper's settings: {listed}.")
        if predicted:
            notes.append(f"BayesBeat's uncertainty is computed with {changes_text(predicted)}.")
        return notes

    def _section_changes(self, section: str, ours: Mapping[str, Any]) -> Changes:
        return _changed_settings(ours, self.paper_settings.get("sections", {}).get(section, {}), f"{section}.")
