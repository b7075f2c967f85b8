"""Validate the whole of params.yaml before any stage does work."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from pulsetrace.datasets.common.roles import check_fetch, check_roles, check_split_method, refuse_test_data
from pulsetrace.datasets.stanford import IngestSettings
from pulsetrace.detectors.base import DetectorSettings
from pulsetrace.detectors.cdae import CdaeSettings
from pulsetrace.detectors.foreign import ForeignEntry
from pulsetrace.detectors.registry import IMPORTED, read_entry
from pulsetrace.detectors.saved import MODELS, TRAINED
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.experiments.cross_validation import CrossValidationSettings
from pulsetrace.evaluation.experiments.denoising import DenoiseSettings
from pulsetrace.evaluation.experiments.explain import EXPLAINERS, ExplainSettings
from pulsetrace.model.predicting import PredictSettings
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


class _Problems:
    """Collects the messages of several checks, so that one error can list them all."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def collected(self) -> Iterator[None]:
        try:
            yield
        except PulsetraceError as error:
            self.messages += str(error).splitlines()

    def require(self, key: str, names: Iterable[str], choices: Collection[str]) -> None:
        for name in names:
            if name not in choices:
                self.messages.append(f"{PARAMS}: {key}: '{name}' is not a choice. {did_you_mean(name, choices)}")


def validate(values: dict[str, Any]) -> Params:
    """Return the validated settings, or raise one error that lists every problem.

    A check that depends on an invalid section is skipped until that section is corrected.
    """
    problems = _Problems()
    try:
        params, sound = Params.parse(values), set(Params.model_fields)
    except PulsetraceError as error:
        problems.messages += str(error).splitlines()
        sections = _sound_sections(values)
        params, sound = Params.model_construct(**sections), set(sections)
    if not problems.messages and only_renamed(values):
        problems.messages.append(
            f"{PARAMS}: profile says '{params.profile}', but the other keys are another profile's. "
            f"Run `pulsetrace profile {params.profile}`, which sets them all."
        )
    for name in params.fetch if "fetch" in sound else ():
        with problems.collected():
            check_fetch({name: params.fetch[name]})
    if "published" in sound:
        problems.require("published", params.published, PUBLISHED)
    if "cohorts" in sound:
        _check_cohorts(params, sound, problems)
    if "train" in sound:
        _check_models(params, sound, problems)
    if problems.messages:
        raise PulsetraceError("\n".join(dict.fromkeys(problems.messages)))
    return params


def _sound_sections(values: Mapping[str, Any]) -> dict[str, Any]:
    """The top-level keys that are valid by themselves, with their parsed values."""
    sections: dict[str, Any] = {}
    for key, field in Params.model_fields.items():
        if key in values:
            kind: Any = Annotated[field.annotation, field]
            with suppress(ValidationError):
                sections[key] = TypeAdapter(kind).validate_python(values[key])
        elif not field.is_required():
            sections[key] = field.get_default(call_default_factory=True)
    return sections


def _check_cohorts(params: Params, sound: set[str], problems: _Problems) -> None:
    cohorts = params.cohorts
    for key, section in (
        ("simulated", "simulate"),
        ("fetched", "fetch"),
        ("ingredients", "fetch"),
        ("hybrid", "hybrid"),
    ):
        if section in sound:
            problems.require(f"cohorts.{key}", getattr(cohorts, key), getattr(params, section))
    for name in params.fetch if "fetch" in sound else ():
        with problems.collected():
            check_roles({name} & set(cohorts.fetched), {name} & set(cohorts.ingredients))
    if cohorts.train is not None:
        with problems.collected():
            refuse_test_data(cohorts.train, "cohorts.train")
        if "split" in sound:
            with problems.collected():
                check_split_method(params.split.method, cohorts.train)
    comes_split = cohorts.train in cohorts.hybrid or ("split" in sound and params.split.method != "seeded")
    if "split" in sound and params.split.folds and comes_split and not cohorts.tuning:
        problems.messages.append(
            f"{PARAMS}: split.folds: {cohorts.train} keeps the sets that it comes with, so it has no folds. Set it to "
            "null. Only a split.method of 'seeded' makes folds, and not in a hybrid cohort, whose people are mixed."
        )


def _check_models(params: Params, sound: set[str], problems: _Problems) -> None:
    models = {}
    for name, entry in params.train.items():
        with problems.collected():
            models[name] = _model(name, entry, params.cohorts if "cohorts" in sound else None)
    with problems.collected():
        _check_starts(models)
    for name in params.foreign if "foreign" in sound else ():
        if name in TAKEN or name in params.train:
            problems.messages.append(f"{PARAMS}: foreign.{name}: the name '{name}' is taken. Choose another.")
    if "predict" in sound:
        problems.require("predict.train_set_of", params.predict.train_set_of, params.train)
    if sound >= {"parts", "cohorts", "explain"}:
        with problems.collected():
            check_parts(params.parts, params.cohorts.train, models, params.explain.models)
    if sound >= {"tables", "parts", "published", "foreign"} and params.parts.keys() >= all_parts().keys():
        scored = [*params.train, *shipped_models(params.parts), *params.published, *params.foreign]
        problems.require("tables.main_model", [params.tables.main_model], scored)
    if "explain" in sound:
        # A model whose own entry is faulty has been reported already.
        able = [name for name in params.train if name not in models or models[name].detector in EXPLAINERS]
        problems.require("explain.models", params.explain.models, able)


def _check_starts(models: Mapping[str, DetectorSettings]) -> None:
    """Refuse a model that starts from a fine-tuned model, unless it is fine-tuned on the same cohort.

    Otherwise it would be tested on subjects that its starting point learned from, which is data leakage.
    """
    tuned = {folder / name: Path(it.needs[0]) for name, it in models.items() for folder in (MODELS, TRAINED)}
    for name, settings in models.items():
        data = tuned.get(Path(settings.needs[-1]))
        if data and data.parent == TUNING and data != Path(settings.needs[0]):
            raise PulsetraceError(
                f"{PARAMS}: train.{name}.needs: {settings.needs[-1]} was tuned on {data.name}, where {name} would be "
                f"tested. Start from another model, or begin needs with {data}."
            )


def _model(name: str, entry: dict[str, Any], cohorts: Cohorts | None) -> DetectorSettings:
    key = f"train.{name}"
    if name in TAKEN:
        raise PulsetraceError(f"{PARAMS}: {key}: the name '{name}' is taken. Choose another.")
    if entry.get("detector") in list(IMPORTED):
        section = "foreign" if entry["detector"] == "foreign" else "published"
        raise PulsetraceError(f"{PARAMS}: {key}: someone else's model is not trained here. List it under `{section}`.")
    kind, settings = read_entry(entry, key)
    data = Path(settings.needs[0])
    if data.parent == TUNING:
        if cohorts and data.name not in cohorts.tuning:
            raise PulsetraceError(
                f"{PARAMS}: {key}.needs: nothing makes {data}. Add `{data.name}: {{}}` to cohorts.tuning."
            )
    elif (kind.trains_on_cohort or (data.is_relative_to("data") and data.parent != PLAN)) and data != SPLIT:
        raise PulsetraceError(f"{PARAMS}: {key}.needs: it must begin with {SPLIT}, or with {TUNING}/COHORT.")
    return settings
