"""The subgroup, flow and compact tables, which both a study and `score` write."""

from collections.abc import Iterator

from pulsetrace.reporting._paper.compact import compact_table
from pulsetrace.reporting._paper.flow import flow_table
from pulsetrace.reporting._paper.subgroups import subgroup_tables
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.tabulation.table import Table


def paper_tables(benchmark: Benchmark) -> Iterator[Table]:
    """Yield the subgroup, flow and compact tables.

    A study that an earlier release ran has no set descriptions and gets none of them, so `verify` does not expect them.
    """
    if benchmark._described:
        yield from subgroup_tables(benchmark)
        yield flow_table(benchmark)
        yield compact_table(benchmark)
