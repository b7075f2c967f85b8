"""The model card's figures: python -m benchmarks.pulsenet_accuracy data/windows/perform_af [MODEL_FOLDER...]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.detectors.saved import SHIPPED, load_model
from pulsetrace.evaluation.curves import calibration, calibration_error, subset_metrics
from pulsetrace.simulate.windows import PULSELESS, render_windows, simulate_windows
from pulsetrace.store.windows import Batch, WindowStore

#: Neither is the seed of any model's training or validation windows.
TEST_SEED, NOISE_SEED = [0, 8], [0, 9]


def main(store: str, *models: str) -> None:
    real = WindowStore(Path(store)).select()
    even = real.index["subject"].astype(str).str[-1].astype(int).to_numpy() % 2 == 0
    signals, simulated = real.batch().signals, simulate_windows(10_000, TEST_SEED)
    kinds = np.repeat(np.array(PULSELESS, dtype=object), 1000)
    pulseless = render_windows(kinds, np.full(len(kinds), "clean"), np.random.default_rng(NOISE_SEED))
    sets = {
        "PERform AF": (signals, real.rhythm),
        "PERform AF, upside down": (1 - signals, real.rhythm),
        "PERform AF, even records": (signals[even], real.rhythm[even]),
        "simulated": (simulated.signals[simulated.has_pulse], simulated.rhythm[simulated.has_pulse]),
        "simulated, no pulse": (pulseless.signals, pulseless.rhythm),
    }
    for folder in map(Path, models) if models else [SHIPPED]:
        detector, rows = load_model(folder), {}
        for name, (windows, rhythm) in sets.items():
            table = pd.DataFrame(detector.predict(Batch(windows)).columns()).assign(rhythm=rhythm)
            decided = (
                (table["p_pulse"] >= 0.5) & (table["uncertainty"] <= detector.settings.max_uncertainty)
            ).to_numpy()
            everything, sure = subset_metrics(table, [np.ones(len(table), bool), decided]).to_dict("records")
            rows[name] = {key: everything[key] for key in ("windows", "f1", "auc")} | {
                "calibration_error": calibration_error(calibration(table)),
                "decided_percent": sure["coverage"],
                "f1_decided": sure["f1"],
                "false_af": int((decided & (table["p_af"] >= 0.5) & (rhythm == 0)).sum()),
            }
        print(f"{folder}\n{pd.DataFrame.from_dict(rows, orient='index').round(4).to_string()}\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
