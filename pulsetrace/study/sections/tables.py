"""The `tables` section of params.yaml."""

from typing import Annotated, Self

from pydantic import Field

from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation._methods import EFFECTIVE_SIZE, NOTES
from pulsetrace.settings import Name, Section, Seed

#: A threshold on the uncertainty, which is the mean of p(1 - p) and so at most 0.25.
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

    #: This is not a key of params.yaml. Only `verify` changes it, to recompute the tables of an earlier release.
    _interval_method: str = EFFECTIVE_SIZE

    @property
    def interval_method(self) -> str:
        """The name under which tables record how their intervals were made."""
        return self._interval_method

    def _by_method(self, method: str) -> Self:
        if method not in NOTES:
            raise PulsetraceError(
                f"the tables' intervals are by the unknown method '{method}'. Run `dvc repro -fs tables`."
            )
        settings = self.model_copy()
        settings._interval_method = method
        return settings

    @property
    def abstention_threshold(self) -> float | None:
        """The uncertainty above which a model abstains, if it has no `max_uncertainty` of its own."""
        return next(iter(self.test_thresholds), None)

    @property
    def interval_note(self) -> str:
        how = NOTES[self.interval_method]
        return f"In brackets: 95% intervals from {self.resamples:,} resamples of subjects. {how} Empty means undefined."
