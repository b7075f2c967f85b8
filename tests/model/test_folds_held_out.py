"""Cross-validation from a store to the pooled predictions, by the functions that the stages call."""

from pathlib import Path

import numpy as np
import pytest

from pulsetrace.detectors.fitting import fit_model
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import SHIPPED, TRAINED, describe_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.model._finished import open_folder
from pulsetrace.model._finishing import Finishing, finish_model
from pulsetrace.model._rules import DefaultRules
from pulsetrace.model.predicting import PredictSettings, _PredictionCache, predict_sets
from pulsetrace.reporting.results import InMemoryResults
from pulsetrace.store.partition import SPLIT, Partition
from pulsetrace.store.plan import TUNING
from pulsetrace.store.predictions import PREDICTIONS, Predictions
from pulsetrace.store.sets import EVALUATED, open_set, write_sets
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.tuning import TuningSettings, write_tuning_split
from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import write_store
from pulsetrace.training.scores import roc_auc

TUNED = {"detector": "pulsenet", "epochs": 1, "batch_size": 16, "precision": "float32"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cohort(name, people=12, windows=4, *, by_window=False):
    """Steady pulses at each person's own rate, with labels that are dealt to people at random."""
    rng, time_s = np.random.default_rng(len(name)), np.arange(800) / 32
    with write_store(Path("data/windows") / name, name, simulated=True) as writer:
        for person, rhythm in enumerate(rng.permutation(people) % 2):
            rate_hz, dip = rng.uniform(0.8, 2.2), rng.uniform(0, 0.8)
            for window in range(windows):
                phase = 2 * np.pi * (rate_hz * time_s + rng.random())
                wave = np.sin(phase) + dip * np.sin(2 * phase) + rng.normal(0, 0.01, 800)
                subject = f"{name}{person}" + f"_{window}" * by_window
                writer.add(
                    (wave[None] - wave.min()) / np.ptp(wave), subject=subject, start_s=[25.0 * window], rhythm=rhythm
                )
    return WindowStore(Path("data/windows") / name)


def split(store, folds=3, seed=0):
    write_split(store, SplitSettings(folds=folds, seed=seed), SPLIT)
    write_sets(Partition(), [], None, EVALUATED)


def run(name, entry, specificity=None):
    """Train, finish and predict. Without an entry, the model is the shipped one."""
    if entry:
        fit_model(make_detector(entry), name, {}, parent=TRAINED)
    partition = Partition(Path((entry or {}).get("needs", [SPLIT])[0]))
    folds = [fold.windows("validation") for fold in partition._folds]
    how = Finishing(DefaultRules(), specificity, {"validation": partition.windows("validation")}, folds)
    finish_model(TRAINED / name if entry else SHIPPED, Path("models") / name, how, _PredictionCache(name, None))
    predict_sets(Path("models") / name, name, PredictSettings(), {})
    return Predictions(PREDICTIONS / name)


def test_random_labels_give_a_pooled_auc_near_chance_and_a_split_by_window_gives_far_more():
    areas = {}
    for by_window in (False, True):
        split(cohort("ward", people=80, windows=6, by_window=by_window), folds=5)
        table = run("forest", {"detector": "random_forest", "trees": 20}).table("test")
        areas[by_window] = roc_auc(table["rhythm"].to_numpy(), table["p_af"].to_numpy())
    assert abs(areas[False] - 0.5) < 0.15 and areas[True] > 0.85


def test_each_window_is_answered_by_the_fold_and_seed_that_never_saw_its_person():
    split(cohort("ward"))
    stored = run("tuned", TUNED | {"needs": [str(SPLIT), str(SHIPPED)], "seeds": [0, 1]})
    windows, labels = open_set("test")
    assert stored.model["trained_on"]["tuned_on"] == "ward" and stored.table("test")["window_id"].equals(
        labels["window_id"]
    )
    for number in (1, 2, 3):
        rows = np.flatnonzero(labels["fold"] == number)
        for seed, model in enumerate(open_folder(Path(f"models/tuned/fold_{number}")).seeds):
            seen = model.description["trained_on"]["subjects"]
            assert set(labels["subject"][rows]).isdisjoint([*seen["train"], *seen["validation"]])
            assert np.array_equal(
                stored.table("test", seed)["p_af"][rows], model.detector.predict(windows.subset(rows)).p_af
            )
    assert len({open_folder(folder.parent).hash for folder in Path("models/tuned").rglob("model.json")}) == 8


@pytest.mark.parametrize("entry", [{"detector": "random_forest", "trees": 20}, None], ids=["trained", "fixed"])
def test_each_fold_chooses_its_threshold_on_its_own_validation_people(entry):
    split(cohort("ward"))
    stored = run("model", entry, specificity=1)
    table, thresholds = InMemoryResults({"model": stored}, {}).table("model", "test"), set()
    for number, fold in enumerate(Partition()._folds, 1):
        model, validation = (
            open_folder(Path(f"models/model/fold_{number}") if entry else SHIPPED),
            fold.windows("validation"),
        )
        highest = model.detector.predict(validation).p_af[validation.rhythm == 0].max()
        rows = table[table["fold"] == number]
        assert np.array_equal(rows["p_af"] >= 0.5, rows["own_p_af"] > highest)
        assert stored._by_fold["test"][0][number - 1]["rules"]["decision"]["af_from"] == pytest.approx(highest)
        thresholds.add(highest)
    assert len(thresholds) > 1


def test_a_fixed_models_kept_predictions_follow_a_new_deal():
    store = cohort("ward")
    for seed in (0, 1):
        split(store, seed=seed)
        assert run("shipped", None).table("test")["fold"].equals(open_set("test")[1]["fold"])


def test_what_a_starting_point_has_learned_reaches_no_test():
    split(cohort("ward"))
    run("first", TUNED | {"needs": [str(SPLIT), str(SHIPPED)]})
    run("second", TUNED | {"needs": [str(SPLIT), "models/first"]})
    starts = [describe_model(Path("models/second") / it)["trained_on"]["pretrained"]["model"] for it in ("", "fold_2")]
    assert starts == ["models/first", "models/first/fold_2"]

    # Tuned on another cohort, it is cross-validated there, and has nobody new to be tested on in the ward.
    write_tuning_split(cohort("clinic"), TuningSettings(folds=2), TUNING / "clinic")
    tuning = Partition(TUNING / "clinic")
    write_sets(Partition(), [tuning.store], None, EVALUATED, {"clinic": tuning.windows("test")}, tuning=[tuning])
    third = run("third", TUNED | {"needs": [str(TUNING / "clinic"), "models/first"]})
    assert list(third.sets) == ["clinic_test"] and third.table("clinic_test")["subject"].nunique() == 12
    with pytest.raises(PulsetraceError, match="models/third has learned from every subject of ward"):
        run("fourth", TUNED | {"needs": [str(SPLIT), "models/third"]})
