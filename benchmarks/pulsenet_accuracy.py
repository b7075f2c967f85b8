"""The model card's figures: python -m benchmarks.pulsenet_accuracy data/windows/perform_af [MODEL_FOLDER...]

In a study that has the other test cohorts' stores beside that one, and a hybrid cohort, it scores those too.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.detectors.saved import SHIPPED, describe_model, load_model
from pulsetrace.evaluation.curves import calibration, calibration_error, subset_metrics
from pulsetrace.evaluation.decisions import AF, NON_AF, abstains, decisions
from pulsetrace.evaluation.episodes.saved import folder_rule
from pulsetrace.evaluation.episodes.scores import subject_counts
from pulsetrace.simulate.hybrid.mixing import MOVED_WRIST, OWN_WRIST
from pulsetrace.simulate.hybrid.storing import SIMULATED
from pulsetrace.simulate.windows import PULSELESS, render_windows, simulate_windows
from pulsetrace.store.partition import SPLIT, Partition
from pulsetrace.store.windows import Batch, WindowSet, WindowStore

#: Neither is the seed of any model's training or validation windows.
TEST_SEED, NOISE_SEED = [0, 8], [0, 9]
#: A set's name, signals and labels, and what picks the parts of it that are also scored apart.
Parts = Callable[[pd.DataFrame], dict[str, pd.Series]]
Case = tuple[str, np.ndarray, pd.DataFrame, Parts]
#: The sets whose windows follow each other in time.
CONTINUOUS = ("PERform AF", "2015 challenge", "Stress-Predict", "hybrid test_long")


def _whole(table: pd.DataFrame) -> dict[str, pd.Series]:
    return {}


def _even_records(table: pd.DataFrame) -> dict[str, pd.Series]:
    return {"even records": table["subject"].astype(str).str[-1].astype(int) % 2 == 0}


def _kinds(table: pd.DataFrame) -> dict[str, pd.Series]:
    kinds = sorted(table["rhythm_detail"].unique())
    return {kind: table["rhythm_detail"] == kind for kind in kinds if kinds[1:]}


def _ingredients(table: pd.DataFrame) -> dict[str, pd.Series]:
    real = table["rhythm_source"] != SIMULATED
    moved_af = real & (table["pulse"] == MOVED_WRIST) & (table["rhythm"] == 1)
    return {
        "wearers' own pulses": table["pulse"] == OWN_WRIST,
        "wearers' pulses moved to real AF": moved_af,
        "the same, with no movement added": moved_af & (table["noise"] == "still"),
        "real frequent atrial beats": real & (table["rhythm_detail"] == "frequent_atrial_premature"),
    }


def cases(perform: Path) -> Iterator[Case]:
    def case(name: str, windows: WindowSet, parts: Parts) -> Case:
        return name, windows.batch().signals, windows.index, parts

    real = WindowStore(perform).select()
    yield case("PERform AF", real, _even_records)
    yield "PERform AF, upside down", 1 - real.batch().signals, real.index, _whole
    others = {"Liu": "liu2022", "2015 challenge": "challenge2015", "Stress-Predict": "stress_predict"}
    for name, folder in others.items():
        if (perform.parent / folder).is_dir():
            store = WindowStore(perform.parent / folder)
            if caveat := store.description.get("caveat"):
                print(f"{name}: {caveat}\n")
            yield case(name, store.select(), _kinds)
    if SPLIT.is_dir() and len((partition := Partition()).windows("test_long")):
        yield case("hybrid test", partition.windows("test"), _ingredients)
        yield case("hybrid test_long", partition.windows("test_long"), _whole)
    simulated = simulate_windows(10_000, TEST_SEED)
    rhythm = pd.DataFrame({"rhythm": simulated.rhythm[simulated.has_pulse]})
    yield "simulated", simulated.signals[simulated.has_pulse], rhythm, _whole
    kinds = np.repeat(np.array(PULSELESS, dtype=object), 1000)
    pulseless = render_windows(kinds, np.full(len(kinds), "clean"), np.random.default_rng(NOISE_SEED))
    yield "no pulse", pulseless.signals, pd.DataFrame({"rhythm": 0, "rhythm_detail": kinds}), _kinds


def window_scores(table: pd.DataFrame, threshold: float) -> dict[str, float]:
    """Shares are in percent of all windows, or of all of one class. `leans_af` counts the undecided ones too."""
    made, decided = decisions(table, threshold), ~abstains(table, threshold)
    shares = {"af": made == AF, "non_af": made == NON_AF, "decided": decided, "leans_af": table["p_af"] >= 0.5}
    scores = {"windows": len(table)} | {name: 100 * float(np.mean(mask)) for name, mask in shares.items()}
    if table["rhythm"].nunique() == 2:
        for name, label in (("true_af", 1), ("false_af", 0)):
            scores[name] = 100 * float(np.mean(made[table["rhythm"] == label] == AF))
        everything, sure = subset_metrics(table, [np.ones(len(table), bool), decided]).to_dict("records")
        scores |= {"f1": everything["f1"], "auc": everything["auc"], "f1_decided": sure["f1"]}
        scores["calibration_error"] = calibration_error(calibration(table))
    return scores


def main(store: str, *models: str) -> None:
    every = list(cases(Path(store)))
    for folder in map(Path, models) if models else [SHIPPED]:
        detector, rule = load_model(folder), folder_rule(folder, describe_model(folder))
        threshold, rows, episodes = detector.settings.max_uncertainty, {}, {}
        for name, signals, labels, parts in every:
            table = labels.assign(**detector.predict(Batch(signals)).columns())
            rows[name] = window_scores(table, threshold)
            rows |= {f"{name}: {part}": window_scores(table[mask], threshold) for part, mask in parts(table).items()}
            if name in CONTINUOUS:
                episodes[name] = subject_counts(table, threshold, rule.settings).sum()
        print(f"{folder}\n{pd.DataFrame.from_dict(rows, orient='index').round(4).to_string(na_rep='')}\n")
        if episodes:
            print(f"{pd.DataFrame(episodes).round(3).to_string()}\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
