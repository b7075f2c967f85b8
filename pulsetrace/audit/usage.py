"""Find which subjects each artifact was made from, and for what purpose, by reading its description.

This is finer than the graph: `tables` depends on every model and cohort, but Table 3 rests on one of each.
"""

import posixpath
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from pulsetrace.audit.snapshot import CHECK, Snapshot, _description_file
from pulsetrace.audit.snapshot import DESCRIPTIONS as DESCRIPTIONS  # released under this module's name
from pulsetrace.audit.splits.record import RECORDS, parse_record
from pulsetrace.graph import within
from pulsetrace.model._rules import RULES
from pulsetrace.reporting.paths import FIGURES_INDEX, TABLES_INDEX

TRAINING, VALIDATION, TESTING = "training", "validation", "testing"
SCORING, LISTING, WEIGHTS = "scoring", "listing", "weights"
#: The folders that hold a model just after training, and once its decision rules have been added.
MODEL_FOLDERS = ("data/trained/", "models/")


@dataclass(frozen=True)
class Use:
    """Some subjects of a store, put to one purpose."""

    store: str  # or the folder of data/raw that holds published weights
    purpose: str
    set: str
    subjects: frozenset[str]
    model: str = ""


@dataclass(frozen=True)
class Result:
    """A table or a figure."""

    name: str
    title: str
    files: tuple[str, ...]
    models: tuple[str, ...]
    sets: tuple[str, ...]
    inputs: tuple[str, ...]

    @property
    def folders(self) -> list[str]:
        return [*(f"data/predictions/{model}" for model in self.models), *self.inputs] or ["data/sets"]


def is_made_by(snapshot: Snapshot, out: str, group: str) -> bool:
    """Whether one of the stages `group@NAME` writes `out`."""
    return (snapshot.graph.producer(out) or "").startswith(f"{group}@")


