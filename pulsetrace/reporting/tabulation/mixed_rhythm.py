"""Shen et al.'s section 4.2: the AUC on subjects who go in and out of AF, beside that on everyone."""

from collections.abc import Collection

import pandas as pd

from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import rounded
from pulsetrace.reporting.tabulation.papers import paper_table
from pulsetrace.reporting.tabulation.scores import model_cases
from pulsetrace.reporting.tabulation.table import SCORE, Column, Line, Record, Table, lines, scored_values, spreads
from pulsetrace.study.sections.tables import TableSettings

NAME = "shen_mixed_rhythm"
SCORES = (
    Column("auc", "AUC, all subjects", SCORE),
    Column("auc_one_rhythm", "AUC, subjects with one rhythm", SCORE),
    Column("auc_mixed", "AUC, subjects with both", SCORE),
)
KEYS = [column.key for column in SCORES]
COLUMNS = (Column("label", "Model"), *SCORES)


def mixed_subjects(labels: pd.DataFrame) -> set[str]:
    """Return the subjects who have both AF and non-AF windows."""
    rhythms = labels.groupby("subject")["rhythm"].nunique()
    return set(rhythms.index[rhythms > 1])


def mixed_rhythm_table(results: Results, settings: TableSettings) -> Table:
    """Build the table for the test subjects, and for each other test set that has a subject with both rhythms."""
    tested = [name for name in results.with_role("test", "long", "external") if name != "validation_long"]
    mixed = {name: mixed_subjects(results.labels(name)) for name in tested}
    names = [name for name in tested if name == "test" or mixed[name]]
    paper = paper_table(NAME)
    records: list[Record] = []
    shown: list[Line] = []
    metrics: dict[str, dict[str, Record]] = {}
    for name in names:
        everyone, labelled = set(results.sets[name]["subjects"]), []
        groups = dict(zip(KEYS, (everyone, everyone - mixed[name], mixed[name]), strict=True))
        sizes = {"subjects": len(everyone), "subjects_mixed": len(mixed[name])}
        for model in results.on(name):
            scores: dict[str, float] = {}
            for key, subjects in groups.items():
                scores |= _auc(results, model, name, subjects, settings, key)
            values = scored_values(scores, KEYS) | sizes | results.origin(model, name) | spreads(scores, KEYS)
            records.append({"model": model, "set": name} | values)
            metrics.setdefault(model, {})[name] = {key: rounded(scores[key]) for key in KEYS}
            labelled.append((f"{model} {name}", scores | {"label": results.label(model)}))
        heading = f"{results.set_name(name)}: {len(mixed[name]):,} of {len(everyone):,} subjects have both rhythms"
        shown += lines(COLUMNS, labelled, paper, group=heading)
    notes = [
        *results.data_notes(names),
        "A subject has both rhythms if it has AF and non-AF windows. A cell is empty where its subjects lack a class.",
        "Shen et al. label a window AF if it holds any. Here a window with both rhythms is dropped, which is easier, "
        "unless prepare.mixed_windows is af or the source labels its own windows.",
        settings.interval_note,
        *results.model_notes(list(metrics), averaged=True),
    ]
    title = "Shen's section 4.2. AUC on subjects with mixed rhythms"
    leading = ["model", "set", *KEYS]
    return Table(NAME, title, records, COLUMNS, shown, notes, list(metrics), names, paper, (), metrics, leading)


def _auc(
    results: Results, model: str, name: str, subjects: Collection[str], settings: TableSettings, key: str
) -> dict[str, float]:
    """The AUC on some subjects of a set, with its interval and spread, under the name `key`."""
    if not subjects:
        return {key + end: float("nan") for end in ("", "_low", "_high")}
    scores = model_cases(results, model, name, subjects=subjects)[0].scores(settings)
    return {key + end: scores[f"auc{end}"] for end in ("", "_low", "_high", "_sd") if f"auc{end}" in scores}
