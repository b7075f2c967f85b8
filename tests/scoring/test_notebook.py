"""The example notebook, in a real kernel, with a hybrid cohort of a few real records."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests.studies import ROOT

pytestmark = pytest.mark.xdist_group("scoring")
SMALL = """
EPOCHS, COHORTS = 1, ["liu2022"]

from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.model import baselines

run = baselines.index()
run["settings"]["cohorts"]["ingredients"] = ["afdb", "wearable"]
run["settings"]["hybrid"]["hybrid"] |= {"train_windows": 192, "held_out_windows": 32}
for name in ("afdb", "wearable"):
    run["settings"]["fetch"][name]["records"] = find_dataset(name).files.records[:7]
baselines.index = lambda: run
"""


@pytest.mark.usefixtures("mirrored")
def test_the_notebook_trains_scores_and_shows_its_results(tmp_path):
    notebook = nbformat.read(ROOT / "examples/train_and_score.ipynb", 4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source = SMALL

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", ()) if "data" in output]
    assert sum("image/png" in data for data in shown) == 2
    assert any("mine" in data.get("text/html", "") and "BayesBeat" in data["text/html"] for data in shown)
    assert "192 windows" in shown[0]["text/plain"] and (tmp_path / "scores/index.html").is_file()
