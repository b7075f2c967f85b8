"""The graph's fingerprints against the real imports, and the direction of imports."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import redirect_stderr
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from pulsetrace.compat.addresses import current_name
from pulsetrace.detectors.registry import DETECTORS
from pulsetrace.files import file_digest
from pulsetrace.graph import load_graph
from pulsetrace.settings import read_params
from pulsetrace.store.plan import stage_fingerprint
from pulsetrace.study.imports import data_files, direct_imports, module_file, package_data, source_files, stage_files
from pulsetrace.study.planning import write_plan
from pulsetrace.study.profiles import set_values, switch_profile
from pulsetrace.study.validation import validate
from tests.studies import ROOT

#: The parts of the library from the bottom up, as docs/architecture.md has them. A part imports only from lower
#: layers. Loose modules of the package are open to all.
LAYERS = (
    {"signal"},
    {"store", "download"},
    {"recordings", "training"},
    {"datasets"},
    {"simulate"},
    {"detectors"},
    {"evaluation"},
    {"model"},
    {"_intake"},
    {"study"},
    {"reporting"},
    {"audit", "deploy", "screening", "scoring"},
    {"compat", "cli"},
)
MAY_IMPORT = {part: set().union(*LAYERS[:level]) for level, layer in enumerate(LAYERS) for part in layer}
MAY_IMPORT["recordings"] -= {"download"}
MAY_IMPORT["cli"] |= {"pipelines"}
SOURCES = [path for package in ("pulsetrace", "pipelines") for path in (ROOT / package).rglob("*.py")]


def plan(root, profile, values):
    """Give the folder the graph and the code, and run `check`. What it says is in the file `said`."""
    for name in ("pulsetrace", "stages", "pipelines", "docs", "README.md", "pyproject.toml"):
        (root / name).symlink_to(ROOT / name)
    for name in ("dvc.yaml", "params.yaml"):
        shutil.copy(ROOT / name, root)
    switch_profile(profile, reset=True, path=root / "params.yaml")
    set_values(values, root / "params.yaml")
    with (root / "said").open("w") as said, redirect_stderr(said):
        write_plan(validate(read_params(root / "params.yaml")), root)
    return root


@pytest.fixture(scope="module", params=["demo", "open"])
def planned(request, tmp_path_factory):
    return plan(tmp_path_factory.mktemp("planned"), request.param, {})


def test_check_is_silent_on_an_unedited_study_and_leaves_its_graph(planned):
    assert (planned / "said").read_text() == ""
    assert (planned / "dvc.yaml").read_bytes() == (ROOT / "dvc.yaml").read_bytes()


def test_a_foreign_function_counts_with_all_that_it_imports_and_check_watches_it(tmp_path):
    (tmp_path / "vendor").mkdir()
    (tmp_path / "vendor/weights.bin").touch()
    (tmp_path / "vendor/scaling.py").write_text("import importlib\nimportlib.import_module(NAME)")
    (tmp_path / "glue.py").write_text("from vendor import scaling")
    plan(tmp_path, "demo", {"foreign": {"theirs": {"file": "vendor/weights.bin", "function": "glue:predict"}}})
    stages = ("import_foreign@theirs", "predict@theirs", "predict@rmssd")
    imported, predicted, other = (stage_fingerprint(name, tmp_path / "data/plan") for name in stages)
    assert {"glue.py", "vendor/scaling.py"} <= imported.keys() & predicted.keys() - other.keys()
    assert imported["glue.py"] == f"sha256:{file_digest(tmp_path / 'glue.py')}"
    assert load_graph(tmp_path).stages["check"].deps[-2:] == ("glue.py", "vendor")
    assert "warning: vendor/scaling.py, line 2" in (tmp_path / "said").read_text()


def test_each_stage_depends_on_one_fingerprint_that_covers_its_imports(planned):
    stages = load_graph(planned).stages
    assert {"pulsetrace", "stages"} <= set(stages.pop("check").deps)
    for stage in stages.values():
        (fingerprint,) = (dep for dep in stage.deps if dep.startswith("data/plan/code/"))
        assert set(stage_files(stage.cmd, ROOT)) <= json.loads((planned / fingerprint).read_text())["code"].keys()


def test_a_stage_counts_its_own_detector_and_no_other(planned):
    for script in ("train", "predict"):
        code = json.loads((planned / f"data/plan/code/{script}@resnext.json").read_text())["code"]
        assert [name for name in DETECTORS if any(f"detectors/{name}" in file for file in code)] == ["resnext"]


def test_every_data_file_belongs_to_a_module():
    data = package_data(ROOT)
    claimed = {path for source in (ROOT / "pulsetrace").rglob("*.py") for path in data_files(source, data)}
    assert len(data) > 5 and set(data) - claimed == set()


def test_the_graph_is_short_enough_to_read():
    assert len((ROOT / "dvc.yaml").read_text().splitlines()) <= 370


def test_the_static_scan_finds_what_python_loads():
    program = (
        "import sys, stages.train, pulsetrace.detectors.deepbeat\n"
        "print(*(getattr(module, '__file__', '') for module in list(sys.modules.values())))"
    )
    files = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    loaded = {Path(file) for file in files.split() if file.startswith((f"{ROOT}/pulsetrace", f"{ROOT}/stages"))}
    found = {
        ROOT / file
        for module in ("stages.train", "pulsetrace.detectors.deepbeat")
        for file in source_files(module, ROOT)
    }
    assert len(loaded) > 20
    assert {path.name for path in loaded - found} <= {"__init__.py", "addresses.py"}


def imported_files(path):
    return {file for name in direct_imports(path) if (file := module_file(name, ROOT))} - {path}


def part_of(path):
    """None for what is open to all."""
    package, *inside = path.relative_to(ROOT).parts
    if package != "pulsetrace":
        return package
    return inside[0] if inside[1:] and inside != ["compat", "addresses.py"] else None


def test_imports_run_one_way():
    wrong = [
        f"{path.relative_to(ROOT)} imports {file.relative_to(ROOT)}"
        for path in (ROOT / "pulsetrace").rglob("*.py")
        if path.relative_to(ROOT).as_posix() not in ("pulsetrace/__init__.py", "pulsetrace/__main__.py")
        for file in imported_files(path)
        if part_of(file) not in {None, part_of(path), *MAY_IMPORT.get(part_of(path), ())}
    ]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter({path: imported_files(path) for path in SOURCES}).prepare()  # raises at a cycle
    assert len(SOURCES) > 200


def test_no_folder_is_crowded():
    sizes = Counter(path.parent.relative_to(ROOT) for path in SOURCES if not path.name.startswith("__"))
    assert {folder: modules for folder, modules in sizes.items() if modules > 16} == {}


def test_the_package_uses_no_old_address():
    assert [name for path in SOURCES for name in direct_imports(path) if current_name(name) != name] == []


def test_help_loads_no_heavy_library():
    program = (
        "import sys, pulsetrace.cli.main; print(*{'torch', 'pandas', 'numpy', 'dvc', 'prefect'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "\n"
