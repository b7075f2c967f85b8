"""The benchmark table and its companions: paired comparisons, scores by subject and by rhythm, and fine-tuning."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from pulsetrace.reporting.benchmark import AT_2_NOTE, RHYTHM_VIEWS, Benchmark, rhythm_name, significant_sign
from pulsetrace.reporting.tabulation.formats import rounded
from pulsetrace.reporting.tabulation.table import (
    MODEL,
    PERCENT,
    SCORE,
    Column,
    Line,
    Record,
    Table,
    lines,
    scored_values,
    spreads,
    undefined,
)

AUC, F1 = Column("auc", "AUC", SCORE), Column("f1", "F1", SCORE)
TRUE_AF, FALSE_AF = Column("true_af", "True AF (%)", PERCENT), Column("false_af", "False AF (%)", PERCENT)
TRUE_AF_AT_2, DECIDED = Column("true_af_at_2", "True AF at 2% (%)", PERCENT), Column("decided", "Decided (%)", PERCENT)
EPISODES_FOUND = Column("episodes_found", "Episodes found (%)", PERCENT)
FALSE_EPISODES = Column("false_episodes_per_day", "False episodes a day", ".1f")
COMPARED = (AUC, F1, TRUE_AF_AT_2, TRUE_AF, FALSE_AF, DECIDED, EPISODES_FOUND, FALSE_EPISODES)
SHOWN = (*COMPARED, Column("false_runs_per_day", "False runs a day", ".1f"))
#: The CSV's scores. A new one goes last, so that the other scores keep their places.
KEYS = (
    *("auc", "f1", "false_af", "decided", "false_episodes_per_day", "true_af", "false_runs_per_day"),
    *("sensitivity", "specificity", "true_af_at_2", "episodes_found"),
)
SUBJECT_COLUMNS = (
    Column("auc_all", "AUC", SCORE),
    Column("sensitivity_all", "Sensitivity", SCORE),
    Column("specificity_all", "Specificity", SCORE),
    Column("subjects_decided", "Subjects decided (%)", PERCENT),
    Column("burden_error", "Burden error (points)", PERCENT),
    Column("burden_bias", "Burden bias (points)", "+.1f"),
)
SUBJECT_KEYS = (
    *("auc", "sensitivity", "specificity", "burden_error", "burden_bias", "subjects_decided"),
    *("auc_all", "sensitivity_all", "specificity_all"),
)
MEANINGS = (
    "For AUC and F1 a model must answer on every window. For true AF, false AF and episodes it may abstain: decided is "
    "the share of all windows on which it does not, and true AF and false AF are the shares of all AF and of all "
    "non-AF windows that it then calls AF. Abstaining lowers both, so read them together.",
    AT_2_NOTE,
    "Episodes found are of all labelled episodes. A false episode is one that the screening rule confirms where there "
    "is no AF. A false run is any run of AF calls there, however short. These need windows that follow each other.",
)
STARS = (
    "A star marks a difference that is clear at the 5% level after Holm's correction for the comparisons of that "
    "score on that cohort. The intervals are not corrected, so one can leave out 0 and have no star."
)
#: The scores of each model on each set, by set and then by model.
Grid = Mapping[str, Mapping[str, Record]]


def benchmark_tables(benchmark: Benchmark) -> Iterator[Table]:
    results = benchmark.results
    yield _benchmark(benchmark)
    sets = results.with_role("external", "test")
    yield comparisons_table(benchmark, benchmark.settings.main_model)
    yield _subjects(benchmark, sets)
    yield from (_rhythms(benchmark, name) for name in sets if benchmark.rhythms(name))
    yield from _epistemic(benchmark, sets)
    yield from (_tuning(benchmark, name) for name in results.with_role("held_out"))


def _grid_table(
    benchmark: Benchmark,
    name: str,
    title: str,
    grid: Grid,
    columns: Sequence[Column],
    notes: Sequence[str],
    keys: Sequence[str] = (),
) -> Table:
    """Build a table with a heading for each set, and a row for each model under it.

    `keys` are the scores to write to the CSV, by default those of `columns`.
    """
    results, keys = benchmark.results, keys or [column.key for column in columns]
    rows = [(model, one, scores) for one, models in grid.items() for model, scores in models.items()]
    shown = [MODEL, *(column for column in columns if not all(undefined(scores[column.key]) for *_, scores in rows))]
    records, body = [], []
    metrics: dict[str, dict[str, Record]] = {}
    for model, one, scores in rows:
        sizes = {"subjects": len(results.sets[one]["subjects"]), "windows": results.sets[one]["windows"]}
        values = scored_values(scores, keys) | sizes | {"seeds": len(results.seeds(model))}
        records.append({"model": model, "cohort": one} | values | results.origin(model, one) | spreads(scores, keys))
        body += lines(
            shown, [(f"{model} {one}", {**scores, "label": results.label(model)})], group=results.set_name(one)
        )
        metrics.setdefault(model, {})[one] = {key: rounded(scores[key]) for key in keys}
    models = [model for model in results.models if model in metrics]
    notes = _notes(benchmark, models, list(grid), notes)
    return Table(
        name,
        title,
        records,
        shown,
        body,
        notes,
        models,
        list(grid),
        metrics=metrics,
        leading=["model", "cohort", *keys],
    )


def _notes(benchmark: Benchmark, models: Sequence[str], sets: Sequence[str], own: Sequence[str]) -> list[str]:
    results, settings = benchmark.results, benchmark.settings
    with_own_settings = [model for model in models if not any(model in results.starts(name) for name in sets)]
    return [
        *results.data_notes(sets),
        *own,
        results.abstention_note(with_own_settings, sets, settings.abstention_threshold),
        settings.interval_note,
        *results.model_notes(models, averaged=True),
    ]


def _benchmark(benchmark: Benchmark) -> Table:
    results = benchmark.results
    grid = {name: {model: benchmark.scores(model, name) for model in results.on(name)} for name in results._main_sets}
    title = f"Benchmark. Every model on each {results.cohort_noun}"
    table = _grid_table(benchmark, "benchmark", title, grid, SHOWN, MEANINGS, KEYS)
    return replace(table, inputs=benchmark.inputs)


def _signed(column: Column, suffix: str = "") -> Column:
    return Column(column.key + suffix, column.heading.replace("(%)", "(points)"), f"+{column.style}")


def _starred(line: Line, columns: Sequence[Column], difference: Record) -> Line:
    """Add a star to each statistically significant difference in the line."""
    marks = ["*" if column.style and significant_sign(difference, column.key) else "" for column in columns]
    return replace(line, cells=[[value + mark, ends] for (value, ends), mark in zip(line.cells, marks, strict=True)])


def _renamed(difference: Record, keys: Sequence[str], suffix: str) -> Record:
    """The CSV's columns for a difference: each score with `suffix`, then its interval and its p-values."""
    ends = ("", "_low", "_high", "_p", "_p_holm")
    return {key + suffix + end: difference.get(key + end) for key in keys for end in ends}


