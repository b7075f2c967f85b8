"""Validate params.yaml, fingerprint the code behind each stage, and clear away outputs that no stage makes now."""

from pathlib import Path

from pulsetrace.graph import load_graph
from pulsetrace.reporting._cohorts.describing import check_subgroups
from pulsetrace.settings import read_params
from pulsetrace.stage import run_stage
from pulsetrace.study._check.departures import warn_of_unused_preparation
from pulsetrace.study._check.leftovers import clear_leftovers
from pulsetrace.study._check.pushing import mark_restricted_outputs
from pulsetrace.study._check.watched_metric import check_watched_metric
from pulsetrace.study.planning import write_plan
from pulsetrace.study.validation import validate


def main() -> None:
    params, root = validate(read_params()), Path()
    check_subgroups(params.tables.subgroups, params.cohorts.own)
    warn_of_unused_preparation(params)
    write_plan(params, root)
    graph = load_graph(root)
    check_watched_metric(params, graph)
    mark_restricted_outputs(params, root, graph)
    clear_leftovers(root, graph)


if __name__ == "__main__":
    run_stage(main)
