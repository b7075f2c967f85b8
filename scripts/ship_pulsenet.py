"""Make a trained pulsenet fit to ship: python -m scripts.ship_pulsenet MODEL_FOLDER NEW_FOLDER

Run it in the study that trained the model. It polishes the weights on that study's training windows, chooses the
uncertainty threshold and the episode settings on its validation people, and records whom the weights have seen.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace._records import TrainedOn
from pulsetrace.detectors.pulsenet import PulseNet
from pulsetrace.detectors.saved import DESCRIPTION, describe_model, load_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.decisions import AF, NON_AF, decisions
from pulsetrace.evaluation.episodes.fitting import fit_rule
from pulsetrace.evaluation.episodes.saved import OWN, write_rule
from pulsetrace.files import atomic_folder, file_digest, write_json
from pulsetrace.progress import log
from pulsetrace.simulate.hybrid.mixing import MOVED_WRIST, OWN_WRIST
from pulsetrace.simulate.hybrid.storing import SIMULATED
from pulsetrace.stage import run_stage
from pulsetrace.store.partition import Partition
from scripts.polish_pulsenet import SETTINGS, polish

THRESHOLDS = tuple(thousandths / 1000 for thousandths in range(30, 155, 5))
#: This share of the wearers' pulses moved to real AF, with no movement added, must be `af`.
FOUND_AF = 0.8


def choose_threshold(table: pd.DataFrame) -> float:
    """Of the thresholds that find enough AF, the one with fewest false alarms on healthy wrists; then the largest."""
    own = (table["pulse"] == OWN_WRIST).to_numpy()
    real_af = (table["rhythm"] == 1) & (table["rhythm_source"] != SIMULATED)
    moved = (real_af & (table["pulse"] == MOVED_WRIST) & (table["noise"] == "still")).to_numpy()
    ranked = []
    for threshold in THRESHOLDS:
        made = decisions(table, threshold)
        false_af, missed_af = (made[own] == AF).mean(), (made[moved] == NON_AF).mean()
        decided, found_af = np.isin(made[own], (AF, NON_AF)).mean(), (made[moved] == AF).mean()
        log(
            f"threshold {threshold}: healthy wrists {false_af:.2%} af, {decided:.1%} decided; "
            f"moved AF {found_af:.1%} af, {missed_af:.1%} non_af"
        )
        ranked.append((max(0, FOUND_AF - found_af), false_af, -threshold))
    return -min(ranked)[2]


def provenance(trained_on: TrainedOn, partition: Partition) -> Any:
    """`trained_on` for use outside this study, where a store of the same path holds other windows."""
    store, people = partition.store.description, partition.description["people_by_set"]
    credits = {
        source["file"].partition("/")[0]: f"{source['credit']}; {source['licence']}" for source in store["sources"]
    }
    return {key: value for key, value in trained_on.items() if key not in ("store", "store_digest")} | {
        "title": f"{store['title']} at full size",
        "subjects": {},
        "people": {name: people[name] for name in ("train", "validation")},
        "cohort": {"digest": store["digest"], "settings": store["settings"]},
        "credits": credits,
    }


def main(*folders: str) -> None:
    if len(folders) != 2:
        raise PulsetraceError(__doc__.splitlines()[0])
    source, target = map(Path, folders)
    model, detector, partition = describe_model(source), load_model(source), Partition()
    if model["trained_on"].get("store_digest") != partition.description["store_digest"]:
        raise PulsetraceError(f"{source} was not trained on this study's cohort. Run this in the study that made it.")
    short, long = partition.windows("validation"), partition.windows("validation_long")
    if not len(long):
        raise PulsetraceError(
            "this study has no long recordings. Train on the hybrid cohort, as docs/pulsenet.md says."
        )
    if not isinstance(detector, PulseNet):
        raise PulsetraceError(f"{source} is not a pulsenet model. Give a folder such as models/pulsenet.")
    # With these, the folder's hash in the training run's dvc.lock can be checked.
    started_from = {path.name: f"md5:{file_digest(path, 'md5')}" for path in sorted(source.iterdir())}
    model["polished"] = {"from": started_from, "settings": SETTINGS, "history": polish(detector, partition)}
    tables = [windows.index.assign(**detector.predict(windows).columns()) for windows in (short, long)]
    threshold = model["settings"]["max_uncertainty"] = choose_threshold(tables[0])
    rule = fit_rule(tables[1], threshold, partition.description["title"])
    model["trained_on"] = provenance(model["trained_on"], partition)
    with atomic_folder(target) as partial:
        detector.save(partial)
        model["weights"] = {path.name: file_digest(path) for path in partial.iterdir()}
        write_json(partial / DESCRIPTION, model)
        write_rule(partial / OWN, rule, model)
    log(f"{target}: threshold {threshold}; episodes {rule.settings}")


if __name__ == "__main__":
    run_stage(main)
