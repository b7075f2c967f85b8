"""Which subjects of the Stanford cohort each published model has never seen, and so may be scored on."""

from pathlib import Path

import pandas as pd

from pulsetrace._records import SetFacts
from pulsetrace.store.split import AUTHORS_SPLIT
from pulsetrace.store.windows import WindowStore

#: The name of the cohort's window store, and the published models that were trained on it.
COHORT, TRAINED_ON_IT = "stanford", ("bayesbeat_published", "deepbeat_published")
TEST_FILE = "test.npz"


def held_out_subjects(model: str, store: WindowStore) -> set[str]:
    """Return the subjects of the Stanford store that `model`'s authors tested on.

    For an unknown model there are none.
    """
    files: dict[str, list[str]] = store.description["subjects"]
    if model == "deepbeat_published":
        return {subject for subject in files if files[subject] == [TEST_FILE]}
    if model == "bayesbeat_published":
        authors = pd.read_csv(AUTHORS_SPLIT, dtype=str, comment="#")
        listed = set(authors.loc[authors["split"] == "test", "subject"])
        # `ingest.colliding_ids: same` joins subjects that Das et al. took for two, and they trained on the second.
        return {subject for subject in listed & files.keys() if len(files[subject]) == 1}
    return set()


def may_be_scored(model: str, facts: SetFacts) -> bool:
    """Whether the published `model` may be scored on the set that `facts`, an entry of sets.json, describes.

    A set of the Stanford cohort, in any role, must hold only subjects that the model's authors kept for testing.
    """
    if facts["role"] == "train":
        return False
    folder = Path(facts["store"])
    return folder.name != COHORT or set(facts["subjects"]) <= held_out_subjects(model, WindowStore(folder))
