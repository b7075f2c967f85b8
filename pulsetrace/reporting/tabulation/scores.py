"""BayesBeat's Tables 3, 4 and 5, and DeepBeat's Table 2: one row for each model and condition."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from pulsetrace.evaluation.bootstrap import evaluate_seeds
from pulsetrace.evaluation.conditions import Condition, conditions
from pulsetrace.evaluation.metrics import METRICS, unsupported
from pulsetrace.reporting.results import SPLIT_ROLES, Results
from pulsetrace.reporting.tabulation.formats import rounded
from pulsetrace.reporting.tabulation.papers import Paper, paper_table
from pulsetrace.reporting.tabulation.table import PERCENT, SCORE, Column, Record, Table, lines, scored_values, spreads
from pulsetrace.study.sections.tables import TableSettings

NAMES = (Column("label", "Model"), Column("condition_title", "Windows"))
COVERAGE = Column("coverage", "Coverage (%)", PERCENT)
BAYESBEAT_COLUMNS = (
    Column("sensitivity", "Sensitivity", SCORE),
    Column("specificity", "Specificity", SCORE),
    Column("precision", "Precision", SCORE),
    Column("f1", "F1", SCORE),
    Column("auc", "AUC", SCORE),
    Column("mcc", "MCC", SCORE),
    COVERAGE,
)
DEEPBEAT_COLUMNS = (
    Column("precision", "Precision", SCORE),
    Column("sensitivity", "Recall", SCORE),
    Column("f1", "F1", SCORE),
    Column("auprc", "auPRC", SCORE),
    COVERAGE,
)
#: A cohort with this name gets the table `table5_cohort_even`, because `table5_even` is the table of a subset.
RESERVED_NAME = "even"


@dataclass(frozen=True)
class Case:
    """One row to be scored: a model's predictions on a set, under a condition that selects windows."""

    model: str
    set: str
    table: pd.DataFrame
    condition: Condition
    #: The same row from each further seed of the model.
    others: Sequence["Case"] = ()

    def scores(self, settings: TableSettings, *, auprc: bool = False) -> dict[str, float]:
        runs = [(case.table, case.condition.kept) for case in (self, *self.others)]
        return evaluate_seeds(runs, settings.resamples, settings.seed, auprc=auprc, method=settings.interval_method)


def model_cases(
    results: Results, model: str, name: str, thresholds: Sequence[float] = (), subjects: Collection[str] | None = None
) -> list[Case]:
    """A case for each condition of a model on a set, or on some of its `subjects`."""
    tables = [table if subjects is None else _of(table, subjects) for table in results.tables(model, name)]
    seeds = [[Case(model, name, table, one) for one in conditions(table, thresholds)] for table in tables]
    return [replace(first, others=others) for first, *others in zip(*seeds, strict=True)]


def _cases(
    results: Results, name: str, thresholds: Sequence[float], subjects: Collection[str] | None = None
) -> list[Case]:
    return [case for model in results.on(name) for case in model_cases(results, model, name, thresholds, subjects)]


def _of(table: pd.DataFrame, subjects: Collection[str]) -> pd.DataFrame:
    return table[table["subject"].isin(subjects)]


