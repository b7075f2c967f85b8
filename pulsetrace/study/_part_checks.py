"""Refuse a params.yaml that switches off a part of the graph which something else in it needs."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pulsetrace.detectors.base import DetectorSettings
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.settings import PARAMS
from pulsetrace.store.plan import SHIPPED_NAME
from pulsetrace.study.sections._parts import PARTS, Part, part_entry
from pulsetrace.study.yaml_editing import flow_text


def shipped_models(parts: Mapping[str, Part]) -> list[str]:
    """Return a list with the name of the shipped weights if the study scores them, or else an empty list."""
    return [SHIPPED_NAME] if "shipped" in parts and parts["shipped"].stages else []


def check_parts(
    parts: Mapping[str, Part],
    training_cohort: str | None,
    models: Mapping[str, DetectorSettings],
    explained: Sequence[str],
) -> None:
    """Raise PulsetraceError if `parts` is malformed, or switches off a part that another setting needs."""
    for name in parts.keys() - PARTS.keys():
        raise PulsetraceError(f"{PARAMS}: parts: unknown key '{name}'. {did_you_mean(name, PARTS)}")
    for name in PARTS:
        on, off = part_entry(name, on=True), part_entry(name, on=False)
        if name not in parts or parts[name].model_dump() not in (on, off):
            raise PulsetraceError(
                f"{PARAMS}: parts.{name} must be {flow_text(on)} to run it, or {flow_text(off)} to leave it out."
            )
    if training_cohort is None and parts["split"].stages:
        raise PulsetraceError(
            f"{PARAMS}: cohorts.train is null, so there is nothing to split. Name a cohort there, or set parts.split "
            f"to {flow_text(part_entry('split', on=False))}."
        )
    for key, name in _needed_parts(parts, training_cohort, models, explained):
        if not parts[name].stages:
            raise PulsetraceError(
                f"{PARAMS}: {key} needs {PARTS[name][1]}, which is left out. Set parts.{name} to "
                f"{flow_text(part_entry(name, on=True))}, or run `pulsetrace profile` again with other models."
            )


def _needed_parts(
    parts: Mapping[str, Part],
    training_cohort: str | None,
    models: Mapping[str, DetectorSettings],
    explained: Sequence[str],
) -> Iterator[tuple[str, str]]:
    """Pairs of a key of params.yaml and a part that it needs."""
    if training_cohort is not None:
        yield "cohorts.train", "split"
    if explained:
        yield "explain.models", "split"
    if parts["cross_validate"].stages:
        yield "parts.cross_validate", "split"
    if parts["denoise"].stages:
        yield "parts.denoise", "split"
        yield "parts.denoise", "autoencoder"
    for model, settings in models.items():
        needed = {Path(path) for path in settings.needs}
        yield from ((f"train.{model}", name) for name, (_, output) in PARTS.items() if Path(output) in needed)
