"""Score a published model on its authors' test set, beside their paper's figures, to check the data preparation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace.evaluation.bootstrap import evaluate
from pulsetrace.evaluation.conditions import conditions
from pulsetrace.files import atomic_folder, write_text
from pulsetrace.reporting.results import data_name
from pulsetrace.reporting.tabulation.formats import to_csv, to_latex, to_markdown
from pulsetrace.reporting.tabulation.papers import paper_table
from pulsetrace.reporting.tabulation.scores import BAYESBEAT_COLUMNS, DEEPBEAT_COLUMNS
from pulsetrace.reporting.tabulation.table import COUNT, Column, Table, lines, scored_values
from pulsetrace.study.sections.tables import TableSettings

PUBLISHED_CHECKS = Path("reports/published")
#: The uncertainty threshold in BayesBeat's Table 4.
THRESHOLDS = (0.05,)
SELECTIONS = {"file": "Every row of the test file", "stored": "Stored windows without overlap"}
SCORES = {"bayesbeat": BAYESBEAT_COLUMNS, "deepbeat": DEEPBEAT_COLUMNS}
NAMES = (Column("selection_title", "Test set"), Column("condition_title", "Windows"))
SIZES = (Column("subjects", "Subjects", COUNT), Column("windows", "Kept", COUNT), Column("af", "AF", COUNT))


def check_table(
    model: Mapping[str, Any], cohort: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], settings: TableSettings
) -> Table:
    """Build the table that compares a published model's scores with its paper's.

    `model` is a model.json and `cohort` a store.json. `tables` holds predictions by key of SELECTIONS, and is empty if
    there is nothing to check.
    """
    scored = [*SIZES, *SCORES.get(model["detector"], ())]
    keys = [column.key for column in scored]
    records, labelled = [], []
    for selection, table in tables.items():
        for condition in conditions(table, THRESHOLDS):
            scores = evaluate(table, condition.kept, settings.resamples, settings.seed, auprc="auprc" in keys)
            values = scored_values(scores | {"af": scores["tp"] + scores["fn"]}, keys)
            names = {"model": model["name"], "selection": selection, "condition": condition.name}
            records.append(names | values | {"data": cohort["title"], "simulated": cohort["simulated"]})
            titles = {"selection_title": SELECTIONS[selection], "condition_title": condition.title}
            labelled.append((f"{selection} {condition.name}", values | titles))
    can_be_checked = model["detector"] in SCORES
    if tables:
        notes = [f"Data: {data_name(cohort)}, the test subjects of the model's authors.", settings.interval_note]
        notes += filter(None, [cohort.get("caveat")])
    else:
        trains_on = data_name(cohort) if cohort else "nothing"
        notes = [
            f"There is nothing to check: this study trains on {trains_on}, and the authors' test subjects "
            f"are in the {model['trained_on']['title']}. "
            + ("The profile `paper` fetches that." if can_be_checked else "No profile fetches that.")
        ]
    paper, columns = paper_table(f"check_{model['name']}") if can_be_checked else None, [*NAMES, *scored]
    return Table(
        f"check_{model['name']}",
        f"{model['title']}, on its authors' test set",
        records,
        columns,
        lines(columns, labelled, paper),
        notes,
        paper=paper,
        leading=["model", "selection", "condition", *keys],
    )


def write_check(table: Table, folder: Path) -> None:
    texts = {"csv": to_csv(table.records, table.leading), "md": to_markdown(table), "tex": to_latex(table)}
    with atomic_folder(folder) as partial:
        for suffix, text in texts.items():
            write_text(partial / f"table.{suffix}", text)
