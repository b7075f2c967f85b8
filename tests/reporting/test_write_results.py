"""`make results`, on a made-up study that real DVC has recorded."""

import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.study.profiles import set_values, switch_profile
from scripts.write_results import write_results
from tests.reporting.study import MODELS

pytestmark = pytest.mark.xdist_group("reporting")
README = "Before\n<!-- picture -->\n<!-- /picture -->\nBetween\n<!-- table -->\nold\n<!-- /table -->\nAfter\n"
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
    write_results(recorded, project)
    page, readme = (project / "docs/results.md").read_text(), (project / "README.md").read_text()
    assert "On PERform AF (real), with 9 subjects" in page
    assert "- **PERform AF.** Seen in design. Credit: Charlton" in page
    copies = project / "docs/results"
    assert (copies / "open.lock").read_bytes() == (recorded / "dvc.lock").read_bytes()
    for name in ("benchmark.md", "table5_even.md"):
        assert (copies / name).read_bytes() == (recorded / "reports/tables" / name).read_bytes()
    assert set(re.findall(r"\]\(results/(.*?)\)", page)) == {copy.name for copy in copies.iterdir()}

    rows = pd.read_csv(recorded / "reports/tables/benchmark.csv").query("model == 'bayesbeat'")
    values = " | ".join(f"{row.true_af:.0f} / {row.false_af:.1f} ({row.true_af_at_2:.0f})" for row in rows.itertuples())
    overview = page.partition("## Every model on every cohort")[2].partition("\n## ")[0]
    assert f"| BayesBeat† | {values} |" in overview
    assert overview.count("\n| ") == 2 + len(MODELS)

    assert re.match(r"Before\n<!-- picture -->\n\n!\[.*]\(docs/results/threshold_coverage_external.png\)\n", readme)
    assert readme.endswith("<!-- /table -->\nAfter\n")
    rows = pd.read_csv(recorded / "reports/tables/paper_table5.csv")
    assert readme.count("\n| ") == 2 + len(rows) > 2
    for row in rows.itertuples():
        assert f"| {row.f1:.3f} | {row.auc:.3f} ({row.auc_low:.3f}, {row.auc_high:.3f}) | {row.mcc:.3f} |" in readme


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
