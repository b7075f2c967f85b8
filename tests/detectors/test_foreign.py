import hashlib
import sys

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

import pulsetrace
from pulsetrace.detectors.foreign import ForeignEntry, import_foreign
from pulsetrace.detectors.saved import describe_model, load_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.windows import Batch
from tests.recordings.signals import beating

SIGNALS = np.random.default_rng(0).random((131, 800), np.float32)


def write_onnx(path, shape, weights):
    """The windows times `weights`."""
    nodes = [helper.make_node("Flatten", ["x"], ["flat"]), helper.make_node("MatMul", ["flat", "w"], ["y"])]
    ends = [[helper.make_tensor_value_info(name, TensorProto.FLOAT, it)] for name, it in (("x", shape), ("y", None))]
    graph = helper.make_graph(nodes, "linear", *ends, [numpy_helper.from_array(weights.astype(np.float32), "w")])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path)
    return str(path)


@pytest.mark.parametrize("shape", [["n", 800], ["n", 800, 1], [1, 1, 800], [8, "samples"]])
def test_an_onnx_file_is_copied_hashed_and_run_whatever_its_layout(tmp_path, shape):
    file = write_onnx(tmp_path / "theirs.onnx", shape, np.full((800, 1), 1 / 800))
    import_foreign(ForeignEntry(file=file), tmp_path / "model")
    digest = hashlib.sha256((tmp_path / "theirs.onnx").read_bytes()).hexdigest()
    (tmp_path / "theirs.onnx").unlink()

    assert describe_model(tmp_path / "model")["foreign"]["files"] == {file: digest}
    assert load_model(tmp_path / "model").predict(Batch(SIGNALS)).p_af == pytest.approx(SIGNALS.mean(axis=1), abs=1e-5)


def test_two_logits_are_refused_as_probabilities_and_taken_as_logits(tmp_path):
    file = write_onnx(tmp_path / "theirs.onnx", ["n", 800], np.tile([0.01, 0.0125], (800, 1)))
    with pytest.raises(PulsetraceError, match="set `logits: true`"):
        import_foreign(ForeignEntry(file=file), tmp_path / "model")
    import_foreign(ForeignEntry(file=file, logits=True), tmp_path / "model")
    expected = 1 / (1 + np.exp(-0.0025 * SIGNALS.sum(axis=1)))
    assert load_model(tmp_path / "model").predict(Batch(SIGNALS)).p_af == pytest.approx(expected, abs=1e-4)


def test_an_onnx_file_that_cannot_serve_is_named(tmp_path):
    (tmp_path / "junk.onnx").write_text("junk")
    short = write_onnx(tmp_path / "short.onnx", ["n", 750], np.zeros((750, 1)))
    for file, message in ((tmp_path / "junk.onnx", "not a whole ONNX"), (short, "800 samples"), ("no.onnx", "missing")):
        with pytest.raises(PulsetraceError, match=message):
            import_foreign(ForeignEntry(file=str(file)), tmp_path / "model")
    assert not (tmp_path / "model").exists()


@pytest.fixture
def entry(tmp_path, monkeypatch):
    def write(answer):
        (tmp_path / "theirs.py").write_text(f"def predict(x):\n    return {answer}\n")
        monkeypatch.syspath_prepend(tmp_path)
        return ForeignEntry(file=str(tmp_path / "theirs.py"), function="theirs:predict")

    yield write
    sys.modules.pop("theirs", None)


def test_a_function_gives_its_outputs_until_its_code_changes(tmp_path, entry):
    import_foreign(entry("{'p_af': x.mean(axis=1), 'uncertainty': x[:, 0] / 4}"), tmp_path / "model")
    prediction = load_model(tmp_path / "model").predict(Batch(SIGNALS))
    assert prediction.p_af == pytest.approx(SIGNALS.mean(axis=1))
    assert prediction.uncertainty == pytest.approx(SIGNALS[:, 0] / 4)

    entry("x[:, 0]")
    with pytest.raises(PulsetraceError, match="are not those that"):
        load_model(tmp_path / "model")


@pytest.mark.parametrize(
    ("answer", "message"),
    [("x", "one value each"), ("x[:, 0] * float('nan')", "nan"), ("{'p': 1}", "no output named"), ("1 / 0", "ZeroDiv")],
)
def test_a_function_that_cannot_serve_is_named(tmp_path, entry, answer, message):
    with pytest.raises(PulsetraceError, match=f"theirs:predict.*{message}"):
        import_foreign(entry(answer), tmp_path / "model")


def test_a_classifier_that_scikit_learn_exported_is_read_by_its_probabilities(tmp_path):
    nodes = [
        helper.make_node("MatMul", ["x", "w"], ["logits"]),
        helper.make_node("ArgMax", ["logits"], ["output_label"], axis=1),
        helper.make_node("Softmax", ["logits"], ["p"]),
        helper.make_node(
            "ZipMap", ["p"], ["output_probability"], domain="ai.onnx.ml", classlabels_strings=["af", "no"]
        ),
    ]
    chances = helper.make_map_type_proto(TensorProto.STRING, helper.make_tensor_type_proto(TensorProto.FLOAT, []))
    outputs = [
        helper.make_tensor_value_info("output_label", TensorProto.INT64, None),
        helper.make_value_info("output_probability", helper.make_sequence_type_proto(chances)),
    ]
    weights = numpy_helper.from_array(np.eye(800, 2, dtype=np.float32), "w")
    entry = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", 800])
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
    graph = helper.make_graph(nodes, "classifier", [entry], outputs, [weights])
    onnx.save(helper.make_model(graph, opset_imports=versions, ir_version=8), tmp_path / "theirs.onnx")
    import_foreign(ForeignEntry(file=str(tmp_path / "theirs.onnx")), tmp_path / "model")
    p_af = load_model(tmp_path / "model").predict(Batch(SIGNALS)).p_af
    np.testing.assert_allclose(p_af, 1 / (1 + np.exp(SIGNALS[:, 1] - SIGNALS[:, 0])), atol=1e-6)


def test_predict_gives_a_model_the_unfiltered_signal_that_it_asks_for(tmp_path):
    file = write_onnx(tmp_path / "theirs.onnx", ["n", 320], np.full((320, 1), 1 / 320))
    import_foreign(ForeignEntry(file=file, seconds=5, fs_hz=64), tmp_path / "model")
    ppg = 0.3 + 0.2 * beating(np.arange(75 * 64) / 64)
    middles = [ppg[(start_s + 10) * 64 : (start_s + 15) * 64].mean() for start_s in (0, 25, 50)]
    assert pulsetrace.predict(ppg, 64, model=tmp_path / "model").p_af == pytest.approx(middles, abs=1e-5)