def comparisons_table(benchmark: Benchmark, main: str) -> Table:
    """Build the table of paired differences: each other model's scores minus those of `main`."""
    results = benchmark.results
    keys = [key for key in KEYS if key in (column.key for column in COMPARED)]
    grid = {
        name: {model: _renamed(found, keys, "_difference") for model, found in benchmark.against(main, name).items()}
        for name in results.with_role("external", "test")
        if main in results.on(name)
    }
    notes = [
        f"Each cell is the model's benchmark score minus that of {results.label(main)}, with both scored on the same "
        "resamples.",
        STARS,
        AT_2_NOTE,
    ]
    title = f"Comparisons. Each model minus {results.label(main)}"
    columns = [_signed(column, "_difference") for column in COMPARED]
    table = _grid_table(benchmark, "comparisons", title, grid, columns, notes, [f"{key}_difference" for key in keys])
    records = [{**record, "reference": main, **grid[record["cohort"]][record["model"]]} for record in table.records]
    models = [model for model in results.models if model == main or model in table.models]
    return replace(
        table,
        records=records,
        lines=[_starred(line, table.columns, record) for line, record in zip(table.lines, records, strict=True)],
        notes=_notes(benchmark, models, table.sets, notes),
        models=models,
        inputs=benchmark.inputs,
        metrics={},
        leading=["model", "cohort", "reference", *table.leading[2:]],
    )


def _subjects(benchmark: Benchmark, sets: Sequence[str]) -> Table:
    results = benchmark.results
    grid = {name: {model: benchmark.by_subject(model, name) for model in results.on(name)} for name in sets}
    notes = [
        "A subject has AF if any of their windows is AF. The estimated burden is the share of AF among the windows "
        f"that a model decides, and from {100 * benchmark.settings.subject_af_burden:g}% the subject is called AF. "
        "The AUC ranks subjects by that estimate.",
        "AUC, sensitivity and specificity are of all subjects. One with no decided window is neither found nor "
        "cleared, and ties with everyone in the AUC. The burden is of the decided subjects only.",
        "The error is the mean distance between the estimated and the labelled burden, in percentage points. The bias "
        "is their mean difference, and is positive where a model finds too much AF.",
    ]
    notes += [
        f"The windows of {results.sets[name]['title']} are a sample, so its burdens are those of the sample."
        for name in sets
        if not results.sets[name].get("continuous", True)
    ]
    title = "Subjects. Each person judged as a whole"
    return _grid_table(benchmark, "subjects", title, grid, SUBJECT_COLUMNS, notes, SUBJECT_KEYS)


