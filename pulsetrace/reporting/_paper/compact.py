"""The main scores of a few models, in a table that fits one column of a journal."""

from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.tabulation.benchmark import AUC, DECIDED, FALSE_AF, TRUE_AF, _grid_table
from pulsetrace.reporting.tabulation.latex import _ColumnTable
from pulsetrace.reporting.tabulation.table import Table

#: These limits leave room on the page for the table's notes.
MOST_MODELS, MOST_ROWS = 6, 12


def compact_table(benchmark: Benchmark) -> Table:
    """Return the table of the main models, and of as many others as fit, in order of mean AUC."""
    results, sets = benchmark.results, list(benchmark._described)
    everyone = benchmark._ranked(results._main_sets)
    everyone += [it for it in results.models if it not in everyone and any(it in results.on(name) for name in sets)]
    main = [model for model in benchmark._main_models if model in everyone]
    room = max(len(main) + 1, min(MOST_MODELS, MOST_ROWS // len(sets)))
    models = list(dict.fromkeys([*main, *everyone]))[:room]
    grid = {name: {it: benchmark.scores(it, name) for it in models if it in results.on(name)} for name in sets}
    grid = {name: scores for name, scores in grid.items() if scores}
    whole = _grid_table(benchmark, "compact", "", grid, (AUC, TRUE_AF, FALSE_AF, DECIDED), ())
    chosen = (
        f"Beside {'; '.join(map(results.label, main))} stand the models with the highest mean AUC, of "
        f"{len(everyone)} in all."
    )
    notes = [
        *results.data_notes(grid, brief=True),
        "True AF and false AF are the shares of AF and of non-AF windows called AF, and decided is the share on which "
        "a model does not abstain. The AUC is of all windows. Ranges are 95% intervals over subjects.",
        *([chosen] if everyone[room:] else []),
        *results.model_notes(models, brief=True, averaged=True),
        *(
            ["After ± is the standard deviation over seeds."]
            if any(results.seeds(model)[1:] for model in models)
            else []
        ),
    ]
    title = "AF detection in windows of 25 s"
    return _ColumnTable("compact", title, whole.records, whole.columns, whole.lines, notes, whole.models, whole.sets)
