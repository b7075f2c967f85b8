"""Validate params.yaml, fingerprint the code behind each stage, and clear away outputs that no stage makes now."""

from pathlib import Path

from pulsetrace.graph import load_graph
from pulsetrace.settings import read_params
from pulsetrace.stage import run_stage
from pulsetrace.study._check.departures import warn_of_unused_preparation
from pulsetrace.study._check.leftovers import clear_leftovers
from pulsetrace.study.planning import write_plan
from pulsetrace.study.validation import validate


def main() -> None:
    params, root = validate(read_params()), Path()
    warn_of_unused_preparation(params)
    write_plan(params, root)
    clear_leftovers(root, load_graph(root))


if __name__ == "__main__":
    run_stage(main)
