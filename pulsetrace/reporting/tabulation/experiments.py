"""DeepBeat's denoising tables and Shashikumar's Table I."""

from collections.abc import Iterator

import numpy as np

from pulsetrace.evaluation.bootstrap import evaluate
from pulsetrace.evaluation.experiments.folder import Experiment
from pulsetrace.reporting.experiments import (
    CROSS_VALIDATION,
    DENOISING,
    cross_validation_notes,
    data_note,
    denoiser_notes,
)
from pulsetrace.reporting.results import Results, settings_text
from pulsetrace.reporting.tabulation.formats import rounded
from pulsetrace.reporting.tabulation.papers import paper_table
from pulsetrace.reporting.tabulation.table import COUNT, PERCENT, SCORE, Column, Record, Table, lines
from pulsetrace.study.sections.tables import TableSettings

ERROR = ".4f"
MSE = Column("mse", "Mean squared error", ERROR)
SIGNALS = Column("signals", "Signals", COUNT)
METHODS = {"cdae": "CDAE", "savitzky_golay": "Savitzky-Golay"}


def experiment_tables(results: Results, settings: TableSettings) -> Iterator[Table]:
    if results.scope.runs("denoise"):
        yield from _denoising_tables(Experiment(results.root / DENOISING))
    if results.scope.runs("cross_validate"):
        yield _cross_validation_table(Experiment(results.root / CROSS_VALIDATION), settings)


def _origin(experiment: Experiment, simulated_data: str = "", **more: str) -> dict[str, object]:
    facts = experiment.description
    return {
        "data": simulated_data or facts["title"],
        "simulated": bool(simulated_data) or facts["simulated"],
        "reduced": settings_text(facts["reductions"]),
        **more,
        "partly_simulated": not simulated_data and facts.get("partly_simulated", False),
    }


def _denoising_tables(experiment: Experiment) -> Iterator[Table]:
    def table(name: str, title: str, file: str, columns: list[Column], note: str, simulated_data: str = "") -> Table:
        origin = _origin(experiment, simulated_data, trained_on="simulated signals")
        records = [row | origin for row in experiment.table(file).to_dict("records")]
        paper = None if file == "held_out" else paper_table(name)
        first = columns[0].key
        keyed = [(str(row[first]), row | {first: METHODS.get(row[first], row[first])}) for row in records]
        notes = [f"Data: {simulated_data} (simulated)." if simulated_data else data_note(experiment), note]
        sets = [] if simulated_data else experiment.description["sets"]
        shown = lines(columns, keyed, paper)
        return Table(
            name, title, records, columns, shown, notes + denoiser_notes(experiment), [], sets, paper, [DENOISING]
        )

    title, note = (
        "DeepBeat's Table S2. Reconstruction by signal quality",
        "The error is of the output against the input.",
    )
    columns = [Column("quality", "Quality"), Column("windows", "Windows", COUNT), MSE]
    yield table("deepbeat_table_s2", title, "reconstruction", columns, note)

    title = "DeepBeat's autoencoder and a Savitzky-Golay filter on pure noise"
    yield table("deepbeat_noise", title, "noise", [Column("method", "Method"), SIGNALS, MSE], note, "random signals")

    title, note = "Denoising of held-out pretraining signals", "Mean squared error against the clean signal."
    errors = [Column(f"{key}_mse", name, ERROR) for key, name in ({"noisy": "Noisy input"} | METHODS).items()]
    columns = [Column("noise_factor", "Noise factor", "g"), SIGNALS, *errors]
    yield table("deepbeat_denoising", title, "held_out", columns, note, "held-out clean and noisy pairs")


def _cross_validation_table(experiment: Experiment, settings: TableSettings) -> Table:
    columns = [
        Column("title", "Experiment"),
        Column("auc", "AUC", SCORE),
        Column("accuracy", "Accuracy (%)", PERCENT),
        Column("subjects", "Subjects", COUNT),
    ]
    decisions = experiment.table("subjects")
    records: list[Record] = []
    for key, title in experiment.description["experiments"].items():
        rows = decisions[decisions["experiment"] == key]
        scores = evaluate(
            rows, np.ones(len(rows), bool), settings.resamples, settings.seed, method=settings.interval_method
        )
        keys = ("auc", "accuracy", "auc_low", "auc_high", "accuracy_low", "accuracy_high", "subjects")
        records.append(
            {"experiment": key} | {key: scores[key] for key in keys} | {"title": title} | _origin(experiment)
        )
    paper = paper_table("shashikumar_table1")
    return Table(
        "shashikumar_table1",
        "Shashikumar's Table I. Features, wavelet spectra and both",
        records,
        columns,
        lines(columns, [(record["experiment"], record) for record in records], paper),
        [*cross_validation_notes(experiment), settings.interval_note],
        sets=experiment.description["sets"],
        paper=paper,
        inputs=[CROSS_VALIDATION],
        metrics={
            row["experiment"]: {"all": {key: rounded(row[key]) for key in ("auc", "accuracy")}} for row in records
        },
    )