def even_half(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the subjects whose names end in an even digit.

    This is kept for users' programs. The tables use a cohort's own `subsets` instead.
    """
    return _of(table, [name for name in table["subject"].unique() if name.endswith(tuple("02468"))])


def record_of(results: Results, case: Case, scores: Record, keys: Sequence[str]) -> Record:
    """Return a case's CSV row: the scores `keys`, their intervals, the counts and where the row came from."""
    counts = [key for key in ("subjects", "windows", "all_windows", "tp", "fp", "tn", "fn") if key in scores]
    values = scored_values(scores, keys) | {key: scores[key] for key in counts}
    origin = results.origin(case.model, case.set)
    return {"model": case.model, "condition": case.condition.name} | values | origin | spreads(scores, keys)


def one_class_note(labels: pd.DataFrame) -> list[str]:
    """Return a one-sentence note if the set has only one class, and otherwise an empty list."""
    if labels["rhythm"].nunique() > 1:
        return []
    which = "Every" if labels["rhythm"].any() else "No"
    return [f"{which} window here is AF, so the scores that need both classes are left out."]


def case_table(
    results: Results,
    name: str,
    title: str,
    rows: Sequence[tuple[Case, Record]],
    columns: Sequence[Column],
    notes: Sequence[str],
    paper: Paper | None,
) -> Table:
    """A table of scored cases, whose `columns` also go to metrics.json."""
    keys = [column.key for column in columns]
    metrics: dict[str, dict[str, Record]] = {}
    labelled = []
    for case, scores in rows:
        # DVC would read a dot in a key as a level of nesting.
        condition = case.condition.name.replace(".", "_")
        metrics.setdefault(case.model, {})[condition] = {key: rounded(scores[key]) for key in keys}
        names = {"label": results.label(case.model), "condition_title": case.condition.title}
        labelled.append((f"{case.model} {case.condition.name}", {**scores, **names}))
    # A score is not shown if no set of the table can support it.
    labels = {case.set: case.table for case, _ in rows}
    lacking = [unsupported(table["rhythm"].to_numpy()) for table in labels.values()]
    hidden = set.intersection(*lacking) if lacking else set()
    shown = [*NAMES, *(column for column in columns if column.key not in hidden)]
    filtered = {f"{case.model} {case.condition.name}" for case, _ in rows if "all" in metrics[case.model]}
    filtered -= {f"{model} all" for model in metrics}
    averaged = any(case.others for case, _ in rows)
    return Table(
        name,
        title,
        records=[record_of(results, case, scores, keys) for case, scores in rows],
        columns=shown,
        lines=lines(shown, labelled, paper, filtered=filtered),
        notes=[
            *notes,
            *(one_class_note(rows[0][0].table) if hidden else []),
            *results.model_notes(list(metrics), averaged=averaged),
        ],
        models=list(metrics),
        sets=list(labels),
        paper=paper,
        metrics=metrics,
        leading=["model", "condition", *keys],
    )


def score_tables(results: Results, settings: TableSettings) -> Iterator[Table]:
    def scored(
        name: str,
        title: str,
        cases: Sequence[Case],
        paper: str | None,
        data_notes: Sequence[str] = (),
        columns: Sequence[Column] = BAYESBEAT_COLUMNS,
    ) -> Table:
        auprc = any(column.key not in METRICS for column in columns)
        rows = [(case, case.scores(settings, auprc=auprc)) for case in cases]
        notes = [*(data_notes or results.data_notes(dict.fromkeys(case.set for case in cases))), settings.interval_note]
        if not cases:
            notes = ["No model of this study was scored on these subjects."]
        return case_table(results, name, title, rows, columns, notes, paper_table(paper) if paper else None)

    yield scored(
        "table3", "Table 3. Each set of the split, with no threshold", _split_cases(results, settings), "table3"
    )
    test = _cases(results, "test", settings.test_thresholds)
    yield scored("table4", "Table 4. AF detection on the test subjects", test, "table4")

    thresholds, taken = settings.external_thresholds, {f"table5_{RESERVED_NAME}"}
    if not results.externals:
        yield scored("table5", "Table 5. AF detection on the external cohort", [], None)
    for place, name in enumerate(results.externals):
        facts, stem = results.sets[name], f"table5_{name}" if place else "table5"
        while stem in taken:
            stem = stem.replace("table5_", "table5_cohort_", 1)
        first = f"Table 5. AF detection on the {results.role_name(name)} cohort"
        title = f"Table 5 on {facts['title']}" if place else first
        yield scored(stem, title, _cases(results, name, thresholds), None if place else "table5")
        taken.add(stem)
        for key, subset in facts.get("subsets", {}).items():
            if some := set(subset["subjects"]) & set(facts["subjects"]):
                size = f"{len(some):,} subjects, {len(_of(results.labels(name), some)):,} windows"
                notes = [f"Data: {results.set_name(name)}, {subset['title']} only; {size}.", subset["note"]]
                notes += results.caveats([name])
                cases = _cases(results, name, thresholds, some)
                yield scored(f"{stem}_{key}", f"Table 5 on {subset['title']}", cases, None, notes)
                taken.add(f"{stem}_{key}")

    if test and results.scope.shows_paper_of("deepbeat", results.models):
        title = "DeepBeat's Table 2. Ablations and the other models on the test subjects"
        yield scored("deepbeat_table2", title, _cases(results, "test", ()), "deepbeat_table2", columns=DEEPBEAT_COLUMNS)


def _split_cases(results: Results, settings: TableSettings) -> list[Case]:
    """Return the rows of Table 3, for the main model and any other that predicted its training windows."""
    cases = []
    for model in dict.fromkeys([settings.main_model, *results.on("train")]):
        for name in (name for name in SPLIT_ROLES if name in results.predictions[model].sets):
            whole = model_cases(results, model, name)[0]
            cases.append(replace(whole, condition=Condition(name, name, whole.condition.kept)))
    return cases
