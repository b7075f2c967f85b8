"""Write data/plan: the study's models, and one fingerprint of the code behind each stage."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.detectors.registry import class_name
from pulsetrace.files import atomic_folder, write_json
from pulsetrace.store.plan import CODE, FORMAT_VERSION, PLAN, PUBLISHED, SHIPPED_NAME, TUNING
from pulsetrace.study.fingerprints import Fingerprints
from pulsetrace.study.validation import Params

#: Scripts of stages/ that import a model's detector by its name.
OF_MODEL = ("train", "predict", "explain")


def detectors(params: Params) -> dict[str, str]:
    """Each model's detector, in table order."""
    found = {name: entry["detector"] for name, entry in params.train.items()} | {SHIPPED_NAME: "pulsenet"}
    return found | {name: PUBLISHED[name] for name in params.published} | dict.fromkeys(params.foreign, "foreign")


def stage_modules(params: Params, root: Path) -> Iterator[tuple[str, list[str]]]:
    """The name of each fingerprint, and the modules that it starts from."""
    models = detectors(params)
    users: dict[str, Iterable[str]] = {"train": params.train, "predict": models, "explain": params.explain.models}
    for script in sorted(path.stem for path in (root / "stages").glob("[!_.]*.py") if path.stem != "check"):
        module = f"stages.{script}"
        if script in OF_MODEL:
            for name in users[script]:
                yield f"{script}@{name}", [module, f"pulsetrace.detectors.{models[name]}"]
        elif script == "check_published":
            yield script, [module, *(f"pulsetrace.detectors.{detector}" for detector in PUBLISHED.values())]
        elif script == "import_foreign":
            for name in params.foreign:
                yield f"import_foreign@{name}", [module]
        elif script == "fetch":
            for name in (*params.cohorts.fetched, *params.cohorts.ingredients):
                yield f"fetch@{name}", [module, *find_dataset(name).modules("fetch")]
        elif script == "prepare":
            for name in params.cohorts.fetched:
                yield f"prepare@{name}", [module, *find_dataset(name).modules("prepare")]
        else:
            yield script, [module]


def write_plan(params: Params, root: Path) -> None:
    version, code, models = {"format_version": FORMAT_VERSION}, Fingerprints(root), detectors(params)
    write_json(root / TUNING / "cohorts.json", version | {"cohorts": list(params.cohorts.tuning)})
    with atomic_folder(root / PLAN) as plan:
        write_json(plan / "valid.json", version)
        write_json(plan / "models.json", version | {"models": list(models)})
        for name, detector in models.items():
            facts = {"class": class_name(detector), "code": code.of(f"pulsetrace.detectors.{detector}")}
            write_json(plan / f"{name}.json", version | facts)
        for name, modules in stage_modules(params, root):
            script, _, model = name.partition("@")
            named = {"class": class_name(models[model])} if script in OF_MODEL else {}
            write_json(plan / CODE / f"{name}.json", version | named | {"code": code.of(*modules)})
