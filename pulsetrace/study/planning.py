"""Write data/plan: the study's models, and one fingerprint of the code behind each stage."""

import posixpath
from collections.abc import Iterable, Iterator
from pathlib import Path

from pulsetrace._intake import doubts
from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.datasets.own._neighbours import fingerprints as neighbour_fingerprints
from pulsetrace.detectors.foreign import ForeignEntry
from pulsetrace.detectors.foreign._onnx_file import external_files
from pulsetrace.detectors.registry import class_name
from pulsetrace.evaluation.experiments.folder import EXPERIMENTS
from pulsetrace.files import atomic_folder, write_json
from pulsetrace.graph import Graph, load_graph
from pulsetrace.progress import log
from pulsetrace.store.plan import CODE, FORMAT_VERSION, PLAN, PUBLISHED, SHIPPED_NAME, TUNING
from pulsetrace.study._check.departures import paper_settings
from pulsetrace.study._only.left_out import LEFT_OUT, chosen_models
from pulsetrace.study._part_checks import shipped_models
from pulsetrace.study.fingerprints import Fingerprints
from pulsetrace.study.validation import Params
from pulsetrace.study.watching import watch

#: Scripts of stages/ that import a model's detector by its name.
OF_MODEL = ("train", "finish", "predict", "explain")


def detectors(params: Params) -> dict[str, str]:
    """Each model's detector, in table order."""
    found = {name: entry["detector"] for name, entry in params.train.items()}
    found |= dict.fromkeys(shipped_models(params.parts), "pulsenet")
    return found | {name: PUBLISHED[name] for name in params.published} | dict.fromkeys(params.foreign, "foreign")


def _function_modules(params: Params, model: str) -> list[str]:
    """Return a list with the module that defines a `foreign` model's function, or an empty list if there is none."""
    function = params.foreign[model].function if model in params.foreign else None
    return [function.partition(":")[0]] if function else []


def _weights_beside(entry: ForeignEntry, root: Path) -> list[Path]:
    """The files in which an ONNX model keeps its weights, and which DVC would not otherwise watch."""
    file = root / entry.file
    return external_files(file) if entry.function is None and file.is_file() else []


def _model_modules(params: Params, model: str) -> list[str]:
    return [f"pulsetrace.detectors.{detectors(params)[model]}", *_function_modules(params, model)]


def stage_modules(params: Params, root: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield the name of each stage's fingerprint, and the modules whose imports it covers."""
    models = detectors(params)
    users: dict[str, Iterable[str]] = {"train": params.train, "predict": models, "explain": params.explain.models}
    users["finish"] = [name for name in models if name in params.train or name == SHIPPED_NAME]
    for script in sorted(path.stem for path in (root / "stages").glob("[!_.]*.py") if path.stem != "check"):
        module = f"stages.{script}"
        if script in OF_MODEL:
            for name in users[script]:
                yield f"{script}@{name}", [module, *_model_modules(params, name)]
        elif script == "check_published":
            yield script, [module, *(f"pulsetrace.detectors.{detector}" for detector in PUBLISHED.values())]
        elif script == "import_foreign":
            for name in params.foreign:
                yield f"import_foreign@{name}", [module, *_function_modules(params, name)]
        elif script == "fetch":
            for name in (*params.cohorts.fetched, *params.cohorts.ingredients):
                yield f"fetch@{name}", [module, *find_dataset(name).modules("fetch")]
        elif script == "prepare":
            for name in params.cohorts.fetched:
                yield f"prepare@{name}", [module, *find_dataset(name).modules("prepare")]
        else:
            yield script, [module]


def write_plan(params: Params, root: Path) -> None:
    """Write data/plan, warn of imports that cannot be followed, and make `check` depend on the study's own code."""
    graph = load_graph(root)
    code = _write_plan_into(root, params, root, graph)
    for sentence in sorted(code.imports.unfollowed):
        log(f"warning: {sentence}. An edit to that code reruns nothing: keep it in the study, and `import` it by name.")
    watch(root, graph, [*code.files, *_files_of_neighbours(params)])


def _files_of_neighbours(params: Params) -> list[str]:
    """Return the manifests and folders of the user's cohorts, if there are several.

    Two cohorts might list the same file, so `check` must rerun when any of them changes.
    """
    cohorts = params.cohorts.own.values() if len(params.cohorts.own) > 1 else ()
    return [posixpath.normpath(path) for it in cohorts for path in (it.manifest, it.folder) if Path(path).exists()]


def _write_plan_into(target: Path, params: Params, root: Path, graph: Graph) -> Fingerprints:
    """Write the outputs of `check` for the study at `root` below `target`, and change nothing else."""
    code = Fingerprints(root, [out for stage in graph.stages.values() for out in stage.outs])
    version, models = {"format_version": FORMAT_VERSION}, detectors(params)
    write_json(target / TUNING / "cohorts.json", version | {"cohorts": list(params.cohorts.tuning)})
    write_json(target / doubts.COHORTS, version | {"cohorts": list(params.cohorts.own)})
    write_json(target / EXPERIMENTS / "planned.json", version)
    scope = {
        "only": chosen_models({LEFT_OUT: params.left_out}),
        "parts_left_out": [name for name, part in params.parts.items() if not part.stages],
        "paper_settings": paper_settings(params),
    }
    with atomic_folder(target / PLAN) as plan:
        write_json(plan / "valid.json", version)
        write_json(plan / "models.json", version | {"models": list(models)} | scope)
        for name, detector in models.items():
            files = code.of(*_model_modules(params, name))
            write_json(plan / f"{name}.json", version | {"class": class_name(detector), "code": files})
        for name, digest in neighbour_fingerprints(params.cohorts.own).items():
            write_json(plan / "neighbours" / f"{name}.json", version | {"digest": digest})
        for name, modules in stage_modules(params, root):
            script, _, model = name.partition("@")
            named, files = {"class": class_name(models[model])} if script in OF_MODEL else {}, code.of(*modules)
            # A foreign model records the checksum of its function's module and refuses to load if it differs, so here
            # even an edited comment must rerun the stage.
            for module in _function_modules(params, model) if script == "import_foreign" else ():
                files |= code.of_bytes(module)
            if script == "import_foreign":
                files |= code.of_files(_weights_beside(params.foreign[model], root))
            write_json(plan / CODE / f"{name}.json", version | named | {"code": files})
    return code
