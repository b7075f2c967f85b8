"""`make results`, on a made-up study that real DVC has recorded."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.study.profiles import set_values, switch_profile
from scripts.write_results import write_results
from tests.reporting.study import REPOSITORY

pytestmark = pytest.mark.xdist_group("reporting")
README = "Before\n<!-- table5 -->\nold\n<!-- /table5 -->\nAfter\n"
GRAPH = "stages:\n  tables: {cmd: 'true', deps: [data/predictions], params: [tables], outs: [reports/tables]}\n"


@pytest.fixture(scope="module")
def recorded(drawn, tmp_path_factory):
    study = shutil.copytree(drawn, tmp_path_factory.mktemp("open") / "study")
    switch_profile("open", path=study / "params.yaml")
    (study / "dvc.yaml").write_text(GRAPH)
    for command in (["init", "--no-scm"], ["commit", "--force"]):
        subprocess.run([sys.executable, "-m", "dvc", *command, "--quiet"], cwd=study, check=True)
    return study


@pytest.fixture
def project(tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/README.md").write_text(README)
    return tmp_path / "project"


def test_writes_the_page_the_copies_and_the_readmes_table(recorded, project):
    script = REPOSITORY / "scripts/write_results.py"
    subprocess.run([sys.executable, script, "--study", recorded], cwd=project, check=True)
    page, readme = (project / "docs/results.md").read_text(), (project / "README.md").read_text()
    for name in ("table5", "table5_even", "table4", "stress_summary", "efficiency", "shashikumar_table1"):
        assert (recorded / f"reports/tables/{name}.md").read_text() in page
    assert (project / "docs/results/open.lock").read_bytes() == (recorded / "dvc.lock").read_bytes()
    for copy in (project / "docs/results").iterdir():
        assert f"(results/{copy.name})" in page
    row = pd.read_csv(recorded / "reports/tables/table5.csv").iloc[0]
    values = " | ".join(f"{row[key]:.3f}" for key in ("sensitivity", "specificity", "f1", "auc"))
    assert f"| BayesBeat† | simulation | all | {values} | 100.0 |" in readme
    assert readme.startswith("Before\n<!-- table5 -->\n\n| Model |")
    assert readme.endswith("<!-- /table5 -->\nAfter\n")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"profile": "demo"}, "profile is 'demo', not 'open'"),
        ({"train.bayesbeat.epochs": 99}, "train.bayesbeat.epochs must be as in the open profile"),
        ({"tables.seed": 1}, "is stale"),
    ],
)
def test_refuses_any_other_run_and_changes_nothing(recorded, project, tmp_path, edit, message):
    study = shutil.copytree(recorded, tmp_path / "study")
    set_values(edit, study / "params.yaml")
    with pytest.raises(PulsetraceError, match=message):
        write_results(study, project)
    assert [path.read_text() for path in project.iterdir()] == [README]


def test_refuses_a_readme_without_the_markers(recorded, project):
    (project / "README.md").write_text("No markers")
    with pytest.raises(PulsetraceError, match="no place for the table"):
        write_results(recorded, project)
