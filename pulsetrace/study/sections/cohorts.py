"""The `cohorts` section of params.yaml: which data a study uses, and for what."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.errors import did_you_mean
from pulsetrace.settings import Name, Section
from pulsetrace.store.partition import LONG_SETS, SETS
from pulsetrace.store.plan import PUBLISHED
from pulsetrace.store.tuning import TuningSettings

#: Names that a cohort may not have, because evaluated sets or other folders in data/raw use them.
RESERVED = (*SETS, *LONG_SETS, "external", "stress", *PUBLISHED)


class Cohorts(Section):
    train: Name | None
    external: Name | None
    simulated: list[Name]
    fetched: list[Name]
    own: dict[Name, OwnCohort]
    ingredients: list[Name] = Field(default=[])
    hybrid: list[Name] = Field(default=[])
    tuning: dict[Name, TuningSettings] = Field(default={})
    same_people: list[tuple[Name, Name]] = Field(default=[])
    different_people: list[tuple[Name, Name]] = Field(default=[])

    @property
    def names(self) -> list[str]:
        return [*self.simulated, *self.fetched, *self.hybrid, *self.own]

    @property
    def externals(self) -> list[str]:
        """The external test cohorts, with that of Table 5 first.

        If `external` is null, cohorts used for fine-tuning are left out, so that none of them becomes Table 5's.
        """
        others = [name for name in self.names if name not in (self.train, self.external)]
        return [self.external, *others] if self.external else [name for name in others if name not in self.tuning]

    @field_validator("same_people", "different_people", mode="before")
    @classmethod
    def _are_pairs(cls, pairs: Any) -> Any:
        if not isinstance(pairs, list) or any(not isinstance(pair, list | tuple) or len(pair) != 2 for pair in pairs):
            raise ValueError(f"it must list pairs of cohorts, as in [[ward, later]], but it is {pairs!r}.")
        return pairs

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if causes := [*self._problems_of_pairs(), *self._problems_of_roles()]:
            raise ValueError("\n".join(causes))
        return self

    def _problems_of_pairs(self) -> Iterator[str]:
        for key, pairs in (("same_people", self.same_people), ("different_people", self.different_people)):
            for name in (name for pair in pairs for name in pair if name not in self.names):
                yield f"{key} has '{name}', which is not listed. {did_you_mean(name, self.names)}"
        for first, second in self.same_people:
            if first == second:
                yield f"same_people pairs '{first}' with itself. Give one person one id in its manifest."
            if {first, second} in map(set, self.different_people):
                yield f"[{first}, {second}] is in both same_people and different_people. Remove one."

    def _problems_of_roles(self) -> Iterator[str]:
        names = [*self.names, *self.ingredients, *(f"{name}_test" for name in self.tuning)]
        for name in dict.fromkeys(names):
            if name in RESERVED or names.count(name) > 1:
                yield f"the name '{name}' is taken. Give each cohort a name of its own."
        for role, cohort in (("train", self.train), ("external", self.external)):
            if cohort is not None and cohort not in self.names:
                yield f"{role} is '{cohort}', which is not listed. {did_you_mean(cohort, self.names)}"
        if self.train == self.external:
            yield "train and external must be different cohorts, and at most one of them null."
        for name, settings in self.tuning.items():
            if "folds" in settings.model_fields_set:
                yield f"tuning.{name} has the key folds. Set split.folds instead, which applies to tuning too."
            if name not in self.names:
                yield f"tuning has '{name}', which is not listed. {did_you_mean(name, self.names)}"
            if name in (self.train, self.external):
                yield f"tuning has '{name}', which is the training cohort or that of Table 5. Use another."
