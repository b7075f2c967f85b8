"""The params.yaml of a study of one cohort."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pulsetrace.datasets.common.description import dataset_names
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.store.partition import SPLIT
from pulsetrace.store.plan import PUBLISHED, SHIPPED_FOLDER, SHIPPED_NAME
from pulsetrace.study._only.left_out import narrowed_text
from pulsetrace.study.profiles import with_values
from pulsetrace.study.sections.cohorts import RESERVED

#: A cohort of fewer people than this is cross-validated, since a single test set would hold too few of them.
FEW_PEOPLE, FOLDS = 100, 5
#: The demo's few epochs suit its many simulated windows, so a user's cohort gets more. The limit on windows bounds the
#: training time for long recordings.
EPOCHS, MAX_WINDOWS = 20, 20_000
TUNED_PULSENET = {
    "title": "Tuned pulsenet",
    "needs": [SPLIT.as_posix(), SHIPPED_FOLDER],
    "max_uncertainty": 0.075,  # that of the shipped weights
    "batch_size": 32,
    "learning_rate": 0.001,
}
#: Names of a manifest's file that say nothing of its cohort.
_PLAIN_NAMES = ("manifest", "labels", "index", "cohort", "metadata", "recordings")


def cohort_name(manifest: Path) -> str:
    """Derive a valid cohort name from the manifest's file name, or from its folder's if that is generic."""
    words = manifest.absolute().parent.name if manifest.stem.lower() in _PLAIN_NAMES else manifest.stem
    letters = unicodedata.normalize("NFKD", words).encode("ascii", "ignore").decode().lower()
    name = "_".join(re.findall(r"[a-z0-9]+", letters))
    # YAML would read `null`, `true` and `false` as values, not as names.
    is_free = name[:1].isalpha() and name not in (*RESERVED, *dataset_names(), "null", "true", "false")
    return name if is_free else f"cohort_{name}".rstrip("_")


def chosen_entries(text: str, names: Sequence[str]) -> list[str]:
    """Return the models that `names` select, followed by the shipped weights.

    `text` is params.yaml. A name is that of a model or of its detector, and the default is pulsenet.
    """
    train = YAML(typ="safe").load(text)["train"]
    choices = {entry["detector"]: name for name, entry in reversed(train.items())}
    choices |= {name: name for name in (*train, SHIPPED_NAME, *PUBLISHED)}
    for name in names:
        if name not in choices:
            raise PulsetraceError(f"--model: there is no model '{name}'. {did_you_mean(name, choices)}")
    return list(dict.fromkeys([*(choices[name] for name in names or ["pulsenet"]), SHIPPED_NAME]))


def one_cohort_text(text: str, name: str, cohort: Mapping[str, Any], people: int, models: Sequence[str]) -> str:
    """Return the params.yaml of a study of one cohort.

    `text` is the release's params.yaml, and `cohort` is the cohort's entry under `cohorts.own`.
    """
    values: dict[str, Any] = {
        "cohorts.train": name,
        "cohorts.external": None,
        "cohorts.simulated": [],
        "published": [model for model in models if model in PUBLISHED],
        "split.folds": FOLDS if people < FEW_PEOPLE else None,
        "flow.watch_metric": f"table4.{models[0]}.all.auc",
    }
    for model, entry in YAML(typ="safe").load(text)["train"].items():
        if "epochs" in entry:
            values |= {f"train.{model}.epochs": EPOCHS, f"train.{model}.max_windows": MAX_WINDOWS}
    values |= {f"train.pulsenet.{key}": value for key, value in TUNED_PULSENET.items()}
    values |= {"cohorts.own": {name: dict(cohort)}, "tables.main_model": models[0]}
    return narrowed_text(with_values(text, values), models)
