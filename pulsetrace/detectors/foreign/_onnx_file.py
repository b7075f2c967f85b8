"""Open an ONNX file, and read what its graph says about its weights and its classes."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _absolute

#: The key under which a graph names an external file of weights, and its protobuf encoding. A file that lacks those
#: bytes has no external weights, and need not be parsed.
_LOCATION, _ENCODED_LOCATION = "location", b"\x0a\x08location"


def open_session(content: bytes, name: str) -> Any:
    """Open an ONNX Runtime session on one thread, so that results do not depend on the number of cores."""
    if find_spec("onnxruntime") is None:
        raise PulsetraceError(f"{name} needs the `onnx` extra: pip install onnxruntime.")
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # it is read when the library is imported
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.enable_cpu_mem_arena = False  # it would keep the memory of the largest batch for good
    options.log_severity_level = 4  # its errors come as exceptions too, and we word those ourselves
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise PulsetraceError(f"{name} is not a whole ONNX model: {error}") from None


def whole_model(path: Path) -> bytes:
    """Return the bytes of an ONNX model with all its weights inside, including those from external files."""
    if not external_files(path):
        return path.read_bytes()
    try:
        return bytes(_library(str(path)).load(path).SerializeToString())
    except Exception as error:
        raise PulsetraceError(f"{path}: the weights that it keeps in other files cannot be read: {error}") from None


def external_files(path: Path) -> list[Path]:
    """List the external files in which an ONNX model keeps weights, as torch's exporter does by default."""
    content = path.read_bytes()
    if _ENCODED_LOCATION not in content:
        return []
    tensors = (part for part in _parts(_parse(content, str(path))) if hasattr(part, "external_data"))
    names = {entry.value for tensor in tensors for entry in tensor.external_data if entry.key == _LOCATION}
    files = [path.parent / name for name in sorted(names)]
    for file in files:
        if not _absolute(file).is_relative_to(_absolute(path.parent)):
            raise PulsetraceError(f"{path} keeps weights in {file}, outside its own folder. Export it again.")
        if not file.is_file():
            raise PulsetraceError(f"{path} keeps weights in {file}, which is missing. Put that file beside it.")
    return files


def classes_behind(content: bytes, label_output: str, name: str) -> list[Any] | None:
    """Find the classes that a label output chooses from, in the order of the probability columns, or return None.

    scikit-learn's exporter keeps them in a classifier's node, or in a table that an ArrayFeatureExtractor looks up.
    """
    onnx, graph = _library(name), _parse(content, name).graph
    makers = {output: node for node in graph.node for output in node.output}
    tables = {tensor.name: tensor for tensor in graph.initializer}
    node = makers.get(label_output)
    while node is not None and node.input and node.op_type != "ArgMax":
        for attribute in node.attribute:
            if attribute.name.startswith("classlabels_"):
                return list(onnx.helper.get_attribute_value(attribute))
        if node.op_type in ("ArrayFeatureExtractor", "Gather") and node.input[0] in tables:
            return list(onnx.numpy_helper.to_array(tables[node.input[0]]).ravel())
        node = makers.get(node.input[0])
    return None


def refuse_svm_margins(content: bytes, name: str) -> None:
    """Refuse a support vector machine without probabilities, whose margins do not line up with its classes."""
    if b"SVMClassifier" not in content:
        return
    for node in _parse(content, name).graph.node:
        if node.op_type == "SVMClassifier" and not any(one.name == "prob_a" and one.floats for one in node.attribute):
            raise PulsetraceError(
                f"{name} is a support vector machine that gives margins, and no probability of AF. Train it with "
                "probabilities before you export it, or pass the classifier itself in Python."
            )


def _library(name: str) -> Any:
    if find_spec("onnx") is None:
        raise PulsetraceError(f"reading the graph of {name} needs the `onnx` extra: pip install onnx.")
    import onnx

    return onnx


def _parse(content: bytes, name: str) -> Any:
    onnx = _library(name)
    try:
        return onnx.load_model_from_string(content)
    except Exception as error:
        raise PulsetraceError(f"{name} is not a whole ONNX model: {error}") from None


def _parts(message: Any) -> Iterator[Any]:
    """A protobuf message and every message inside it."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(inner)
