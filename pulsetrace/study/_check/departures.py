"""Record the papers' settings, so that tables can say where a study departs from them, and warn of unused settings."""

from collections.abc import Collection
from typing import Any

from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.detectors.registry import read_entry
from pulsetrace.progress import log
from pulsetrace.provenance import _changed_settings
from pulsetrace.settings import PARAMS, Section
from pulsetrace.study.sections._parts import PARTS
from pulsetrace.study.validation import Params

#: Settings that only name a model, seed it or say how it is computed. Changing them is no departure from a paper.
NOT_THE_METHOD = ("detector", "title", "needs", "seed", "seeds", "threads", "disk_cache_gb", "share_draws")
#: Entries of `train` that reproduce a variant from a paper, and the settings in which that variant differs from the
#: detector's defaults.
VARIANTS: dict[str, dict[str, Any]] = {
    "deepbeat_single": {"multi_task": False},
    "deepbeat_single_scratch": {"multi_task": False},
    "dtcwt_dnn": {"denoiser": "dtcwt"},
    "resnext_preprint": {"stem_kernel": 7, "kernel": 3, "batch_size": 16},
}


def defaults(kind: type[Section], ignored: Collection[str] = NOT_THE_METHOD) -> dict[str, Any]:
    """Return the defaults of a settings class, which are the values in its paper."""
    return {key: value for key, value in kind.model_construct().model_dump(mode="json").items() if key not in ignored}


def paper_settings(params: Params) -> dict[str, Any]:
    """Collect the papers' settings for data/plan/models.json, so that the `tables` stage need not import the detectors.

    `models` and `sections` hold the papers' values. `starts` holds the pair (study's value, paper's value) for each
    setting of the pretrained autoencoder that differs, since a model's predictions do not record those settings.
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
    """Warn if `prepare` was changed but a dataset comes as ready-made windows, to which `prepare` does not apply."""
    changed = ", ".join(_changed(params, "prepare"))
    for dataset in map(find_dataset, params.cohorts.fetched):
        if changed and dataset.prepare_settings and dataset.prepare_settings[0] != "prepare":
            learns = ", and so no model that is trained on them" if dataset.name == params.cohorts.train else ""
            log(
                f"warning: {PARAMS}: {changed} changes none of the windows of {dataset.title}{learns}. They come "
                "filtered and cut, and `prepare` applies only to the other cohorts."
            )