class Usage:
    """Says which subjects went into each output, table and figure of a snapshot, as lists of `Use`."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.of_output = cache(self._of_output)

    def describe(self, out: str) -> dict[str, Any]:
        """Return the content of an output's description file, or an empty dict if it has none."""
        file = _description_file(out)
        return self.snapshot.description(file) if file else {}

    def stores(self) -> list[str]:
        return [out for out in self.snapshot.outs if out == "data/stress" or out.startswith("data/windows/")]

    def model(self, name: str) -> dict[str, Any]:
        """Return a model's model.json.

        In an earlier release the shipped weights are not an output, so the copy in their predictions is used.
        """
        saved = self.describe(f"models/{name}") or self.describe(f"data/trained/{name}")
        return saved or self.describe(f"data/predictions/{name}").get("model", {})

    @cached_property
    def results(self) -> list[Result]:
        found = []
        for index, kind in ((TABLES_INDEX, "tables"), (FIGURES_INDEX, "figures")):
            for name, entry in self.snapshot.description(index.as_posix()).get(kind, {}).items():
                lists = (tuple(entry.get(key, ())) for key in ("files", "models", "sets", "inputs"))
                found.append(Result(name, entry["title"], *lists))
        return found

    def result_at(self, path: str) -> Result | None:
        return next((result for result in self.results if path in result.files), None)

    def of_result(self, result: Result) -> list[Use]:
        uses = [use for folder in result.inputs for use in self.of_output(folder)]
        for model in result.models:
            uses += self._of_predictions(model, result.sets)
        if not result.models and not result.inputs:
            uses += _of_sets(self.describe("data/sets"), LISTING, result.sets)
        return list(dict.fromkeys(uses))

    def _of_output(self, out: str) -> list[Use]:
        folder, name = posixpath.split(out)
        facts = self.describe(out)
        uses: Iterable[Use]
        if out in self.stores():
            uses = [Use(out, LISTING, "all", frozenset(facts.get("subjects", ())))]
        elif folder == "data/raw":
            uses = self._of_raw(out)
        elif folder == RECORDS.name:
            content = self.snapshot.source(out)
            deals = parse_record(content, out) if content else []
            uses = (Use(f"data/windows/{deal.cohort}", LISTING, "all", frozenset(deal.subjects)) for deal in deals)
        elif not facts or out == "reports/figures":
            uses = self._of_parents(out)
        elif out == "data/split" or folder == "data/tuning":
            parts = facts["subjects"] | facts.get("long_subjects", {}) | _by_fold(facts.get("folds", ()))
            uses = (Use(facts["store"], LISTING, part, frozenset(ids)) for part, ids in parts.items())
        elif out == "data/sets":
            uses = _of_sets(facts, LISTING)
        elif folder in ("data/trained", "models"):
            uses = [*self._of_model(name, facts), *(self._of_finishing(name) if folder == "models" else ())]
        elif folder == "data/predictions":
            uses = self._of_predictions(name)
        else:
            uses = self._of_experiment(facts)
        return list(dict.fromkeys(uses))

    def _of_raw(self, out: str) -> list[Use]:
        """Return the uses of a folder in data/raw: a cohort's files, an ingredient of composed cohorts, or weights."""
        name = posixpath.basename(out)
        if (cohort := f"data/windows/{name}") in self.stores():
            return self.of_output(cohort)
        if not is_made_by(self.snapshot, out, "fetch_ingredient"):
            return [Use(out, WEIGHTS, "", frozenset())]
        uses = []
        for store in (store for store in self.stores() if is_made_by(self.snapshot, store, "compose")):
            files = self.describe(store).get("subjects", {})
            subjects = (subject for subject in files if any(within(file, name) for file in files[subject]))
            uses.append(Use(store, LISTING, "all", frozenset(subjects)))
        return uses

    def _of_parents(self, out: str) -> Iterator[Use]:
        """Without a description, an output is taken to rest on all that its stage reads."""
        graph = self.snapshot.graph
        stage = graph.producer(out)
        models = [path for path in graph.stages[stage].outs if path.startswith(MODEL_FOLDERS)] if stage else []
        if models and out not in models:  # a learning curve
            yield from self.of_output(models[0])
            return
        for parent in graph.parents(stage) if stage else ():
            for path in graph.stages[parent].outs if parent != CHECK else ():
                if not within(path, RECORDS.name):  # a record in splits/ also lists subjects who have left
                    yield from self.of_output(path)

    def _of_model(self, name: str, facts: dict[str, Any]) -> Iterator[Use]:
        trained_on = facts["trained_on"]
        # The shipped weights' own subjects, if they had any, would be of a store that this study does not hold.
        parts = trained_on.get("subjects", {}) | _by_fold(fold["subjects"] for fold in facts.get("folds", ()))
        for part, ids in parts.items() if "store" in trained_on else ():
            purpose = TRAINING if part.endswith("train") else VALIDATION
            yield Use(trained_on["store"], purpose, part, frozenset(ids), name)
        if "pretrained" in trained_on:
            yield from self.of_output(trained_on["pretrained"]["model"])
        if trained_on.get("published"):
            yield Use(f"data/raw/{name}", WEIGHTS, "", frozenset(), name)

    def _of_finishing(self, name: str) -> Iterator[Use]:
        """Yield the validation subjects on whom a model's decision threshold or episode rule was chosen."""
        # The predictions repeat what the model's folder says, so a clone need not pull the folder for this.
        record = self.describe(f"data/predictions/{name}") or self.snapshot.description(f"models/{name}/{RULES}")
        if record.get("chosen_on") and (split := self.describe("data/split")):
            members = split["subjects"] | split.get("long_subjects", {})
            for part in record["chosen_on"]:
                yield Use(split["store"], VALIDATION, part, frozenset(members.get(part, ())), name)
                for key, ids in _by_fold({part: fold[part]} for fold in split.get("folds", ())).items():
                    yield Use(split["store"], VALIDATION, key, frozenset(ids), name)

    def _of_predictions(self, model: str, sets: Sequence[str] | None = None) -> Iterator[Use]:
        if facts := self.describe(f"data/predictions/{model}"):
            yield from self._of_model(model, facts["model"])
            yield from self._of_finishing(model)
            yield from _of_sets(facts, TESTING, sets, model)

    def _of_experiment(self, facts: dict[str, Any]) -> Iterator[Use]:
        subjects, sets = frozenset(facts["subjects"]), "+".join(facts["sets"])
        for model in facts["models"]:
            yield from self.of_output(f"models/{model}")
            yield Use(facts["store"], SCORING if sets == "validation" else TESTING, sets, subjects, model)
        if not facts["models"]:  # cross-validation, where each subject trains some folds and tests another
            yield from (Use(facts["store"], purpose, sets, subjects) for purpose in (TRAINING, TESTING))


def _of_sets(facts: dict[str, Any], purpose: str, only: Sequence[str] | None = None, model: str = "") -> Iterator[Use]:
    for name, described in facts.get("sets", {}).items():
        if only is None or name in only:
            # A score on the train or validation subjects is no test.
            seen = purpose == TESTING and (described["role"] in ("train", "validation") or name == "validation_long")
            parts = _by_fold({name: fold["test"]} for fold in described.get("folds", ()))
            for part, subjects in (parts or {name: described["subjects"]}).items():
                yield Use(described["store"], SCORING if seen else purpose, part, frozenset(subjects), model)


def _by_fold(folds: Iterable[Mapping[str, Sequence[str]]]) -> dict[str, Sequence[str]]:
    """Each fold's sets of subjects, under names such as `fold 2 validation`."""
    return {f"fold {number} {part}": ids for number, fold in enumerate(folds, 1) for part, ids in fold.items()}
