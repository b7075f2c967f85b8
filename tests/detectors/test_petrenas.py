"""The interval rule against its paper's figures, and its quality gate."""

import numpy as np
import pytest

from pulsetrace.datasets.common.annotations import read_heartbeats, record_names
from pulsetrace.detectors.base import Job
from pulsetrace.detectors.petrenas import _AF_ABOVE, _best_gate, _rule_output
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import save_model
from pulsetrace.model._opening import open_model
from tests.detectors.cohort import job_for, make_partition


def test_it_gives_the_published_figures_on_the_beats_of_afdb(shared_data, tmp_path):
    (tmp_path / "afdb").symlink_to(shared_data / "physionet/afdb/1.0.0")
    records = [read_heartbeats(tmp_path, name) for name in record_names(tmp_path, "afdb")]
    called = np.concatenate([_rule_output(np.diff(one.time_s)) > _AF_ABOVE for one in records])
    af = np.concatenate([one.rhythm[8:] == 1 for one in records])  # the eighth interval ends at the ninth beat
    assert len(records) == 25
    assert [100 * called[af].mean(), 100 * (~called[~af]).mean()] == pytest.approx([97.1, 98.3], abs=0.5)


@pytest.mark.parametrize(
    ("intervals_s", "is_af"),
    [
        (np.random.default_rng(0).uniform(0.4, 1, 30), True),
        (np.full(30, 0.8), False),
        (np.tile([0.5, 1.1], 15), False),
        (np.tile([0.8, 0.8, 0.8, 0.5, 1.1], 6), False),
    ],
    ids=["af", "steady", "bigeminy", "premature beats"],
)
def test_one_windows_beats_tell_af_from_ectopy(intervals_s, is_af):
    assert (_rule_output(intervals_s).mean() > _AF_ABOVE) == is_af


@pytest.mark.parametrize("af_share", [0.1, 0.9])
def test_the_gate_lies_where_noise_starts_to_look_like_af_however_common_af_is(af_share):
    rng = np.random.default_rng(0)
    likeness, af = rng.uniform(0.5, 1, 4000), rng.random(4000) < af_share
    called = (likeness < 0.8) | (af ^ (rng.random(4000) < 0.05))
    assert _best_gate(likeness, called, af.astype(int)) == pytest.approx(0.8, abs=0.02)
    assert _best_gate(likeness, af, af.astype(int)) == likeness.min()


def test_the_gate_comes_from_the_validation_windows_and_a_saved_model_abstains_below_it(tmp_path):
    partition = make_partition(tmp_path, labelled=False)
    detector, other = (make_detector({"detector": "petrenas"}) for _ in range(2))
    history = detector.fit(job_for(partition))
    other.fit(Job({"train": partition.windows("test"), "validation": partition.windows("validation")}))
    assert 0 < other.gate == detector.gate < detector.excellent_from
    save_model(detector, tmp_path / "petrenas", {}, history)
    model, test = open_model(tmp_path / "petrenas"), partition.windows("test")
    unusable = np.float32([*np.random.default_rng(0).random((5, 800)), np.zeros(800)])
    assert set(model.decide(model.detector.predict(unusable))) == {"unsure"}
    decided = model.decide(model.detector.predict(test))
    answered = decided != "unsure"
    assert answered.mean() > 0.5 and ((decided == "af") == test.rhythm)[answered].mean() > 0.85
