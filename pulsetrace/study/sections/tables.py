"""The `tables` section of params.yaml."""

from typing import Annotated

from pydantic import Field

from pulsetrace.settings import Name, Section, Seed

#: The uncertainty is the mean of p(1 - p).
Threshold = Annotated[float, Field(ge=0, le=0.25)]


class TableSettings(Section):
    main_model: Name = "bayesbeat"
    test_thresholds: list[Threshold] = Field(default=[0.05])
    external_thresholds: list[Threshold] = Field(default=[0.1, 0.05, 0.01])
    specificity: float | None = Field(default=None, gt=0, le=1)
    subject_af_burden: float = Field(default=0.1, gt=0, le=1)
    resamples: int = Field(default=1000, ge=20, le=100_000)
    seed: Seed = 0
    subgroups: list[str] = Field(default=[])

    @property
    def abstention_threshold(self) -> float | None:
        """For a model with no `max_uncertainty` of its own."""
        return next(iter(self.test_thresholds), None)

    @property
    def interval_note(self) -> str:
        return (
            f"In brackets: 95% intervals from {self.resamples:,} resamples of subjects. Where little or nothing went "
            "wrong they are widened to exact bounds: Poisson for events a day, and otherwise binomial "
            "(Clopper-Pearson), counting subjects and not windows. Empty means undefined."
        )
