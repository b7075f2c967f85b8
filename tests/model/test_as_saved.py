"""Models as people really save them. Each answers sigmoid(mean - 0.4) for AF, or is refused with the reason.

The graphs of classifiers have the nodes and names that skl2onnx 1.20 writes.
"""

from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from sklearn.linear_model import LogisticRegression
from torch import nn

import pulsetrace
from pulsetrace import Model, PulsetraceError
from pulsetrace.detectors.base import Prediction
from pulsetrace.detectors.foreign import ForeignEntry, import_foreign
from pulsetrace.detectors.saved import describe_model
from pulsetrace.model._opening import open_model
from tests.audit.edits import edit_json
from tests.screening.standin import ByRate

SIGNALS = np.random.default_rng(0).random((130, 800), np.float32) ** np.linspace(0.5, 3, 130, dtype=np.float32)[:, None]
P_AF = 1 / (1 + np.exp(0.4 - SIGNALS.mean(axis=1, dtype=float)))


def p_af(model, **options):
    return open_model(Model(model, **options)).detector.predict(SIGNALS).p_af


def value(name, kind=TensorProto.FLOAT, shape=None):
    return helper.make_tensor_value_info(name, kind, shape)


def save(path, nodes, entry, outputs, tables=(), **options):
    graph = helper.make_graph(nodes, "model", [entry], outputs, [numpy_helper.from_array(it, n) for n, it in tables])
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
    onnx.save(helper.make_model(graph, opset_imports=versions, ir_version=8), path, **options)
    return str(path)


def linear(path, kind=np.float32, shape=("n", 800), last="Identity", outputs=("y",), **options):
    nodes = [
        helper.make_node("MatMul", ["x", "w"], ["mean"]),
        helper.make_node("Sub", ["mean", "b"], ["logit"]),
        helper.make_node("Sigmoid", ["logit"], ["p"]),
        *(helper.make_node(last, ["p" if name in ("y", "p_af") else "logit"], [name]) for name in outputs),
    ]
    code = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    tables = [("w", np.full((800, 1), 1 / 800, kind)), ("b", np.array([0.4], kind))]
    return save(path, nodes, value("x", code, shape), [value(name, code) for name in outputs], tables, **options)


def classifier(path, classes, af, names=("label", "probabilities"), by_table=False):
    """The class at the position `af` has the probability P_AF, and the others share the rest."""
    weights = np.zeros((len(classes), 800), np.float32)
    weights[af] = 1 / 800
    intercepts = np.where(np.arange(len(classes)) == af, -0.4, -np.log(len(classes) - 1))
    is_text = isinstance(classes[0], str)
    own = list(range(len(classes))) if by_table else classes
    nodes = [
        helper.make_node(
            "LinearClassifier",
            ["X"],
            ["chosen", names[1]],
            domain="ai.onnx.ml",
            coefficients=weights.ravel().tolist(),
            intercepts=intercepts.tolist(),
            post_transform="SOFTMAX",
            **{"classlabels_strings" if is_text and not by_table else "classlabels_ints": own},
        ),
        helper.make_node("ArrayFeatureExtractor", ["classes", "chosen"], [names[0]], domain="ai.onnx.ml")
        if by_table
        else helper.make_node("Identity", ["chosen"], [names[0]]),
    ]
    outputs = [value(names[0], TensorProto.STRING if is_text else TensorProto.INT64), value(names[1])]
    tables = [("classes", np.array(classes, object if is_text else np.int64))] if by_table else []
    return save(path, nodes, value("X", shape=["n", 800]), outputs, tables)


@pytest.mark.parametrize(
    ("classes", "af", "options"),
    [
        (["af", "sinus"], 0, {}),
        (["af", "sinus"], 0, {"by_table": True}),
        (["AFib", "pac", "sinus"], 0, {}),
        ([0, 1], 1, {"names": ("output_label", "scores")}),
        ([-1, 1], 1, {}),
    ],
)
def test_a_classifiers_file_says_which_column_is_af(tmp_path, classes, af, options):
    assert p_af(classifier(tmp_path / "m.onnx", classes, af, **options)) == pytest.approx(P_AF, abs=1e-5)


@pytest.mark.parametrize("classes", [[1, 2], ["irregular", "regular"], [1, 0, 2]])
def test_classes_that_do_not_say_are_asked_about(tmp_path, classes):
    file = classifier(tmp_path / "m.onnx", classes, 0)
    with pytest.raises(PulsetraceError, match=f"m has the classes {classes[0]}, {classes[1]}.*af_class"):
        p_af(file)
    assert p_af(file, af_class=str(classes[0])) == pytest.approx(P_AF, abs=1e-5)
    with pytest.raises(PulsetraceError, match="'flutter', which is none of them"):
        p_af(file, af_class="flutter")