def _rhythms(benchmark: Benchmark, name: str) -> Table:
    results, keys = benchmark.results, (*RHYTHM_VIEWS, "abstained")
    models, records, body = results.on(name), [], []
    for model in models:
        found = benchmark.by_rhythm(model, name)
        for rhythm, scores in found.items():
            values = scored_values(scores, keys) | {key: scores[key] for key in ("subjects", "windows")}
            names = {"model": model, "cohort": name, "rhythm": rhythm}
            records.append(names | values | results.origin(model, name) | spreads(scores, keys))
        abstains = any(scores["abstained"] for scores in found.values())
        for place, (key, view) in enumerate(list(RHYTHM_VIEWS.items())[: 1 + abstains]):
            cells = [Column(key, "", PERCENT).cell(scores) for scores in found.values()]
            body.append(Line(f"{model} {key}", [[results.label(model), ""], [view, ""], *cells], filtered=place > 0))
    sizes = benchmark.by_rhythm(models[0], name)
    headings = {rhythm: rhythm_name(rhythm)[:1].upper() + rhythm_name(rhythm)[1:] for rhythm in sizes}
    columns = [MODEL, Column("view", "The model")]
    columns += [Column(f"rhythm {rhythm}", heading, PERCENT) for rhythm, heading in headings.items()]
    counts = "; ".join(f"{rhythm_name(key)} {size['windows']:,} ({size['subjects']:,})" for key, size in sizes.items())
    own = [
        "Each cell is the percentage of that rhythm's windows that the model calls AF. In a model's second row, "
        "a window that it abstains on is not called AF, and still counts in the total.",
        f"Windows (subjects): {counts}.",
    ]
    title = f"Rhythms. Called AF (%) on {results.set_name(name)}"
    return Table(
        f"rhythms_{name}", title, records, columns, body, _notes(benchmark, models, [name], own), models, [name]
    )


def _epistemic(benchmark: Benchmark, sets: Sequence[str]) -> Iterator[Table]:
    results = benchmark.results
    having = {name: [m for m in results.on(name, "epistemic") if m in results.on(name, "uncertainty")] for name in sets}
    grid = {name: {m: benchmark.epistemic(m, name) for m in models} for name, models in having.items() if models}
    note = (
        "The epistemic share is the part of the predictive variance that comes from disagreement between a model's "
        "draws or heads, over all windows. Near 0, the model acts as one fixed network."
    )
    if grid:
        columns = [Column("epistemic_share", "Epistemic share (%)", ".2f")]
        yield _grid_table(benchmark, "epistemic", "Epistemic share. How Bayesian each model is", grid, columns, [note])


def _tuning(benchmark: Benchmark, name: str) -> Table:
    """Build the fine-tuning table, with each fine-tuned model below its starting model, and then any others."""
    results, starts = benchmark.results, benchmark.results.starts(name)
    order = dict.fromkeys([*(one for model, start in starts.items() for one in (start, model)), *results.on(name)])
    grid = {name: {model: benchmark.scores(model, name) for model in order}}
    notes = [
        "These subjects were held out of the tuning, but are from the cohort that was tuned on. So this table does "
        "not show how a model does elsewhere, and is no part of the benchmark.",
        "A change is the tuned model's score minus that of the model it started from. Both are scored with the "
        "episode settings and the uncertainty threshold of the latter, so only their weights differ.",
        STARS,
        *MEANINGS,
    ]
    title = f"Tuning. Before and after, on {results.set_name(name)}"
    table = _grid_table(benchmark, f"tuning_{name.removesuffix('_test')}", title, grid, SHOWN, notes, KEYS)
    signed, records, body = [MODEL, *map(_signed, table.columns[1:])], [], []
    changes = benchmark.differences(starts, name)
    for model, record, line in zip(order, table.records, table.lines, strict=True):
        body.append(replace(line, group=""))
        if change := changes.get(model, {}):
            label = f"Change from {results.label(starts[model])}"
            body.append(_starred(lines(signed, [(f"{model} change", change | {"label": label})])[0], signed, change))
        records.append({**record, "started_from": starts.get(model), **_renamed(change, KEYS, "_change")})
    return replace(table, records=records, lines=body, inputs=benchmark.inputs)
