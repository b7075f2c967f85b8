"""Format a comparison of revisions as text, CSV or LaTeX."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, zip_longest
from typing import Any

from pulsetrace._words import abridged, counted
from pulsetrace.audit._comparing.rows import Comparison, Row
from pulsetrace.audit.trees import _device_text
from pulsetrace.evaluation._methods import EFFECTIVE_SIZE, NOTES
from pulsetrace.evaluation.conditions import plain
from pulsetrace.evaluation.metrics import METRICS
from pulsetrace.reporting.tabulation.formats import to_csv, to_latex
from pulsetrace.reporting.tabulation.table import (
    COUNT,
    PERCENT,
    SCORE,
    Column,
    Line,
    Table,
    one_line,
    scored_values,
    spreads,
)

_SCORES = (("auc", "AUC"), ("f1", "F1"), ("mcc", "MCC"), ("sensitivity", "Sensitivity"), ("specificity", "Specificity"))


def as_csv(comparison: Comparison) -> str:
    """Return a row for each revision. Differing settings come last, so that the other columns keep their places."""
    return to_csv([_record(row, comparison) for row in comparison.rows])


def _record(row: Row, comparison: Comparison) -> dict[str, Any]:
    run, threshold = row.recorded, comparison.scoring.threshold
    difference = row.shared.difference if row.shared else {}
    return {
        "revision": row.revision,
        "commit": run.snapshot.commit,
        "model": run.model,
        "set": run.set_name,
        "condition": "all" if threshold is None else f"threshold_{plain(threshold)}",
        **scored_values(row.figures, METRICS),
        "subjects": len(run.set_facts["subjects"]),
        "windows": row.figures["all_windows"],
        **{f"{key}_difference{end}": difference.get(key + end) for key in METRICS for end in ("", "_low", "_high")},
        "shared_subjects": row.shared.subjects if row.shared else 0 if row.overlap else None,
        "shared_windows": row.shared.windows if row.shared else 0 if row.overlap else None,
        "seeds": len(run.tables),
        **dict.fromkeys(f"{key}_sd" for key in METRICS),
        **spreads(row.figures, METRICS),
        **run.results.origin(run.model, run.set_name),
        "also_differs_in": " ".join(row.other_changes),
        "stale": bool(row.stale_because),
        # As text, because the CSV's six decimals would turn a small learning rate into 0.
        **{key: _value_text(value) for key, value in row.settings.items()},
    }


def _value_text(value: Any) -> str:
    """Return a setting's value as one would write it in params.yaml."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def as_latex(comparison: Comparison) -> str:
    return to_latex(_table(comparison, ", "))


def as_text(comparison: Comparison) -> str:
    table = _table(comparison, "\n")
    heading = [[column.heading] for column in table.columns]
    body = [[_text_lines(cell) for cell in line.cells] for line in table.lines]
    widths = [max(len(text) for cell in column for text in cell) for column in zip(heading, *body, strict=True)]

    def grid_lines(cells: Sequence[Sequence[str]]) -> Iterator[str]:
        for texts in zip_longest(*cells, fillvalue=""):
            parts = zip(texts, widths, table.columns, strict=True)
            padded = (text.rjust(width) if column.style else text.ljust(width) for text, width, column in parts)
            yield "  ".join(padded).rstrip()

    lines = [one_line(table.title), "", *grid_lines(heading)]
    for group, members in groupby(zip(table.lines, body, strict=True), lambda pair: pair[0].group):
        lines += ["", f"{one_line(group)}:"] if group else []
        lines += (text for _, cells in members for text in grid_lines(cells))
    return "\n".join([*lines, "", *(f"- {one_line(note)}" for note in table.notes)]) + "\n"


def _text_lines(cell: Sequence[str]) -> list[str]:
    """Split a cell into lines of text, so that a value has its confidence interval below it."""
    return [one_line(text) for part in cell for text in part.splitlines()] or [""]