def test_the_margins_of_a_support_vector_machine_are_not_taken_for_its_classes(tmp_path):
    machine = {"coefficients": [1.0, -1.0], "support_vectors": SIGNALS[:2].ravel().tolist(), "rho": [0.0]}
    machine |= {"classlabels_ints": [0, 1], "vectors_per_class": [1, 1], "kernel_params": [1.0, 0.0, 3.0]}
    node = helper.make_node("SVMClassifier", ["X"], ["label", "probabilities"], domain="ai.onnx.ml", **machine)
    outputs = [value("label", TensorProto.INT64), value("probabilities")]
    with pytest.raises(PulsetraceError, match="gives margins"):
        p_af(save(tmp_path / "m.onnx", [node], value("X", shape=["n", 800]), outputs), logits=True)


def test_scikit_learns_own_classes_1_and_2_are_asked_about():
    fitted = LogisticRegression().fit(SIGNALS, np.where(P_AF > 0.5, 2, 1))
    with pytest.raises(PulsetraceError, match=r"LogisticRegression: the classifier has the classes 1, 2\. Say which"):
        p_af(fitted)
    assert p_af(fitted, af_class=2) == pytest.approx(fitted.predict_proba(SIGNALS)[:, 1])


def test_a_function_of_three_classes_names_its_column():
    def three(x):
        return np.c_[np.full((len(x), 1), -np.log(2)), x.mean(axis=1) - 0.4, np.full((len(x), 1), -np.log(2))]

    assert p_af(three, logits=True, af_class=1) == pytest.approx(P_AF, abs=1e-5)


def test_of_several_outputs_none_is_guessed(tmp_path):
    file = linear(tmp_path / "m.onnx", outputs=("embedding", "y"))
    with pytest.raises(PulsetraceError, match=r"outputs embedding, y, and does not say.*af_output"):
        p_af(file)
    assert p_af(file, af_output="y") == pytest.approx(P_AF, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": np.float64},
        {"kind": np.float16},
        {"shape": (1, 800), "last": "Squeeze"},
        {"shape": ("n", 800), "last": "Squeeze"},
        {"shape": (800,), "last": "Squeeze"},
    ],
    ids=str,
)
def test_other_number_types_and_scalar_outputs(tmp_path, options):
    assert p_af(linear(tmp_path / "m.onnx", **options)) == pytest.approx(P_AF, abs=2e-3)


