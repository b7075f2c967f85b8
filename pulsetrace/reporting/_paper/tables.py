"""The tables that a study and `score` both make beside the benchmark."""

from collections.abc import Iterator

from pulsetrace.reporting._paper.compact import compact_table
from pulsetrace.reporting._paper.flow import flow_table
from pulsetrace.reporting._paper.subgroups import subgroup_tables
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.tabulation.table import Table


def paper_tables(benchmark: Benchmark) -> Iterator[Table]:
    """A study that an earlier release ran has no described sets, and so none of these for `verify` to miss."""
    if benchmark._described:
        yield from subgroup_tables(benchmark)
        yield flow_table(benchmark)
        yield compact_table(benchmark)
