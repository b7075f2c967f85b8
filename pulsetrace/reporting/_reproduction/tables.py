"""Build the tables `paper_table3` to `paper_table5` and `reproduction` from the study's full Tables 3 to 5."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pulsetrace.reporting._reproduction.rows import NOT_RUN, PAPER_TABLES, Row, paper_rows
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.scores import BAYESBEAT_COLUMNS, COVERAGE
from pulsetrace.reporting.tabulation.table import Column, Line, Record, Table, number, undefined
from pulsetrace.study.sections.tables import TableSettings

WITHIN, OUTSIDE, NOT_COMPARABLE = "within", "outside", "not_comparable"
LEADING = ("table", "model", "condition", "metric", "paper", "ours", "difference", "verdict", "reason")
MEANING = (
    "The paper is Das et al. 2022, and a difference is our value minus the printed one. The verdict says whether the "
    "printed value lies within or outside our interval, and is given only where the data and the settings are the "
    "paper's."
)
NO_SEEDS = (
    "The interval leaves out the luck of training. To see that spread, train with several seeds, such as "
    "`seeds: [0, 1, 2]`."
)


def reproduction_tables(results: Results, settings: TableSettings, full: Sequence[Table]) -> Iterator[Table]:
    """Yield the three tables with only the paper's rows, and then the comparison with its printed values.

    `full` must include the study's Tables 3 to 5. Any other table in it is ignored.
    """
    every_row = []
    for table in (table for table in full if table.name in PAPER_TABLES):
        rows = paper_rows(results, table, settings.main_model)
        every_row += rows
        yield _paper_table(results, settings, table, [row for row in rows if row.record])
    yield _reproduction(results, settings, every_row)


def _made_from(rows: Sequence[Row]) -> tuple[list[str], list[str]]:
    """Return the models and the sets that the rows use."""
    return list(dict.fromkeys(row.model for row in rows)), list(dict.fromkeys(row.set for row in rows))


def _source_notes(results: Results, settings: TableSettings, rows: Sequence[Row]) -> list[str]:
    models, sets = _made_from(rows)
    if not models:
        return ["None of the paper's rows was run."]
    return [*results.data_notes(sets), settings.interval_note, *results.model_notes(models, averaged=True)]


def _paper_table(results: Results, settings: TableSettings, full: Table, rows: Sequence[Row]) -> Table:
    records = [row.record for row in rows if row.record]
    best = _best_columns(full.columns, records)
    body = [replace(row.line, filtered=False, bold=bold) for row, bold in zip(rows, best, strict=True) if row.line]
    notes = _source_notes(results, settings, rows)
    if any(best):
        notes.insert(0, "The highest value of each score is in bold, whether or not it is clearly above the others.")
    title = f"{full.title}, in the rows of Das et al. 2022"
    return Table(
        f"paper_{full.name}", title, records, full.columns, body, notes, *_made_from(rows), leading=full.leading
    )


def _best_columns(columns: Sequence[Column], records: Sequence[Record]) -> list[tuple[int, ...]]:
    """For each record, return the positions of the score columns in which it is highest after rounding."""
    best: list[list[int]] = [[] for _ in records]
    for position, column in enumerate(columns):
        if column.style and column != COVERAGE:
            texts = {place: number(record[column.key], column.style) for place, record in enumerate(records)}
            values = {place: float(text) for place, text in texts.items() if text}
            for place, value in values.items():
                if len(values) > 1 and value == max(values.values()):
                    best[place].append(position)
    return [tuple(positions) for positions in best]


def _judged(results: Results, row: Row, metric: str) -> Record:
    """Return the CSV row that compares one printed value with this study's."""
    record, printed, reasons = row.record or {}, float(row.printed[metric]), row.reasons
    ours, low, high = (record.get(metric + end, math.nan) for end in ("", "_low", "_high"))
    if metric == COVERAGE.key and undefined(low):  # a row without a filter keeps every window, and has no interval
        low = high = ours
    if not reasons and any(map(undefined, (ours, low, high))):
        reasons = ["Our value or its interval is undefined."]
    verdict = NOT_COMPARABLE if reasons else _verdict(printed, low, high, metric)
    return {
        "table": row.table,
        "model": row.model,
        "condition": row.condition,
        "metric": metric,
        "paper": printed,
        "ours": ours,
        "difference": ours - printed,
        "verdict": verdict,
        "reason": " ".join(reasons),
        "ours_low": record.get(f"{metric}_low"),
        "ours_high": record.get(f"{metric}_high"),
        "ours_sd": record.get(f"{metric}_sd"),
        "seeds": len(results.seeds(row.model)) if record else None,
        "subjects": len(results.sets[row.set]["subjects"]) if record else None,
        **(results.origin(row.model, row.set) if record else {}),
    }


