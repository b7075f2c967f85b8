import numpy as np
import pytest

from pulsetrace.deploy.latency import timing
from pulsetrace.deploy.onnx_export import export_onnx, run_onnx
from pulsetrace.detectors.base import Inference
from pulsetrace.detectors.bayesbeat.published import import_bayesbeat
from pulsetrace.detectors.deepbeat.published import import_deepbeat
from pulsetrace.detectors.foreign import ForeignEntry, import_foreign
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import load_model, save_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.simulate.windows import simulate_windows
from pulsetrace.store.windows import Batch
from tests.studies import ROOT, run


def exported(detector, folder):
    save_model(detector, folder / "model", {"title": "test"}, [])
    export_onnx(folder / "model", folder / "model.onnx")
    return folder / "model.onnx"


def test_the_shipped_model_is_the_default(tmp_path):
    run(tmp_path, "pulsetrace", "export")
    signals = np.r_[simulate_windows(20, 1).signals, np.zeros((1, 800), np.float32)]
    expected = load_model().predict(Batch(signals)).columns()
    for rows in (slice(None), slice(1)):
        results = run_onnx(tmp_path / "pulsenet.onnx", signals[rows])
        assert results.keys() == expected.keys()
        for name, value in results.items():
            np.testing.assert_allclose(value, expected[name][rows], atol=1e-4)
    assert str(ROOT).encode() not in (tmp_path / "pulsenet.onnx").read_bytes()


def test_published_models_in_onnx_runtime_match_their_authors_code(tmp_path, shared_data):
    folder = shared_data / "published-weights"
    expected = np.load(folder / "expected_outputs.npz")
    signals = expected["windows"].reshape(-1, 800).astype(np.float32)

    deepbeat = run_onnx(exported(import_deepbeat(folder / "deepbeat.h5"), tmp_path), signals)
    np.testing.assert_allclose(deepbeat["p_quality"], expected["deepbeat_quality"], atol=1e-4)
    np.testing.assert_array_equal(deepbeat["p_af"] >= 0.5, expected["deepbeat_rhythm"].argmax(axis=1))

    bayesbeat = run_onnx(exported(import_bayesbeat(folder / "bayesbeat_cpu.pt"), tmp_path), signals)
    assert np.abs(bayesbeat["p_af"] - expected["bayesbeat_p_af"]).mean() < 0.004
    assert np.abs(bayesbeat["uncertainty"] - expected["bayesbeat_aleatoric"]).mean() < 0.002


def test_another_detector_is_refused_by_name(tmp_path):
    with pytest.raises(PulsetraceError, match="denoised_dnn model cannot be exported"):
        exported(make_detector({"detector": "denoised_dnn"}), tmp_path)
    assert not (tmp_path / "model.onnx").exists()


def test_someone_elses_function_is_timed_but_not_exported(tmp_path, monkeypatch):
    (tmp_path / "their_model.py").write_text("def predict(signals): return signals.mean(axis=1)")
    monkeypatch.syspath_prepend(tmp_path)
    entry = ForeignEntry(file=str(tmp_path / "their_model.py"), function="their_model:predict")
    import_foreign(entry, tmp_path / "theirs")
    windows = [Batch(simulate_windows(1, 0).signals)]

    theirs, ours = (timing(model, windows, Inference()) for model in (load_model(tmp_path / "theirs"), load_model()))

    assert (theirs["device"], ours["device"]) == ("its own choice", "CPU")
    assert theirs["latency_ms"] > 0
    with pytest.raises(PulsetraceError, match=r"someone else's model.*their_model\.py"):
        export_onnx(tmp_path / "theirs", tmp_path / "theirs.onnx")
