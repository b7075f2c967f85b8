"""Put the models of a finished `open` run into the package, as the baselines of `pulsetrace.score`."""

import shutil
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

import pandas as pd

from pulsetrace.detectors.base import Prediction
from pulsetrace.detectors.saved import DESCRIPTION, MODELS
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes.saved import OWN
from pulsetrace.files import atomic_file, atomic_folder, file_digest, write_json
from pulsetrace.model._rules import RULES
from pulsetrace.model.baselines import FORMAT_VERSION, INDEX, PREDICTIONS, probe
from pulsetrace.reporting.results import Results
from pulsetrace.scoring.cohorts import cohort_digest
from pulsetrace.settings import PARAMS, read_params
from pulsetrace.store.plan import PUBLISHED, SHIPPED_NAME
from pulsetrace.store.windows import WindowStore
from pulsetrace.study.git import find_commit, git

#: A larger model ships its predictions only.
MOST_BYTES = 2_000_000
SECTIONS = ("cohorts", "fetch", "hybrid", "prepare", "predict", "tables")
OUTPUTS = [field.name for field in fields(Prediction)]


def code_commit(study: Path) -> str:
    """The commit whose code made the run."""
    if changed := git(study, "status", "--porcelain", "--", "*.py", "pulsetrace/*.csv", "dvc.yaml"):
        raise PulsetraceError(f"the baselines name the commit that made them, so commit these first:\n{changed}")
    if not find_commit(Path(), commit := git(study, "rev-parse", "HEAD")):
        raise PulsetraceError(f"{study} is at a commit that this repository lacks. Make the run in a clone of it.")
    return commit


def write_stored(folder: Path, by_cohort: Mapping[str, pd.DataFrame]) -> None:
    """Write one baseline's outputs on every cohort, without the labels."""
    tables = [table.filter(OUTPUTS).assign(cohort=cohort) for cohort, table in by_cohort.items()]
    with atomic_file(folder / PREDICTIONS) as partial:
        pd.concat(tables).to_parquet(partial, index=False, compression="zstd", use_dictionary=["cohort"])


def ship_baselines(study: Path, folder: Path, commit: str) -> None:
    results, params, cohorts = Results(study), read_params(study / PARAMS), {}
    for name in results.externals:
        store = WindowStore(study / results.sets[name]["store"])
        windows = store.select(results.labels(name)["window_id"].to_numpy())
        cohorts[name] = {
            "digest": cohort_digest(windows),
            "store_digest": store.description["digest"],
            "probe": probe(windows),
        }
    with atomic_folder(folder) as partial:
        for name, model in results.models.items():
            # Both are long, and the run's lock has the hash of the whole description.
            write_json(
                partial / name / DESCRIPTION, {key: it for key, it in model.items() if key not in ("code", "history")}
            )
            for file in (RULES, OWN):
                shutil.copyfile(study / MODELS / name / file, partial / name / file)
            write_stored(partial / name, {cohort: results.predictions[name].table(cohort) for cohort in cohorts})
            if name not in (*PUBLISHED, SHIPPED_NAME) and model["size_bytes"] <= MOST_BYTES:
                for file in model["weights"]:
                    shutil.copyfile(study / MODELS / name / file, partial / name / file)
        run = {"commit": commit, "lock_sha256": file_digest(study / "dvc.lock"), "models": list(results.models)}
        settings = {section: params[section] for section in SECTIONS}
        facts = {"cohorts": cohorts, "settings": settings, "paper_settings": results.scope.paper_settings}
        write_json(partial / INDEX, {"format_version": FORMAT_VERSION, **run, **facts})
