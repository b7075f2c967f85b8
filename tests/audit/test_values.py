import pytest
from dvc.utils.serialize import dumps_yaml, loads_yaml

from pulsetrace.audit.cells import differing_cells
from pulsetrace.audit.trees import Node
from pulsetrace.audit.values import parse_yaml
from tests.flows.toy import ROOT

AWKWARD = {"rate": 1e-05, "words": ["no", "on", "1:30", "0123", "12e45678", "2024-01-01"], "none": None, "big": 1e22}


@pytest.mark.parametrize("text", [dumps_yaml(AWKWARD), "seed: 010", (ROOT / "params.yaml").read_text()], ids=range(3))
def test_yaml_is_read_as_dvc_reads_it(text):
    assert parse_yaml(text.encode(), "file") == loads_yaml(text)


def test_rows_with_the_same_words_are_told_apart():
    expected = "model,level,auc\nnet,1,0.5\nnet,2,0.6\n"

    assert list(differing_cells(".csv", expected.replace("0.6", "0.7"), expected)) == [("net #2: auc", 0.7, 0.6)]


def test_a_difference_that_changes_no_value_is_still_named():
    assert [cell for cell, *_ in differing_cells(".csv", "a,b\nx,0.50\n", "a,b\nx,0.5\n")] == ["line 2"]


def test_a_name_cannot_steer_the_terminal_or_forge_a_line():
    assert list(Node("a\x1b[2J\nup to date").lines()) == [r"a\x1b[2J\nup to date"]
