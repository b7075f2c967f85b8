"""DeepBeat's ambulatory protocol: false alarms and detected episodes, subject by subject."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pulsetrace.evaluation.bootstrap import mean_counts
from pulsetrace.evaluation.metrics import OUTCOMES, confusion_metrics, outcomes
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.papers import paper_table
from pulsetrace.reporting.tabulation.scores import COVERAGE, NAMES, Case, case_table, model_cases
from pulsetrace.reporting.tabulation.table import COUNT, PERCENT, SCORE, Column, Record, Table, lines
from pulsetrace.study.sections.tables import TableSettings

FALSE_POSITIVES = Column("false_positive_rate", "False-positive rate", ".4f")
EPISODES = (Column("episodes", "Episodes", COUNT), Column("sensitivity", "Episode sensitivity", SCORE))
SUMMARY_COLUMNS = (
    Column("subjects_without_af", "Subjects without AF", COUNT),
    FALSE_POSITIVES,
    Column("subjects_with_af", "Subjects with AF", COUNT),
    Column("subjects_detected", "Detected", COUNT),
    *EPISODES,
    Column("precision", "Precision", SCORE),
    Column("f1", "F1", SCORE),
    Column("auprc", "auPRC", SCORE),
    COVERAGE,
    Column("true_af", "Found, of all AF windows (%)", PERCENT),
)
SUBJECT_COLUMNS = (
    *NAMES,
    Column("subject", "Subject"),
    Column("all_windows", "Recorded", COUNT),
    Column("af_windows", "Recorded in AF", COUNT),
    Column("windows", "Kept", COUNT),
    FALSE_POSITIVES,
    *EPISODES,
)
PROTOCOL = (
    "The paper's ambulatory data is private, so its protocol runs here on other data. A model that predicts quality "
    "keeps only the windows it rates excellent. An episode is one kept 25 s window of AF."
)


def by_subject(case: Case) -> pd.DataFrame:
    """Return each subject's counts of windows and outcomes, false-positive rate and sensitivity."""
    table = case.table
    outcome = outcomes(table["rhythm"].to_numpy(), table["p_af"].to_numpy())
    marks = {name: (outcome == code) & case.condition.kept for code, name in enumerate(OUTCOMES)}
    others = {"windows": case.condition.kept, "all_windows": 1, "af_windows": outcome >= OUTCOMES.index("fn")}
    counts = pd.DataFrame(others | marks).groupby(table["subject"].to_numpy()).sum()
    rates = confusion_metrics(counts[list(OUTCOMES)].to_numpy().T)
    shown = {key: rates[key] for key in ("false_positive_rate", "sensitivity")}
    return pd.DataFrame(shown | {"episodes": counts["tp"] + counts["fn"]}).join(counts)


def _summary(results: Results, case: Case, settings: TableSettings) -> Record:
    """Return a model's row of the ambulatory table, averaged over its seeds."""
    seeds = [by_subject(one) for one in (case, *case.others)]
    without_af = seeds[0].index[seeds[0]["af_windows"] == 0]
    healthy = {FALSE_POSITIVES.key + end: np.nan for end in ("", "_low", "_high")}
    if len(without_af):
        scores = model_cases(results, case.model, case.set, subjects=without_af)[-1].scores(settings)
        healthy = {key: value for key, value in scores.items() if key.startswith(FALSE_POSITIVES.key)}
    found = [{"subjects_detected": int((one["tp"] > 0).sum()), "episodes": int(one["episodes"].sum())} for one in seeds]
    everyone = case.scores(settings, auprc=True)
    return {
        **{key: value for key, value in everyone.items() if not key.startswith(FALSE_POSITIVES.key)},
        **healthy,
        "subjects_without_af": len(without_af),
        "subjects_with_af": len(seeds[0]) - len(without_af),
        **mean_counts(found),
    }


def ambulatory_tables(results: Results, settings: TableSettings) -> Iterator[Table]:
    name = results._main_sets[0]
    models = results.on(name)
    summaries, records, labelled = [], [], []
    for model in models:
        case = model_cases(results, model, name)[-1]
        summaries.append((case, _summary(results, case, settings)))
        names = {"label": results.label(model), "condition_title": case.condition.title}
        for row in by_subject(case).reset_index(names="subject").to_dict("records"):
            records.append({"model": model, "condition": case.condition.name} | row | results.origin(model, name))
            labelled.append((model, row | names))

    notes = [*results.data_notes([name]), PROTOCOL]
    more = ["The false-positive rate is that of the subjects without AF.", settings.interval_note]
    title, paper = "DeepBeat's ambulatory protocol", paper_table("deepbeat_ambulatory")
    yield case_table(results, "deepbeat_ambulatory", title, summaries, SUMMARY_COLUMNS, [*notes, *more], paper)
    yield Table(
        "deepbeat_ambulatory_subjects",
        f"{title}, for each subject",
        records,
        SUBJECT_COLUMNS,
        lines(SUBJECT_COLUMNS, labelled),
        [*notes, *results.model_notes(models)],
        models,
        [name],
    )
