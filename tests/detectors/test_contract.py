"""What every detector in the registry must do."""

import math
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest

from pulsetrace.detectors.base import PIECE_WINDOWS, Job
from pulsetrace.detectors.registry import DETECTORS, make_detector
from pulsetrace.detectors.saved import load_model, save_model
from pulsetrace.signal.scaling import scale_unit
from pulsetrace.store.windows import Batch
from tests.detectors.cohort import job_for, make_partition, small_entry
from tests.signal.test_beats import pulses

pytestmark = [pytest.mark.xdist_group("contract"), pytest.mark.filterwarnings("error::RuntimeWarning")]
AWKWARD = {
    "flat at zero": np.zeros((1, 800)),
    "flat": np.full((1, 800), 0.7),
    "three beats": scale_unit(pulses([5, 12, 20])),
    "one spike": np.eye(1, 800, 400),
    "pure noise": np.random.default_rng(0).random((1, 800)),
}


@pytest.fixture(scope="module")
def partition(tmp_path_factory):
    return make_partition(tmp_path_factory.mktemp("cohort"))


def fit_and_save(name, partition, folder):
    detector = make_detector(small_entry(name))
    history = detector.fit(job_for(partition) if detector.trains_on_cohort else Job())
    save_model(detector, folder / name, {}, history)
    return detector, history, folder / name


@pytest.fixture(scope="module", params=DETECTORS)
def fitted(request, partition, tmp_path_factory):
    return fit_and_save(request.param, partition, tmp_path_factory.mktemp("models"))


def assert_usable(prediction, windows):
    for values in prediction.columns().values():
        assert values.shape == (windows,)
        assert np.isfinite(values).all()
    assert ((prediction.p_af >= 0) & (prediction.p_af <= 1)).all()


def test_fitting_gives_a_learning_curve(fitted):
    detector, history, _ = fitted
    assert detector.parameter_count > 0
    assert history[0]["epoch"] == 1
    assert all(math.isfinite(history[0][key]) for key in ("train_loss", "validation_loss", "validation_auc"))


def test_a_loaded_model_predicts_what_the_fitted_one_did(fitted, partition):
    detector, _, folder = fitted
    test = partition.windows("test")
    before, after = detector.predict(test), load_model(folder).predict(test.batch())
    assert_usable(before, len(test))
    assert len(np.unique(before.p_af)) > 1
    np.testing.assert_equal(after.columns(), before.columns())


def test_fitting_again_writes_the_same_weights(fitted, partition, tmp_path):
    _, history, folder = fitted
    _, history_again, again = fit_and_save(folder.name, partition, tmp_path)
    assert history_again == history
    weights = [path.name for path in folder.iterdir() if path.name != "model.json"]
    assert weights and all((again / name).read_bytes() == (folder / name).read_bytes() for name in weights)


@pytest.mark.parametrize("window", AWKWARD)
def test_an_awkward_window_gives_finite_output(fitted, window):
    assert_usable(fitted[0].predict(Batch(AWKWARD[window].astype(np.float32))), 1)


def test_threads_do_not_change_a_prediction(fitted, partition, monkeypatch):
    batch = Batch(np.resize(partition.windows("train").batch().signals, (PIECE_WINDOWS + 20, 800)))
    results = []
    for cores in ("1", "2"):
        monkeypatch.setenv("PULSETRACE_CORES", cores)
        results.append(fitted[0].predict(batch).columns())
    np.testing.assert_equal(*results)


def test_a_windows_answer_depends_on_no_other_window(fitted, partition):
    signals = partition.windows("train").batch().signals[:20]
    together = fitted[0].predict(signals)
    rows = np.r_[np.arange(20)[::-1], np.resize(np.arange(3), PIECE_WINDOWS)]
    for name, values in fitted[0].predict(signals[rows]).columns().items():
        np.testing.assert_allclose(values, together.columns()[name][rows], atol=1e-5)
    np.testing.assert_allclose(fitted[0].predict(signals[7:8]).p_af, together.p_af[7:8], atol=1e-5)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_cohort_needs_no_accelerometer_and_no_quality_labels(name, partition, tmp_path):
    bare = make_partition(tmp_path, subjects=14, windows=3, labelled=False)
    detector = load_model(fit_and_save(name, bare, tmp_path)[2])
    prediction = detector.predict(partition.windows("test"))
    assert_usable(prediction, len(partition.windows("test")))
    # The interval rule sets its gate by its own errors, and every other rating is learned from labels.
    assert (prediction.predicted_quality is None) == (name != "petrenas")


def test_the_example_in_the_docs_trains_and_predicts(partition):
    page = (Path(__file__).parents[2] / "docs" / "adding-a-model.md").read_text(encoding="utf-8")
    module = {"__name__": __name__}
    exec(textwrap.dedent(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]), module)
    detector = module["TinyCnn"](module["TinyCnnSettings"](epochs=1, channels=4))
    detector.fit(job_for(partition))
    assert_usable(detector.predict(partition.windows("test")), len(partition.windows("test")))
    assert detector.settings.reductions() == {"epochs": 1, "channels": 4}
