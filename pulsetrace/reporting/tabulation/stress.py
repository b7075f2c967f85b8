"""Tables of the stress test by noise level: one with a row for each rhythm, and a summary with one for each model."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pulsetrace.evaluation.stress import AF, GROUPS, NO_PULSE, NON_AF, stress_decisions, stress_shares
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.table import MODEL, Column, Record, Table, lines
from pulsetrace.study.sections.tables import TableSettings

SET = "stress"
SHARES = ["called_af", "abstained", "af_without_abstaining"]


def _over_seeds(decisions: Sequence[pd.DataFrame], by: str) -> list[tuple[Record, Record]]:
    """Each cell's mean over the seeds, and its standard deviations if there are several."""
    shares = [stress_shares(table, by) for table in decisions]
    values = np.array([share[SHARES].to_numpy() for share in shares])
    mean = shares[0].assign(**dict(zip(SHARES, values.mean(axis=0).T, strict=True))).reset_index().to_dict("records")
    if len(shares) == 1:
        return [(row, {}) for row in mean]
    spread = pd.DataFrame(values.std(axis=0, ddof=1), columns=[f"{key}_sd" for key in SHARES])
    return list(zip(mean, spread.to_dict("records"), strict=True))


def _records(results: Results, decisions: dict[str, list[pd.DataFrame]], by: str) -> list[Record]:
    return [
        {"model": model, **row, **results.origin(model, SET), **spread}
        for model, tables in decisions.items()
        for row, spread in _over_seeds(tables, by)
    ]


def _pair(record: Record) -> str:
    # A rare false alarm must not read as none.
    return " / ".join("<1" if 0 < record[key] < 1 else f"{record[key]:.0f}" for key in ("called_af", "abstained"))


def _notes(results: Results, models: list[str], default: float | None) -> list[str]:
    return [
        *results.data_notes([SET]),
        "Each cell is the percentage of windows called AF / the percentage abstained on; the rest are called non-AF.",
        results.abstention_note(models, [SET], default),
        "The same simulator makes this test and any simulated training data, which favours models trained on it.",
        *results.model_notes(models, averaged=True),
    ]


def stress_tables(results: Results, settings: TableSettings) -> Iterator[Table]:
    models, default = results.on(SET), settings.abstention_threshold
    if not models:
        return
    decisions = {
        model: [
            stress_decisions(table, results.abstention_threshold(model, default))
            for table in results.tables(model, SET)
        ]
        for model in models
    }
    notes = _notes(results, models, default)
    levels = list(decisions[models[0]][0]["noise"].unique())

    records = _records(results, decisions, "group")
    rows: dict[str, dict[str, str]] = {model: {"label": results.label(model)} for model in models}
    for record in records:
        rows[record["model"]][f"{record['group']} {record['noise']}"] = _pair(record)
    headings = {AF: "AF, {}", NON_AF: "Non-AF, {}", NO_PULSE: "No pulse"}
    cells = [Column(f"{group} {level}", headings[group].format(level), "s") for group in GROUPS for level in levels]
    columns = [MODEL, *(column for column in cells if column.key in rows[models[0]])]
    title = "Stress test. Called AF / abstained (%), by noise level"
    yield Table("stress_summary", title, records, columns, lines(columns, list(rows.items())), notes, models, [SET])

    records, rows = _records(results, decisions, "rhythm"), {}
    for record in records:
        names = {"label": results.label(record["model"]), "rhythm": record["rhythm"].replace("_", " ")}
        rows.setdefault(f"{record['model']} {record['rhythm']}", names)[record["noise"]] = _pair(record)
    columns = [MODEL, Column("rhythm", "Rhythm"), *(Column(level, level.capitalize(), "s") for level in levels)]
    title = "Stress test. Called AF / abstained (%), by rhythm and noise level"
    yield Table("stress", title, records, columns, lines(columns, list(rows.items())), notes, models, [SET])
