"""The whole of params.yaml, checked before any stage does work."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from pulsetrace.datasets.common.roles import check_fetch, check_roles, check_split_method, refuse_test_data
from pulsetrace.datasets.stanford import IngestSettings
from pulsetrace.detectors.base import DetectorSettings
from pulsetrace.detectors.cdae import CdaeSettings
from pulsetrace.detectors.foreign import ForeignEntry
from pulsetrace.detectors.predicting import PredictSettings
from pulsetrace.detectors.registry import IMPORTED, read_entry
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.experiments.cross_validation import CrossValidationSettings
from pulsetrace.evaluation.experiments.denoising import DenoiseSettings
from pulsetrace.evaluation.experiments.explain import EXPLAINERS, ExplainSettings
from pulsetrace.settings import PARAMS, Name, Section
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.simulate.cohort import CohortSettings
from pulsetrace.simulate.hybrid.settings import HybridSettings
from pulsetrace.simulate.pretraining import PretrainingSettings
from pulsetrace.simulate.stress import StressSettings
from pulsetrace.store.partition import SPLIT
from pulsetrace.store.plan import PLAN, PUBLISHED, SHIPPED_NAME, TUNING
from pulsetrace.store.split import SplitSettings
from pulsetrace.study._part_checks import check_parts, shipped_models
from pulsetrace.study.profiles import only_renamed
from pulsetrace.study.sections._parts import Part, all_parts
from pulsetrace.study.sections.cohorts import Cohorts
from pulsetrace.study.sections.figures import FigureSettings
from pulsetrace.study.sections.flow import FlowSettings
from pulsetrace.study.sections.tables import TableSettings

#: Names that data/plan and models already use.
TAKEN = ("valid", "models", "cdae", SHIPPED_NAME, *PUBLISHED)


class Params(Section):
    profile: Literal["smoke", "demo", "open", "paper"]
    cohorts: Cohorts
    published: list[Name]
    simulate: dict[Name, CohortSettings]
    fetch: dict[Name, dict[str, Any]]
    hybrid: dict[Name, HybridSettings] = Field(default={})
    prepare: PrepareSettings
    ingest: IngestSettings
    split: SplitSettings
    stress: StressSettings
    simulate_pretraining: PretrainingSettings
    pretrain: CdaeSettings
    launcher: str = Field(min_length=1)
    train: dict[Name, dict[str, Any]]
    foreign: dict[Name, ForeignEntry] = Field(default={})
    predict: PredictSettings
    cross_validate: CrossValidationSettings
    denoise: DenoiseSettings
    explain: ExplainSettings
    tables: TableSettings
    figures: FigureSettings
    flow: FlowSettings
    parts: dict[Name, Part] = Field(default_factory=all_parts)
    left_out: dict[str, Any] = Field(default={})


def validate(values: dict[str, Any]) -> Params:
    params = Params.parse(values)
    if only_renamed(values):
        raise PulsetraceError(
            f"{PARAMS}: profile says '{params.profile}', but the other keys are another profile's. "
            f"Run `pulsetrace profile {params.profile}`, which sets them all."
        )
    check_fetch(params.fetch)
    models = {name: _model(name, entry, params.cohorts) for name, entry in params.train.items()}
    _check_starts(models)
    for name in params.foreign:
        if name in TAKEN or name in models:
            raise PulsetraceError(f"{PARAMS}: foreign.{name}: the name '{name}' is taken. Choose another.")
    _require("cohorts.simulated", params.cohorts.simulated, params.simulate)
    _require("cohorts.fetched", params.cohorts.fetched, params.fetch)
    _require("cohorts.ingredients", params.cohorts.ingredients, params.fetch)
    _require("cohorts.hybrid", params.cohorts.hybrid, params.hybrid)
    _require("published", params.published, PUBLISHED)
    _require("predict.train_set_of", params.predict.train_set_of, models)
    check_parts(params.parts, params.cohorts.train, models, params.explain.models)
    scored = [*models, *shipped_models(params.parts), *params.published, *params.foreign]
    _require("tables.main_model", [params.tables.main_model], scored)
    _require("explain.models", params.explain.models, [name for name in models if models[name].detector in EXPLAINERS])
    check_roles(params.cohorts.fetched, params.cohorts.ingredients)
    if params.cohorts.train is not None:
        refuse_test_data(params.cohorts.train, "cohorts.train")
        check_split_method(params.split.method, params.cohorts.train)
    return params


def _require(key: str, names: Iterable[str], choices: Collection[str]) -> None:
    for name in names:
        if name not in choices:
            raise PulsetraceError(f"{PARAMS}: {key}: '{name}' is not a choice. {did_you_mean(name, choices)}")


def _check_starts(models: Mapping[str, DetectorSettings]) -> None:
    """A model is kept from being scored on the cohort that it was itself tuned on, and on no other."""
    tuned = {Path("models", name): Path(it.needs[0]) for name, it in models.items()}
    for name, settings in models.items():
        data = tuned.get(Path(settings.needs[-1]))
        if data and data.parent == TUNING and data != Path(settings.needs[0]):
            raise PulsetraceError(
                f"{PARAMS}: train.{name}.needs: {settings.needs[-1]} was tuned on {data.name}, where {name} would be "
                f"tested. Start from another model, or begin needs with {data}."
            )


def _model(name: str, entry: dict[str, Any], cohorts: Cohorts) -> DetectorSettings:
    key = f"train.{name}"
    if name in TAKEN:
        raise PulsetraceError(f"{PARAMS}: {key}: the name '{name}' is taken. Choose another.")
    if entry.get("detector") in list(IMPORTED):
        section = "foreign" if entry["detector"] == "foreign" else "published"
        raise PulsetraceError(f"{PARAMS}: {key}: someone else's model is not trained here. List it under `{section}`.")
    kind, settings = read_entry(entry, key)
    data = Path(settings.needs[0])
    if data.parent == TUNING:
        if data.name not in cohorts.tuning:
            raise PulsetraceError(
                f"{PARAMS}: {key}.needs: nothing makes {data}. Add `{data.name}: {{}}` to cohorts.tuning."
            )
    elif (kind.trains_on_cohort or (data.is_relative_to("data") and data.parent != PLAN)) and data != SPLIT:
        raise PulsetraceError(f"{PARAMS}: {key}.needs: it must begin with {SPLIT}, or with {TUNING}/COHORT.")
    return settings
