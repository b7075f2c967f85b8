"""Score one published model on its authors' own test set, beside their paper's figures."""

from pulsetrace.datasets.stanford.held_out import COHORT, TRAINED_ON_IT
from pulsetrace.detectors.saved import MODELS, describe_model
from pulsetrace.evaluation.experiments.published import predict_authors_test
from pulsetrace.model.predicting import PredictSettings
from pulsetrace.progress import log
from pulsetrace.reporting.tabulation.formats import to_markdown
from pulsetrace.reporting.tabulation.published import PUBLISHED_CHECKS, check_table, write_check
from pulsetrace.settings import read_param
from pulsetrace.stage import run_stage
from pulsetrace.store.listing import RAW
from pulsetrace.store.windows import STORES, WindowStore
from pulsetrace.study.sections.tables import TableSettings


def main(name: str) -> None:
    cohort, predict = read_param("cohorts.train"), PredictSettings.read("predict")
    facts, tables = dict(WindowStore(STORES / cohort).description) if cohort else {}, {}
    if cohort == COHORT and name in TRAINED_ON_IT:
        tables = predict_authors_test(MODELS / name, WindowStore(STORES / cohort), RAW / cohort, predict.inference)
    table = check_table(describe_model(MODELS / name), facts, tables, TableSettings.read("tables"))
    write_check(table, PUBLISHED_CHECKS / name)
    log(to_markdown(table) if tables else f"{name}: {table.notes[0]}")


if __name__ == "__main__":
    run_stage(main)