def test_weights_in_another_file_are_found_beside_the_model_hashed_and_copied(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("vendor").mkdir()
    file = linear("vendor/m.onnx", save_as_external_data=True, location="m.data", size_threshold=100)
    Path("m.data").write_bytes(bytes(3200))  # someone else's, in the working folder
    assert p_af(file) == pytest.approx(P_AF, abs=1e-5)

    import_foreign(ForeignEntry(file=file), Path("models/m"))
    assert list(describe_model(Path("models/m"))["foreign"]["files"]) == ["vendor/m.onnx", "vendor/m.data"]
    before = open_model(file).hash
    Path("m.data").replace("vendor/m.data")
    assert open_model(file).hash != before == open_model("models/m").hash
    Path("vendor/m.data").unlink()
    assert p_af("models/m") == pytest.approx(P_AF, abs=1e-5)
    with pytest.raises(PulsetraceError, match=r"vendor/m\.data, which is missing"):
        p_af(file)


def test_onnx_runtimes_telemetry_is_turned_off(tmp_path, monkeypatch):
    import onnxruntime

    calls = []
    monkeypatch.setattr(onnxruntime, "disable_telemetry_events", lambda: calls.append("off"))
    p_af(linear(tmp_path / "m.onnx"))
    assert calls == ["off"]


class Mean(nn.Module):
    def __init__(self, shape=None):
        super().__init__()
        self.shape, self.bias = shape, nn.Parameter(torch.tensor(0.4))

    def forward(self, x):
        assert self.shape is None or x.shape[-len(self.shape) :] == self.shape
        return torch.sigmoid(x.flatten(1).mean(dim=1) - self.bias)


class Recurrent(nn.Module):
    def __init__(self, channels=1):
        super().__init__()
        self.lstm = nn.LSTM(channels, 2, batch_first=True)

    def forward(self, x):
        return torch.sigmoid(0 * self.lstm(x[:, :20])[0][:, -1, 0] + x.flatten(1).mean(dim=1) - 0.4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: Mean((1, 800)),
        lambda: Mean((1, 1, 800)),
        lambda: Mean().half(),
        lambda: torch.export.export(Mean(), (torch.zeros(4, 1, 800),)),
        lambda: torch.export.export(Mean(), (torch.zeros(4, 800),), dynamic_shapes=({0: torch.export.Dim.AUTO},)),
        lambda: torch.export.export(Mean(), (torch.zeros(1, 800, 1),)).module(),
        lambda: torch.jit.script(Recurrent()),
        lambda: torch.jit.freeze(torch.jit.trace(Mean().eval(), torch.zeros(2, 800))),
    ],
)
def test_torch_models_in_every_form(make):
    assert p_af(make()) == pytest.approx(P_AF, abs=2e-3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_what_cannot_be_called_says_what_to_do(tmp_path):
    with pytest.raises(PulsetraceError, match="Wrap it in a function"):
        p_af(torch.jit.script(Recurrent(channels=3)))
    (tmp_path / "net.pt").touch()
    with pytest.raises(PulsetraceError, match="can run any code"):
        p_af(tmp_path / "net.pt")


def notes(ward, model, **options):
    return " ".join(pulsetrace.score(model, ward, "it", baselines=[], **options).notes)


def mean(x):
    return x.mean(axis=1)


def test_a_misspelt_output_is_an_error_and_an_unknown_one_a_warning(ward):
    for model in (lambda x: {"p_af": mean(x), "uncertanty": mean(x) / 4}, ward.labels.assign(p_af=0.5, uncertanty=0)):
        with pytest.raises(PulsetraceError, match=r"'uncertanty'\. Did you mean 'uncertainty'"):
            notes(ward, model)
    assert "also gives embedding" in notes(ward, lambda x: {"p_af": mean(x), "embedding": x})


@pytest.mark.parametrize("as_table", [False, True])
def test_options_that_do_not_fit_get_a_warning(ward, as_table):
    def model(**outputs):
        if as_table:
            return ward.labels.assign(**{name: output(ward.windows) for name, output in outputs.items()})
        return lambda x: {name: output(x) for name, output in outputs.items()}

    assert "max_uncertainty has no effect" in notes(ward, model(p_af=mean), max_uncertainty=0.1)
    assert "all lie between 0 and 1" in notes(ward, model(p_af=mean), logits=True)
    fitting = model(p_af=lambda x: mean(x) - 1, uncertainty=lambda x: mean(x) / 4)
    said = notes(ward, fitting, logits=True, max_uncertainty=0.1)
    assert "no effect" not in said and "between 0 and 1" not in said


def test_a_model_that_mixes_its_batch_or_draws_at_random_gets_a_warning(ward):
    rng = np.random.default_rng(0)
    assert "depends on the other windows" in notes(ward, lambda x: (x[:, 0] + np.roll(x[:, 0], 1)) / 2)
    assert "depends on the other windows" in notes(ward, lambda x: np.linspace(0, 1, len(x)))
    assert "the same windows again" in notes(ward, lambda x: rng.random(len(x)))
    assert "windows" not in notes(ward, mean)


def test_the_users_own_detector_gets_that_warning_too(ward):
    class Mixing(ByRate):
        def predict_piece(self, batch, inference):
            return Prediction((batch.signals[:, 0] + np.roll(batch.signals[:, 0], 1)) / 2)

    assert "depends on the other windows" in notes(ward, Mixing())


def test_names_and_options_that_may_be_mistakes_get_a_warning(ward):
    assert "If that is its uncertainty" in notes(ward, ward.labels.assign(p_af=0.5, uncertainties=0))
    assert "af_class has no effect" in notes(ward, mean, af_class=0)
    assert "af_class has no effect" not in notes(ward, lambda x: np.c_[mean(x), 1 - mean(x)], af_class=0)


def test_a_files_only_output_is_read_whatever_it_is_called(tmp_path):
    graph = onnx.load(linear(tmp_path / "m.onnx"))
    graph.graph.node[-1].output[0] = graph.graph.output[0].name = "P_AF"
    onnx.save(graph, tmp_path / "m.onnx")
    assert p_af(tmp_path / "m.onnx") == pytest.approx(P_AF, abs=1e-5)


def test_an_output_that_the_user_names_is_never_turned_round(tmp_path):
    graph = onnx.load(classifier(tmp_path / "m.onnx", ["af", "sinus"], 0))
    graph.graph.initializer.append(numpy_helper.from_array(np.array([0]), "first"))
    graph.graph.node.append(helper.make_node("Gather", ["probabilities", "first"], ["saf"], axis=1))
    graph.graph.output.append(value("saf"))
    onnx.save(graph, tmp_path / "m.onnx")
    assert p_af(tmp_path / "m.onnx", af_output="saf") == pytest.approx(P_AF, abs=1e-5)


@pytest.mark.parametrize("kind", ["outputs", "classes"])
def test_what_an_earlier_release_imported_is_read_as_then_with_a_warning(tmp_path, capsys, kind):
    if kind == "outputs":
        entry = ForeignEntry(file=linear(tmp_path / "m.onnx", outputs=("y", "embedding")), af_output="y")
    else:
        entry = ForeignEntry(file=classifier(tmp_path / "m.onnx", [1, 2], 1), af_class=2)
    import_foreign(entry, tmp_path / "old")
    with edit_json(tmp_path / "old/model.json") as description:
        for key in ("inverted", "af_output", "af_class"):
            del description["settings"][key]
    assert p_af(tmp_path / "old") == pytest.approx(P_AF, abs=1e-5)
    assert capsys.readouterr().err.count("as when it was imported") == 1
