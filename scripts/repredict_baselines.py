"""Predict the open cohorts again with the shipped baselines' own weights: python -m scripts.repredict_baselines

Run it after a change to the way in which windows are prepared or models answer. It trains nothing. It rewrites the
stored predictions that moved and the probes, and prints how far each model's probabilities moved. baselines.json then
lists those models under `predicted_again`, until `make results` writes a new run.
"""

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError, user_errors
from pulsetrace.files import write_json
from pulsetrace.model import baselines
from pulsetrace.model.baselines import Baseline, NoWeights
from pulsetrace.progress import log
from pulsetrace.scoring.api import load_cohorts
from scripts.ship_baselines import write_stored

#: Another processor moves a probability by less than this.
ROUNDING = 1e-3


def main() -> None:
    index, cohorts = baselines.index(), load_cohorts(None)
    if changed := [cohort.name for cohort in cohorts if cohort.digest != index["cohorts"][cohort.name]["digest"]]:
        raise PulsetraceError(f"the windows of {', '.join(changed)} are no longer the same. Run `make results`.")
    for name in index["models"]:
        baseline = Baseline(name)
        try:
            detector = baseline._open().detector
        except NoWeights:
            log(f"{name}: its weights are not shipped, so its predictions stay. Check that its input is unchanged.")
            continue
        now = {cohort.name: detector.predict(cohort.stored) for cohort in cohorts}
        moved = np.concatenate([np.abs(one.p_af - baseline.stored(cohort).p_af) for cohort, one in now.items()])
        print(f"{name}: p_af moved by {moved.mean():.1e} on average, and by at most {moved.max():.1e}")
        if moved.max() > ROUNDING:
            write_stored(baselines.FOLDER / name, {cohort: pd.DataFrame(one.columns()) for cohort, one in now.items()})
            index["predicted_again"] = sorted({name, *index.get("predicted_again", ())})
    for cohort in cohorts:
        index["cohorts"][cohort.name]["probe"] = baselines.probe(cohort.stored)
    write_json(baselines.FOLDER / baselines.INDEX, index | {"format_version": baselines.FORMAT_VERSION})


if __name__ == "__main__":
    with user_errors():
        main()
