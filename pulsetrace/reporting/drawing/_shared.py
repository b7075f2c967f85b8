"""The figures that a study and `score` both draw, and that a paper would print."""

from collections.abc import Collection, Iterator

from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.drawing._flow import flow_plot
from pulsetrace.reporting.drawing._forest import forest_plot
from pulsetrace.reporting.drawing.benchmark import benchmark_plot, rhythm_plots
from pulsetrace.reporting.drawing.comparisons import _curve_plots
from pulsetrace.reporting.drawing.style import Plot
from pulsetrace.reporting.drawing.thresholds import threshold_plots


def shared_plots(
    benchmark: Benchmark, main_model: str, threshold: float, others: Collection[str] | None = None
) -> Iterator[Plot]:
    """Yield the figures that both a study and `score` draw.

    `threshold` is the uncertainty threshold to mark. If `others` is given, only those models and the main one get a
    threshold-coverage plot.
    """
    results, described = benchmark.results, benchmark._described
    yield benchmark_plot(benchmark)
    yield from rhythm_plots(benchmark)
    grouped = [name for name, one in described.items() if any(one.groupings.values())]
    for stem, plot, sets in (("subgroups", forest_plot, grouped), ("flow", flow_plot, list(described))):
        for place, name in enumerate(sets):
            yield plot(benchmark, name, f"{stem}_{name}" if place else stem)
    yield from _curve_plots(results)
    yield from threshold_plots(results, main_model, threshold, others)