def _table(comparison: Comparison, between_settings: str) -> Table:
    """Build the table: each revision's own metrics, and below them the differences from the first revision."""
    first, threshold = comparison.rows[0], comparison.scoring.threshold
    scores = [Column(key, heading, SCORE) for key, heading in _SCORES]
    scores += [] if threshold is None else [Column("coverage", "Coverage (%)", PERCENT)]
    leading = [Column("revision", "Revision"), Column("settings", "Settings"), Column("windows", "Windows", COUNT)]
    signed = [Column(column.key, column.heading, f"+{column.style}") for column in scores]
    lines = []
    for row in comparison.rows:
        settings = between_settings.join(_setting_texts(row, comparison))
        record = {**row.figures, "revision": row.revision, "settings": settings, "windows": row.figures["all_windows"]}
        lines.append(Line(row.revision, [column.cell(record) for column in (*leading, *scores)]))
    group = f"Minus {first.revision}, on the windows that both have"
    for row in comparison.rows[1:]:
        shared = {**row.shared.difference, "windows": row.shared.windows} if row.shared else {"windows": 0}
        cells = [column.cell({**shared, "revision": row.revision}) for column in (*leading, *signed)]
        lines.append(Line(row.revision, cells, group=group))
    run = first.recorded
    title = f"{run.results.label(run.model)} on {run.results.set_name(run.set_name)}"
    title += "" if threshold is None else f", where its uncertainty is at most {plain(threshold)}"
    return Table("compare", title, [], [*leading, *scores], lines, list(_notes(comparison)))


def _setting_texts(row: Row, comparison: Comparison) -> list[str]:
    """List the settings that a row shows: all that differ in the first row, and elsewhere those unlike the first."""
    first = comparison.rows[0]
    texts = []
    for key in dict.fromkeys(key for other in comparison.rows for key in other.settings):
        if row is first or row.settings.get(key) != first.settings.get(key):
            value = _value_text(row.settings[key]) if key in row.settings else "not set"
            texts.append(one_line(f"{key.removeprefix(f'train.{row.recorded.model}.')} {value}"))
    return texts


def _notes(comparison: Comparison) -> Iterator[str]:
    rows = comparison.rows
    yield from _attributed({row.revision: list(_run_notes(row)) for row in rows})
    yield from _attributed({row.revision: list(_difference_notes(row, rows[0])) for row in rows})
    if unrelated := comparison.unrelated_settings:
        yield f"params.yaml also differs in settings that did not shape these figures: {abridged(unrelated)}."
    yield (
        f"In brackets: 95% intervals from {comparison.scoring.resamples:,} resamples of subjects, the same for both "
        f"sides of a difference. {NOTES[EFFECTIVE_SIZE]} They cover the choice of people, and not the chance in "
        "training. Empty means undefined."
    )
    if rows[0].recorded.set_facts["role"] not in ("train", "validation"):
        yield "Do not choose a setting by these figures: the set would then no longer be a fair test."


def _attributed(notes: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Yield each note once. A note that does not apply to every row begins with the revisions that it applies to."""
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        revisions = [revision for revision, own in notes.items() if note in own]
        yield note if len(revisions) == len(notes) else f"{', '.join(revisions)}: {note}"


def _run_notes(row: Row) -> Iterator[str]:
    run = row.recorded
    yield from run.results.data_notes([run.set_name], brief=True)
    yield from run.results.model_notes([run.model], averaged=True)
    if device := run.model_facts.get("device"):
        yield f"Trained {_device_text(device)}."


def _difference_notes(row: Row, first: Row) -> Iterator[str]:
    if row.stale_because:
        reasons = abridged(row.stale_because, between="; ")
        yield f"STALE, so its figures may not be those of its settings: {reasons}."
    if row.overlap:
        common = row.overlap
        moved = {"added": common.added, "removed": common.removed, "relabelled": common.relabelled}
        moved["with other signals"] = common.replaced
        if counts := [f"{counted(len(subjects), 'subject')} {how}" for how, subjects in moved.items() if subjects]:
            yield f"Its set is not that of {first.revision}: {', '.join(counts)}."
        if row.shared is None:
            yield f"It shares no window with {first.revision}, so there is no paired difference."
    for kind, names in row.other_changes.items():
        what = "libraries" if kind == "library" else kind
        yield f"It also differs from {first.revision} in {what}: {abridged(names)}."
