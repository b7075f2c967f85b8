"""Tables of AF episode detection, on the long test recordings and on cohorts with continuous recordings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from pulsetrace.evaluation.bootstrap import mean_counts, subject_weights, summarise
from pulsetrace.evaluation.episodes.scores import LENGTHS_S, episode_scores, subject_counts
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import rounded
from pulsetrace.reporting.tabulation.table import (
    COUNT,
    MODEL,
    PERCENT,
    Column,
    Record,
    Table,
    lines,
    scored_values,
    spreads,
)
from pulsetrace.study.sections.tables import TableSettings

LONG_TEST = "test_long"
SCORES = (
    Column("episodes_found", "Found (%)", PERCENT),
    Column("found_5min", "Found, 5 min or more (%)", PERCENT),
    Column("found_2min", "Found, about 2 min (%)", PERCENT),
    Column("false_episodes_per_day", "False episodes a day", PERCENT),
    Column("false_time", "Non-AF time in episodes (%)", PERCENT),
    Column("recordings_decided", "Recordings decided (%)", PERCENT),
    Column("burden_error", "Burden error (points)", PERCENT),
    Column("window_burden_error", "Burden error, by windows", PERCENT),
)
#: The CSV's scores. A new one goes last, so that the other scores keep their places.
KEYS = (
    *("found_5min_decided", "found_2min_decided", "false_episodes_per_day", "false_time", "burden_error"),
    *("window_burden_error", "episodes_found", "found_5min", "found_2min", "recordings_decided"),
)
SIZES = (
    *("episodes_5min_decided", "episodes_2min_decided", "false_episodes", "non_af_hours", "recordings", "subjects"),
    *("episodes", "episodes_5min", "episodes_2min"),
)
BY_LENGTH = (
    Column("length_title", "Length"),
    Column("episodes", "Episodes", COUNT),
    Column("found", "Found (%)", PERCENT),
    Column("episodes_decided", "Mostly decided", COUNT),
    Column("found_decided", "Found of those (%)", PERCENT),
)
LENGTH_TITLES = {"1min": "under 1.5 min", "2min": "1.5 to 3 min", "4min": "3 to 5 min", "5min": "5 min or more"}
FOUND_NOTE = "A labelled episode is found if a confirmed episode holds one of its windows as AF."
DECIDED_NOTE = "It is mostly decided if the model decided more than half of its time."
SCORES_NOTE = (
    "The shares found are of all labelled episodes, and about 2 min means 1.5 to 3 min. A false episode holds no "
    "window labelled AF, and a day is 24 h labelled non-AF, decided or not. The burden error is the mean distance "
    "between a recording's labelled burden and its burden in confirmed episodes, or in all AF windows. It is of the "
    "decided recordings, which are those with any decided window."
)


#: A model, a set, the values for the CSV, and all the scores.
Row = tuple[str, str, Record, Record]


def episode_tables(results: Results, settings: TableSettings) -> Iterator[Table]:
    sets = [name for name in (LONG_TEST, *results._main_sets) if name in results.sets]
    scored = {
        (model, name): _scores(results, model, name, settings)
        for name in sets
        if results.sets[name].get("continuous", True)
        for model in results.on(name)
    }
    if scored:
        yield _summary(results, settings, scored)
    if rows := _rows_by_length(scored):
        title = "Episodes found, by their length"
        yield _table(results, settings, "episodes_by_length", title, rows, BY_LENGTH, f"{FOUND_NOTE} {DECIDED_NOTE}")


def _scores(results: Results, model: str, name: str, settings: TableSettings) -> Record:
    """One model's scores on one set with their intervals, and the counts behind them, as means over its seeds."""
    threshold, rule = results.abstention_threshold(model, settings.abstention_threshold), results.rule(model)
    runs = [subject_counts(table, threshold, rule.settings) for table in results.tables(model, name)]
    first = runs[0]
    weights = subject_weights(len(first), settings.resamples, settings.seed)
    whole = [*(key for key in first if key.startswith("episodes")), "false_episodes", "recordings"]
    return (
        summarise([episode_scores(counts, weights) for counts in runs], len(first), settings.interval_method)
        | mean_counts([{key: int(counts[key].sum()) for key in whole} for counts in runs])
        | {"non_af_hours": 24 * float(first["non_af_days"].sum()), "subjects": len(first)}
    )


def _summary(results: Results, settings: TableSettings, scored: Mapping[tuple[str, str], Record]) -> Table:
    rows: list[Row] = []
    metrics: dict[str, dict[str, Record]] = {}
    for (model, name), scores in scored.items():
        rows.append((model, name, scored_values(scores, KEYS) | {key: scores[key] for key in SIZES}, scores))
        metrics.setdefault(model, {})[name] = {key: rounded(scores[key]) for key in KEYS}
    title = "Episodes found, false episodes and the error in burden"
    table = _table(results, settings, "episodes", title, rows, SCORES, f"{FOUND_NOTE} {SCORES_NOTE}")
    return replace(table, metrics=metrics)


def _rows_by_length(scored: Mapping[tuple[str, str], Record]) -> list[Row]:
    rows: list[Row] = []
    for (model, name), scores in scored.items():
        for length in (length for length in LENGTHS_S if scores[f"episodes_{length}"]):
            own = {key.replace(f"_{length}", ""): value for key, value in scores.items() if f"_{length}" in key}
            values = {"length": length} | scored_values(own, [column.key for column in BY_LENGTH[1:]])
            rows.append((model, name, values, own | {"length_title": LENGTH_TITLES[length]}))
    return rows


def _table(
    results: Results,
    settings: TableSettings,
    name: str,
    title: str,
    rows: Sequence[Row],
    shown: Sequence[Column],
    meaning: str,
) -> Table:
    columns, records, body = [MODEL, *shown], [], []
    for model, one, values, scores in rows:
        spread = spreads(scores, list(values))
        records.append({"model": model, "cohort": one, **values} | results.origin(model, one) | spread)
        key = f"{model} {one} {values.get('length', '')}".strip()
        body += lines(columns, [(key, {**scores, "label": results.label(model)})], group=results.set_name(one))
    models, sets = list(dict.fromkeys(row[0] for row in rows)), list(dict.fromkeys(row[1] for row in rows))
    notes = [
        *results.data_notes(sets),
        meaning,
        _settings_note(results, models),
        settings.interval_note,
        *results.model_notes(models, averaged=True),
    ]
    return Table(name, title, records, columns, body, notes, models, sets, inputs=results.episode_inputs)


def _settings_note(results: Results, models: Sequence[str]) -> str:
    unfitted = [results.models[model]["title"] for model in models if results.rule(model).fitted_on is None]
    if len(unfitted) == len(models):
        return "Episodes are confirmed with the default settings, since none were fitted on long validation recordings."
    but = f", except for these, which have the defaults: {'; '.join(unfitted)}" if unfitted else ""
    return f"Each model's episode settings were fitted on long validation recordings{but}."
