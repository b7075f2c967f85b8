"""The authors' weights on all of PERform AF, through the open profile's own stages."""

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from tests.studies import new_study, run

#: A tiny simulated cohort stands in for the hybrid one, which the published models never see.
SMALL = {
    "cohorts.train": "wrist",
    "cohorts.simulated": ["wrist"],
    "cohorts.fetched": ["perform_af"],
    "cohorts.hybrid": [],
    "cohorts.ingredients": [],
    "simulate.wrist.subjects": 20,
    "stress.windows": 1,
}


def test_published_models_score_as_their_authors_code_does(tmp_path, shared_data):
    study = new_study(tmp_path / "study", "open", SMALL)
    run(study, "dvc", "repro", "predict_published", PULSETRACE_MIRROR=str(shared_data))
    for model, auc in (("bayesbeat_published", 0.988), ("deepbeat_published", 0.952), ("densenet_published", 0.997)):
        folder = study / "data" / "predictions" / model
        windows = pd.read_parquet(folder / "perform_af.parquet")
        assert windows["subject"].nunique() == 35
        assert roc_auc_score(windows["rhythm"], windows["p_af"]) == pytest.approx(auc, abs=0.01)
        assert (folder / "test.parquet").exists() and not (folder / "train.parquet").exists()
