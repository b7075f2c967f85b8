"""Read a study's predictions, and write the notes that say where a result came from."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace import _words
from pulsetrace._records import TrainedOn
from pulsetrace.datasets.stanford._recognising import UNRECOGNISED
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.conditions import plain
from pulsetrace.evaluation.decisions import AF_FROM
from pulsetrace.evaluation.episodes.saved import EPISODES, EpisodeRule, study_rule
from pulsetrace.evaluation.operating_point import at_threshold
from pulsetrace.model._rules import DecisionRule, DefaultRules, Rules
from pulsetrace.provenance import data_kind
from pulsetrace.reporting._scope import Scope, changes_text
from pulsetrace.store.plan import PLAN, SHIPPED_FOLDER, SHIPPED_NAME, model_names
from pulsetrace.store.predictions import PREDICTIONS, Predictions, table_name
from pulsetrace.store.sets import _FOLD

#: Follows the name of a model that is smaller or shorter-trained than its paper's, or has other settings.
REDUCED = "†"
SPLIT_ROLES = ("train", "validation", "test")
_CROSS_VALIDATED = (
    "A model that learns from this cohort is scored on each subject in a version that never saw them. "
    "Its final version, the one for use, has no test score of its own."
)
SAME_PEOPLE = "These are the same people that this study trains on, so the scores say nothing of new people."


def counted(things: int, noun: str) -> str:
    """Return the count with its noun. This wrapper keeps the argument name `things` of earlier releases."""
    return _words.counted(things, noun)


def data_name(facts: Mapping[str, Any]) -> str:
    """The `title` of some data, and whether it is real, simulated or partly simulated."""
    kind = data_kind(facts)
    if facts["title"].endswith(UNRECOGNISED):  # nothing tells whether such files hold real recordings
        return facts["title"]
    said = kind != "real" and (facts["title"].lower().startswith(kind) or f"({kind})" in facts["title"])
    return facts["title"] if said else f"{facts['title']} ({kind})"


def started_from(trained_on: TrainedOn) -> str:
    """The name of the model that a pretrained or tuned one started from."""
    folder = trained_on["pretrained"]["model"]
    return SHIPPED_NAME if folder.endswith(SHIPPED_FOLDER) else folder.rpartition("/")[2]


def training_text(trained_on: TrainedOn) -> str:
    """Say how and on what data a model was trained, as the start of a sentence."""
    if trained_on.get("foreign"):
        return f"Trained outside this study, on {trained_on['title']}"
    if "tuned_on" in trained_on and "pretrained" in trained_on:
        return f"Tuned from {started_from(trained_on)} on {data_name(trained_on)}"
    return f"Trained{' by the authors' if trained_on.get('published') else ''} on {data_name(trained_on)}"


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} {value}" for key, value in settings.items())


class Results:
    """The predictions of the study at `root`. `models` is in table order, and `name` in a method is a set's name.

    If a model has its own decision threshold, `p_af` in its tables is rescaled so that 0.5 stands for that threshold.
    `specificity` is the target for which the thresholds are chosen on the validation subjects.
    """

    def __init__(self, root: Path, specificity: float | None = None) -> None:
        self.root, self.specificity, self.scope = root, specificity, Scope.read(root)
        self._take({name: Predictions(root / PREDICTIONS / name) for name in model_names(root / PLAN)})
        #: The folders that episode scores need besides the predictions. Only predictions of an earlier release need
        #: any.
        are_finished = all(stored.finished for stored in self.predictions.values())
        self.episode_inputs = [EPISODES.as_posix()] if (root / EPISODES).is_dir() and not are_finished else []

    def rule(self, model: str) -> EpisodeRule:
        """Return the rule by which the model confirms an AF episode."""
        rules = self._rules(model, self.seeds(model)[0])
        return rules.episodes if rules else study_rule(self.root, model, self.models[model])

    def _recorded_rules(self, model: str, seed: int | None) -> Rules | None:
        """Return the decision rules saved with the predictions, or None if an earlier release made them."""
        finished = self.predictions[model].finished
        if not finished:
            return None
        return Rules.from_record(finished[self.seeds(model).index(seed)]["rules"], PREDICTIONS / model)

    def _take(self, predictions: Mapping[str, Predictions]) -> None:
        self.predictions = predictions
        self.models = {name: stored.model for name, stored in self.predictions.items()}
        # A model may lack some cohorts, so the order of the sets comes from the model with the most external cohorts.
        ordered = sorted(
            self.predictions.values(),
            key=lambda stored: -sum(facts["role"] == "external" for facts in stored.sets.values()),
        )
        self.sets = {name: facts for stored in ordered for name, facts in stored.sets.items()}
        self.externals = self.with_role("external")
        #: The sets of the main result. A study of one cohort has only its own test set.
        self._main_sets = self.externals or self.with_role("test")
        self._cross_validated = [name for name, facts in self.sets.items() if "folds" in facts]
        self._stored, self._decided = cache(self._read), cache(self._decide)
        self._rules, self.threshold = cache(self._recorded_rules), cache(self._threshold)

    def _read(self, model: str, name: str, seed: int | None) -> pd.DataFrame:
        try:
            return self.predictions[model].table(name, seed)
        except (OSError, ValueError):
            file = table_name(name, None if seed == self.seeds(model)[0] else seed)
            raise PulsetraceError(
                f"{PREDICTIONS / model / file}.parquet is missing or damaged. Restore it with `dvc checkout --force`."
            ) from None

    def _threshold(self, model: str, seed: int | None) -> float | None:
        """Return the model's decision threshold on the probability of AF, or None for the default of 0.5."""
        rules = self._rules(model, seed)
        rule = rules.decision if rules else DecisionRule()
        # A saved model's threshold was already chosen for this specificity. For an earlier release's, choose it here.
        if self.specificity not in (None, rule.specificity) and "validation" in self.predictions[model].sets:
            rule = rule.for_specificity(self._stored(model, "validation", seed), self.specificity)
        return None if rule.specificity is None and rule.af_from == AF_FROM else rule.af_from

    def _fold_thresholds(self, model: str, name: str, seed: int | None) -> list[float]:
        """Return the decision threshold of each fold of a cross-validated set."""
        folds = self.predictions[model]._by_fold[name][self.seeds(model).index(seed)]
        return [Rules.from_record(fold["rules"], PREDICTIONS / model).decision.af_from for fold in folds]

    def _decide(self, model: str, name: str, seed: int | None) -> pd.DataFrame:
        table, threshold = self._stored(model, name, seed), self.threshold(model, seed)
        if threshold is not None and name in self.predictions[model]._by_fold:
            thresholds = self._fold_thresholds(model, name, seed)
            parts = [at_threshold(table[table[_FOLD] == number], it) for number, it in enumerate(thresholds, 1)]
            return pd.concat(parts).sort_index()
        return table if threshold is None else at_threshold(table, threshold)

    def seeds(self, model: str) -> Sequence[int | None]:
        return self.predictions[model].seeds or [None]

    def table(self, model: str, name: str) -> pd.DataFrame:
        """A model's predictions on a set, from its first seed."""
        return self._decided(model, name, self.seeds(model)[0])

    def tables(self, model: str, name: str) -> list[pd.DataFrame]:
        """Return a model's predictions on a set, one table for each seed."""
        return [self._decided(model, name, seed) for seed in self.seeds(model)]

    def labels(self, name: str) -> pd.DataFrame:
        """Return any model's predictions on the set, for the columns that all share, such as subject and rhythm."""
        return self.table(next(model for model, stored in self.predictions.items() if name in stored.sets), name)

    def with_role(self, *roles: str) -> list[str]:
        return [name for role in roles for name, facts in self.sets.items() if facts["role"] == role]

    def sets_behind(self, models: Sequence[str], names: Sequence[str]) -> list[str]:
        """Return the sets that a result on `names` depends on, including validation if it chose a threshold."""
        chosen = names and any(self.threshold(model, self.seeds(model)[0]) is not None for model in models)
        return list(dict.fromkeys([*names, *(["validation"] if chosen and "validation" in self.sets else [])]))

    def require(self, model: str, key: str) -> None:
        if model not in self.models:
            raise PulsetraceError(
                f"params.yaml: {key} is '{model}', which is not a model. {did_you_mean(model, self.models)}"
            )

    def on(self, name: str, column: str = "p_af") -> list[str]:
        """Return the models that predicted the set and whose predictions have `column`."""
        ran = (model for model, stored in self.predictions.items() if name in stored.sets)
        return [model for model in ran if column in self.table(model, name)]

    def label(self, model: str) -> str:
        """Return the model's title, with a dagger if it is reduced or its settings differ from its paper's."""
        differs = self.models[model]["reductions"] or self.scope.training_changes(model, self.models[model])
        return self.models[model]["title"] + (REDUCED if differs else "")

    def starts(self, name: str) -> dict[str, str]:
        """Map each model that was fine-tuned on a held-out set's cohort to the model that it started from."""
        found = {}
        for model in self.on(name) if self.sets[name]["role"] == "held_out" else ():
            trained_on = self.models[model]["trained_on"]
            if trained_on.get("tuned_on") == name.removesuffix("_test") and "pretrained" in trained_on:
                found[model] = started_from(trained_on)
        return {model: start for model, start in found.items() if start in self.on(name)}

    def set_name(self, name: str) -> str:
        """Return the set's name for display: its data's title, and which subjects it holds."""
        facts = self.sets[name]
        parts = dict.fromkeys(SPLIT_ROLES, f", {name} subjects") | {
            "long": f", long recordings of {name.removesuffix('_long')} subjects",
            "held_out": ", held-out subjects",
            "same_people": ", the same people as in training",
        }
        if "folds" in facts:
            return f"{data_name(facts)}, cross-validated in {len(facts['folds'])} folds"
        return data_name(facts) + parts.get(self._role(name), "")

    def _role(self, name: str) -> str:
        return "same_people" if self.sets[name].get("same_people") else self.sets[name]["role"]

    def role_name(self, name: str) -> str:
        """Return the set's role for display. Later recordings of training subjects are never called external."""
        return self._role(name).replace("_", "-")

    @property
    def cohort_noun(self) -> str:
        """The noun for the sets in `externals`: "external cohort", or "cohort" unless all are truly external."""
        return (
            "external cohort"
            if self.externals and all(self._role(name) == "external" for name in self.externals)
            else "cohort"
        )

    def caveat(self, name: str) -> str:
        """Return the caveat to show wherever the set appears, which is empty for most sets."""
        facts = self.sets[name]
        return f"{facts.get('caveat') or ''} {SAME_PEOPLE if facts.get('same_people') else ''}".strip()

    def caveats(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(f"{self.sets[n]['title']}: {self.caveat(n)}" for n in names if self.caveat(n)))

    def abstention_threshold(self, model: str, default: float | None) -> float | None:
        """Return the uncertainty above which the model abstains.

        `default` is used only for the predictions of an earlier release, which saved no rules.
        """
        rules = self._rules(model, self.seeds(model)[0])
        rules = rules or Rules.implied_by(self.models[model], DefaultRules(max_uncertainty=default))
        return rules.decision.max_uncertainty

    def abstention_note(self, models: Sequence[str], names: Sequence[str], default: float | None) -> str:
        unsure = {model for name in names for model in self.on(name, "uncertainty")}
        limits = {model: self.abstention_threshold(model, default) for model in models if model in unsure}
        stated = "; ".join(f"{self.models[m]['title']} {plain(top)}" for m, top in limits.items() if top is not None)
        rule = (
            "A model abstains where it finds no pulse, rates the signal poor, or has an uncertainty above its threshold"
        )
        return f"{rule} ({stated})." if stated else f"{rule}."

    def origin(self, model: str, name: str) -> dict[str, Any]:
        """Return the last columns of a CSV row, which say what data and settings a model's result came from."""
        trained_on = self.models[model]["trained_on"]
        return {
            "title": self.models[model]["title"],
            "data": self.sets[name]["title"],
            "simulated": self.sets[name]["simulated"],
            "trained_on": trained_on["title"],
            "trained_on_simulated": trained_on["simulated"],
            "reduced": settings_text(self.models[model]["reductions"]),
            "partly_simulated": self.sets[name].get("partly_simulated", False),
            "trained_on_partly_simulated": trained_on.get("partly_simulated", False),
            "caveat": self.caveat(name),
            "changed_settings": changes_text(self.scope.all_changes(model, self.predictions[model], name)),
        }

    def data_notes(self, names: Iterable[str], *, brief: bool = False) -> list[str]:
        """Return notes on each set's size and caveats. Unless `brief`, its dataset's other notes follow."""
        notes, remarks, names = [], [], list(names)
        for name in names:
            facts = self.sets[name]
            subjects = "" if facts["role"] == "stress" else f"{_words.counted(len(facts['subjects']), 'subject')}, "
            notes.append(f"Data: {self.set_name(name)}; {subjects}{_words.counted(facts['windows'], 'window')}.")
            notes += [_CROSS_VALIDATED] if "folds" in facts else []
            if not (self.labels(name)["rhythm"] == 1).any():
                notes.append("It has no AF, so read its false alarms beside what a model finds in a cohort with AF.")
            remarks += [] if brief else [f"{facts['title']}: {note}" for note in facts.get("notes", [])]
            for stored in () if brief or facts["role"] == "train" else self.predictions.values():
                if "raw_input" in stored.model and name not in stored.sets:
                    remarks.append(f"{stored.model['title']} needs unfiltered signal, which some data lacks.")
        changed = self.scope.data_notes(self.sets, names)
        return [*notes, *dict.fromkeys([*self.caveats(names), *changed, *remarks])]

    def model_notes(self, models: Sequence[str], *, brief: bool = False, averaged: bool = False) -> list[str]:
        """Return notes on how each model was trained, reduced and scored.

        `brief` shortens them for the foot of a figure. `averaged` says that the result is the mean over a model's
        seeds, and not that of its first seed.
        """
        return [*self.training_notes(models, brief=brief), *self._scoring_notes(models, brief, averaged)]

    def _scoring_notes(self, models: Sequence[str], brief: bool, averaged: bool) -> list[str]:
        notes = []
        if several := [model for model in models if self.seeds(model)[1:]]:
            how = "Shown is the mean over seeds" if averaged else "Shown is the first seed only"
            spread = " Their standard deviation follows ±, and is in the CSV." if averaged and not brief else ""
            counts = "; ".join(f"{self.models[model]['title']} ({len(self.seeds(model))} seeds)" for model in several)
            notes.append(f"{how}: {counts}.{spread}")
        if self.specificity is not None and models:
            fixed = [self.models[it]["title"] for it in models if self.threshold(it, self.seeds(it)[0]) is None]
            notes.append(
                f"Decision thresholds are chosen for a specificity of {self.specificity:g} on the validation subjects."
                + (" Under cross-validation each fold chooses its own." if self._cross_validated else "")
                + (f" These were not run on those subjects, and keep 0.5: {'; '.join(fixed)}." if fixed else "")
            )
        elif own := {model: at for model in models if (at := self.threshold(model, self.seeds(model)[0])) is not None}:
            stated = "; ".join(f"{self.models[model]['title']} {at:.3g}" for model, at in own.items())
            notes.append(f"These call a window AF from a probability of their own, and not from 0.5: {stated}.")
        return notes

    def training_notes(self, models: Sequence[str], *, brief: bool = False) -> list[str]:
        by_data = defaultdict(list)
        for model in models:
            by_data[training_text(self.models[model]["trained_on"])].append(self.models[model]["title"])
        *fewer, (most, _) = sorted(by_data.items(), key=lambda item: len(item[1])) or [("", [])]
        notes = [f"{data}: {'; '.join(titles)}." for data, titles in fewer]
        if most:
            notes.append(f"{most}: {'the other models' if fewer else 'every model'}." if models[1:] else f"{most}.")
        reduced = [self.models[model] for model in models if self.models[model]["reductions"]]
        if reduced:
            how = "; ".join(f"{model['title']} ({settings_text(model['reductions'])})" for model in reduced)
            notes.append(f"{REDUCED} Reduced from its full settings{'' if brief and reduced[1:] else f': {how}'}.")
        elif models:
            notes.append("Not reduced in size or epochs.")
        changed = self.scope.model_notes({model: self.predictions[model] for model in models}, REDUCED, brief=brief)
        return [*notes, *changed]


class InMemoryResults(Results):
    """Results whose predictions are in memory and belong to no study."""

    def __init__(
        self, predictions: Mapping[str, Predictions], rules: Mapping[str, EpisodeRule], scope: Scope | None = None
    ) -> None:
        self.specificity, self.episode_inputs, self._episode_rules = None, [], rules
        self.scope = scope or Scope()
        self._take(predictions)

    def rule(self, model: str) -> EpisodeRule:
        return self._episode_rules[model]


# Earlier releases used this name.
HeldResults = InMemoryResults