def _verdict(printed: float, low: float, high: float, metric: str) -> str:
    """Say whether the printed value lies in the confidence interval, allowing for the paper's rounding.

    The paper gives scores to three decimals, and most coverages to one.
    """
    rounding = 0.05 if metric == COVERAGE.key else 0.0005
    return WITHIN if low - rounding <= printed <= high + rounding else OUTSIDE


def _reproduction(results: Results, settings: TableSettings, rows: Sequence[Row]) -> Table:
    records: list[Record] = []
    body = []
    for row in rows:
        judged = {metric: _judged(results, row, metric) for metric in row.printed}
        records += judged.values()
        body += _lines(row, judged)
    run = [row for row in rows if row.record]
    notes = [_tally(records), MEANING, *_strength_notes(results, run), *_reason_notes(results, rows)]
    notes += _source_notes(results, settings, run)
    title = "Reproduction. Each value of BayesBeat's Tables 3 to 5 beside ours"
    columns = [Column("source", "Value"), *BAYESBEAT_COLUMNS]
    return Table("reproduction", title, records, columns, body, notes, *_made_from(run), leading=LEADING)


def _table_name(row: Row) -> str:
    return row.table.replace("table", "Table ")


def _lines(row: Row, judged: dict[str, Record]) -> list[Line]:
    """Return the lines Paper, Ours, Difference and Verdict for a row, or none if it was not run."""
    if row.line is None or row.record is None:
        return []
    cells: dict[str, list[list[str]]] = {name: [[name, ""]] for name in ("Paper", "Ours", "Difference", "Verdict")}
    for column in BAYESBEAT_COLUMNS:
        if value := judged.get(column.key):
            cells["Paper"].append([f"{value['paper']:g}", ""])
            cells["Ours"].append(column.cell(row.record))
            cells["Difference"].append([number(value["difference"], f"+{column.style}"), ""])
            cells["Verdict"].append([value["verdict"].replace("_", " "), ""])
        else:
            for line in cells.values():
                line.append(["", ""])
    (label, _), (windows, _) = row.line.cells[:2]
    heading = f"{_table_name(row)}: {label}, {windows}"
    return [Line(f"{row.table} {row.line.key} {name.lower()}", line, group=heading) for name, line in cells.items()]


def _tally(records: Sequence[Record]) -> str:
    within, outside, others = (
        sum(record["verdict"] == verdict for record in records) for verdict in (WITHIN, OUTSIDE, NOT_COMPARABLE)
    )
    return (
        f"Of the {len(records)} printed values, {within} are within our interval, {outside} are outside it, and "
        f"{others} are not comparable."
    )


def _strength_notes(results: Results, run: Sequence[Row]) -> list[str]:
    models, sets = _made_from(run)
    if not models:
        return []
    fewest = min(len(results.sets[name]["subjects"]) for name in sets)
    notes = [
        f"Within is weak evidence. An interval over as few as {fewest:,} people is wide, so a rather different model "
        "could pass too: read the differences. By chance alone, about 1 value in 20 may lie outside."
    ]
    trained = [model for model in models if not results.models[model]["trained_on"].get("published")]
    return notes + ([NO_SEEDS] if any(len(results.seeds(model)) == 1 for model in trained) else [])


def _reason_notes(results: Results, rows: Sequence[Row]) -> list[str]:
    """Return one note for each reason why rows are not comparable, naming the tables that it applies to."""
    tables: dict[str, dict[str, None]] = defaultdict(dict)
    for row in rows:
        for reason in row.reasons:
            tables[reason][_table_name(row)] = None
    notes = [f"Not comparable in {', '.join(names)}. {reason}" for reason, names in tables.items() if reason != NOT_RUN]
    if absent := dict.fromkeys(f"{row.model} in {_table_name(row)}" for row in rows if row.reasons == [NOT_RUN]):
        notes.append(f"Not run, in whole or in part, and so listed only in the CSV: {', '.join(absent)}.")
    return notes
