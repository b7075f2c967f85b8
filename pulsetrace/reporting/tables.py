"""Every table, as a pure function of stored predictions, so that `pulsetrace verify` can recompute each cell."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pulsetrace.evaluation._methods import WIDENED_BOOTSTRAP
from pulsetrace.files import atomic_folder, write_text
from pulsetrace.reporting._cohorts.description import read_descriptions
from pulsetrace.reporting._paper.tables import paper_tables
from pulsetrace.reporting._reproduction.tables import reproduction_tables
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.paths import FORMAT_VERSION, METRICS, TABLES, TABLES_INDEX
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.summary import summary
from pulsetrace.reporting.tabulation._cross_validated import cross_validated_tables
from pulsetrace.reporting.tabulation.ambulatory import ambulatory_tables
from pulsetrace.reporting.tabulation.benchmark import benchmark_tables
from pulsetrace.reporting.tabulation.cohorts import distribution_tables, exclusions_table
from pulsetrace.reporting.tabulation.efficiency import efficiency_table
from pulsetrace.reporting.tabulation.episodes import episode_tables
from pulsetrace.reporting.tabulation.experiments import experiment_tables
from pulsetrace.reporting.tabulation.formats import shown, to_csv, to_latex, to_markdown
from pulsetrace.reporting.tabulation.mixed_rhythm import mixed_rhythm_table
from pulsetrace.reporting.tabulation.scores import score_tables
from pulsetrace.reporting.tabulation.stress import stress_tables
from pulsetrace.reporting.tabulation.table import Table
from pulsetrace.reporting.tabulation.thresholds import threshold_tables
from pulsetrace.study.sections.tables import TableSettings

__all__ = ["TableSettings", "render_tables", "write_tables"]


def _tables(benchmark: Benchmark) -> Iterator[Table]:
    results, settings = benchmark.results, benchmark.settings
    yield from cross_validated_tables(benchmark)
    yield from benchmark_tables(benchmark)
    yield from paper_tables(benchmark)
    yield from episode_tables(results, settings)
    yield from threshold_tables(results)
    yield from distribution_tables(results)
    scored = list(score_tables(results, settings))
    yield from scored
    yield from reproduction_tables(results, settings, scored)
    if results.scope.shows_paper_of("deepbeat", results.models):
        yield from ambulatory_tables(results, settings)
    if results.scope.shows_paper_of("resnext", results.models):
        yield mixed_rhythm_table(results, settings)
    yield from experiment_tables(results, settings)
    yield from stress_tables(results, settings)
    yield efficiency_table(results)
    yield exclusions_table(results)


def _json(content: Any) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def render_tables(root: Path, settings: TableSettings) -> dict[str, str]:
    """The text of each output of the `tables` stage, by its path relative to `root`."""
    results = Results(root, settings.specificity)
    results.require(settings.main_model, "tables.main_model")
    files: dict[str, str] = {}
    index, metrics = {}, {}
    benchmark = Benchmark(results, settings, read_descriptions(root))
    for table in _tables(benchmark):
        texts = {"csv": to_csv(table.records, table.leading), "md": to_markdown(table), "tex": to_latex(table)}
        own = {(TABLES / f"{table.name}.{suffix}").as_posix(): text for suffix, text in texts.items()}
        files |= own
        sets = results.sets_behind(table.models, table.sets)
        made_from = {"models": list(table.models), "sets": sets, "inputs": list(table.inputs)}
        index[table.name] = {"title": table.title, **made_from, "files": list(own), **shown(table)}
        if table.metrics:
            metrics[table.name] = table.metrics
    head = {
        "format_version": FORMAT_VERSION,
        "settings": settings.model_dump(mode="json", exclude=None if benchmark._described else {"subgroups"}),
        "summary": summary(benchmark),
    }
    if settings.interval_method != WIDENED_BOOTSTRAP:  # releases that used this method did not record it
        head["interval_method"] = settings.interval_method
    return files | {TABLES_INDEX.as_posix(): _json(head | {"tables": index}), METRICS.as_posix(): _json(metrics)}


def write_tables(root: Path, settings: TableSettings) -> None:
    files = render_tables(root, settings)
    metrics = files.pop(METRICS.as_posix())
    with atomic_folder(root / TABLES) as partial:
        for path, text in files.items():
            write_text(partial / Path(path).name, text)
    write_text(root / METRICS, metrics)
