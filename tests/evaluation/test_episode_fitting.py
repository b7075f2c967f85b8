"""Fitting the episode settings, the stage that stores them, and the tables that use them."""

from pathlib import Path

import pandas as pd
import pytest

from pulsetrace.detectors import saved
from pulsetrace.detectors.base import Prediction
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.episodes.fitting import fit_rule
from pulsetrace.evaluation.episodes.saved import OWN, EpisodeRule, folder_rule, study_rule, write_rule
from pulsetrace.evaluation.episodes.scores import subject_counts
from pulsetrace.files import write_json
from pulsetrace.model import episodes as episodes_study
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.episodes import episode_tables
from pulsetrace.store.predictions import PREDICTIONS, write_predictions
from pulsetrace.study.imports import source_files
from pulsetrace.study.sections.tables import TableSettings
from tests.evaluation.timelines import predictions
from tests.reporting.study import describe_model, describe_set
from tests.studies import ROOT

CALM = "n" * 30


def cohort(true, false, subjects=6):
    """Each subject has one labelled episode with the decisions `true`, and a stretch `false` that is no AF."""
    letters, labels = CALM + true + CALM + false, "0" * 30 + "1" * len(true) + "0" * (30 + len(false))
    return pd.concat([predictions(letters, labels, f"s{number}") for number in range(subjects)])


def found_and_false(table, settings):
    counts = subject_counts(table, 0.1, settings).sum()
    return counts["found_2min"] + counts["found_5min"], counts["false_episodes"]


@pytest.mark.parametrize(
    ("true", "false"),
    [("A" * 12, "A" * 5), ("AAAAA", "a" * 6), ("aa?a?", "Ann"), ("AAAAA", "AAn" * 6)],
    ids=["long false runs", "weak false runs", "weak true runs", "broken false runs"],
)
def test_the_fit_separates_what_the_defaults_confuse(true, false):
    table = cohort(true, false)
    assert found_and_false(table, EpisodeSettings()) != (6, 0)
    assert found_and_false(table, fit_rule(table, 0.1, "").settings) == (6, 0)


def test_the_fit_leaves_a_margin_above_the_longest_false_run():
    settings = fit_rule(cohort("A" * 12, "AAA"), 0.1, "").settings
    assert found_and_false(cohort("A" * 12, "AAAA"), settings) == (6, 0)


@pytest.mark.parametrize("table", [cohort("A" * 12, CALM * 3, 4), cohort("?" * 12, CALM), cohort("A" * 12, "")[20:100]])
def test_too_little_to_fit_on_gives_the_defaults(table):
    assert fit_rule(table, 0.1, "") == EpisodeRule()


def test_no_stage_that_trains_or_predicts_fits_episodes():
    for stage in ("train", "pretrain", "split"):
        assert [file for file in source_files(f"stages.{stage}", ROOT) if "episodes" in str(file)] == []
    assert [file for file in source_files("stages.predict", ROOT) if "episodes/fitting" in str(file)] == []
    assert any("episodes/fitting" in str(file) for file in source_files("stages.finish", ROOT))


def test_the_stage_fits_on_validation_only_and_the_tables_use_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(episodes_study, "model_folder", lambda name: Path("shipped"))
    # The test subjects' false runs are as long as the validation subjects' episodes, and must not sway the fit.
    sets = {"validation_long": cohort("A" * 12, "AAAA"), "test_long": cohort("AAAA", "A" * 12 + "nnnnnnAAAA")}
    sets |= {"healthy": cohort("", "AAAA"), "rhythms": cohort("", "AAAA")}
    shipped = EpisodeRule(EpisodeSettings(confirm=20), {"title": "another cohort"})
    names = ["mine", "theirs", "pulsenet_shipped"]
    for name in names:
        model = describe_model(name, name, "pulsenet")
        tables = {key: table for key, table in sets.items() if name != "theirs" or key != "validation_long"}
        facts = {key: describe_set(key, table) | {"role": "long"} for key, table in tables.items()}
        facts["healthy"]["role"] = facts["rhythms"]["role"] = "external"
        write_predictions(PREDICTIONS / name, {"model": model, "sets": facts}, tables)
    write_rule(Path("shipped", OWN), shipped, model)
    write_json(Path("data/plan/models.json"), {"format_version": 1, "models": names})

    episodes_study.fit_study()
    results = Results(tmp_path)
    rules = [study_rule(tmp_path, name, results.models[name]) for name in names]
    assert rules == [fit_rule(sets["validation_long"], 0.2, "Validation_long"), EpisodeRule(), shipped]

    summary, by_length = episode_tables(results, TableSettings(resamples=20))
    assert [(row["cohort"], row["false_episodes"]) for row in summary.records] == [
        *(("test_long", count) for count in (6, 12, 0)),
        *(("healthy", count) for count in (0, 6, 0)),
    ]
    assert summary.records[4]["false_episodes_per_day"] == pytest.approx(86_400 / (64 * 25))
    assert any("which have the defaults: theirs." in note for note in summary.notes)
    assert [(row["length"], row["episodes"], row["found"]) for row in by_length.records] == [
        ("2min", 6, found) for found in (0, 100, 0)
    ]


def test_a_folder_is_given_settings_of_its_own(detector, monkeypatch):
    folder, table = Path("by_rate"), cohort("A" * 12, "AAAA")
    outputs = ["p_af", "uncertainty"]
    monkeypatch.setattr(episodes_study, "describe_sets", dict)
    with pytest.raises(PulsetraceError, match="no long recordings"):
        episodes_study.fit_folder(folder)

    monkeypatch.setattr(episodes_study, "describe_sets", lambda: {"validation_long": {"title": "Long"}})
    monkeypatch.setattr(episodes_study, "predict_set", lambda model, windows, label: Prediction(*windows.to_numpy().T))
    monkeypatch.setattr(episodes_study, "open_set", lambda name: (table[outputs], table.drop(columns=outputs)))
    rule = episodes_study.fit_folder(folder)
    assert rule == folder_rule(folder, saved.describe_model(folder)) and rule.settings.confirm >= 4

    table = table[:100]
    with pytest.raises(PulsetraceError, match="too small"):
        episodes_study.fit_folder(folder)
