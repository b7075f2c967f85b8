"""The papers' settings, against which tables hold a study's own, and a warning for settings that have no effect."""

from collections.abc import Collection
from typing import Any

from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.detectors.registry import read_entry
from pulsetrace.progress import log
from pulsetrace.provenance import _changed_settings
from pulsetrace.settings import PARAMS, Section
from pulsetrace.study.sections._parts import PARTS
from pulsetrace.study.validation import Params

#: These name a model, or choose its random numbers or where it is computed. None changes the method.
NOT_THE_METHOD = ("detector", "title", "needs", "seed", "seeds", "threads", "disk_cache_gb", "share_draws")
#: Entries of `train` that are another of the papers' own models than their detector's defaults describe.
VARIANTS: dict[str, dict[str, Any]] = {
    "deepbeat_single": {"multi_task": False},
    "deepbeat_single_scratch": {"multi_task": False},
    "dtcwt_dnn": {"denoiser": "dtcwt"},
    "resnext_preprint": {"stem_kernel": 7, "kernel": 3, "batch_size": 16},
}


def defaults(kind: type[Section], ignored: Collection[str] = NOT_THE_METHOD) -> dict[str, Any]:
    """A class of settings has its paper's values as its defaults."""
    return {key: value for key, value in kind.model_construct().model_dump(mode="json").items() if key not in ignored}


def paper_settings(params: Params) -> dict[str, Any]:
    """For data/plan/models.json, so that `tables` need not load the detectors to know their papers' values.

    `models` and `sections` hold the papers' values. `starts` holds pairs of our value and the paper's wherever the
    two differ, since a model's predictions do not describe the autoencoder that it started from.
    """
    models = {}
    for name, entry in params.train.items():
        paper = defaults(read_entry(entry)[0].Settings)
        models[name] = paper | {key: value for key, value in VARIANTS.get(name, {}).items() if key in paper}
    sections = {
        key: defaults(type(getattr(params, key)), ("seed", "train_set_of")) for key in ("predict", "prepare", "ingest")
    }
    cohort = params.cohorts.train
    if cohort in params.cohorts.fetched and "authors" in find_dataset(cohort).split_methods:
        sections["split"] = {"method": "authors", "test_overlap": "drop"}
    autoencoder = _changed(params, "pretrain") | _changed(params, "simulate_pretraining")
    return {"models": models, "sections": sections, "starts": {PARTS["autoencoder"][1]: autoencoder}}


def _changed(params: Params, key: str) -> dict[str, tuple[Any, Any]]:
    section = getattr(params, key)
    return _changed_settings(section.model_dump(mode="json"), defaults(type(section)), f"{key}.")


def warn_of_unused_preparation(params: Params) -> None:
    """A dataset that comes as finished windows is not filtered again, so `prepare` does nothing to it."""
    changed = ", ".join(_changed(params, "prepare"))
    for dataset in map(find_dataset, params.cohorts.fetched):
        if changed and dataset.prepare_settings and dataset.prepare_settings[0] != "prepare":
            learns = ", and so no model that is trained on them" if dataset.name == params.cohorts.train else ""
            log(
                f"warning: {PARAMS}: {changed} changes none of the windows of {dataset.title}{learns}. They come "
                "filtered and cut, and `prepare` applies only to the other cohorts."
            )
