"""Write a model as ONNX, and check the file against torch in ONNX Runtime."""

import logging
import warnings
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pulsetrace.deploy.graphs import Graph, as_graph
from pulsetrace.detectors.foreign import Foreign
from pulsetrace.detectors.foreign._onnx_file import open_session
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_file
from pulsetrace.model._exported import export_metadata
from pulsetrace.model._finished import FinishedModel
from pulsetrace.model._opening import open_model
from pulsetrace.simulate.windows import simulate_windows

TOLERANCE = 1e-3
CHECK_WINDOWS = 64


def export_onnx(model: Any, output: Path) -> float:
    """Export a model, given as `pulsetrace.predict` takes one. Returns the largest difference from torch."""
    if not all(find_spec(module) for module in ("onnx", "onnxruntime", "onnxscript")):
        raise PulsetraceError("exporting needs the `onnx` extra: pip install onnx onnxruntime onnxscript.")
    finished = open_model(model)
    if isinstance(finished.detector, Foreign):
        raise PulsetraceError(
            f"{finished.name} is someone else's model or an export already, which pulsetrace calls but cannot export. "
            f"Use its own file, {finished.description['settings'].get('file', finished.detector.settings.file)}."
        )
    graph = as_graph(finished.detector)
    signals = torch.from_numpy(_check_signals(finished.detector.input.samples))
    with torch.no_grad():
        expected = graph.outputs(signals)
    content = _with_metadata(_trace(graph, signals[:3], list(expected)).model_proto, finished)
    with atomic_file(output) as partial:
        partial.write_bytes(content)
        results = run_onnx(partial, signals.numpy())
        difference = max(float(np.abs(results[name] - value.numpy()).max()) for name, value in expected.items())
        if not difference <= TOLERANCE:
            raise PulsetraceError(
                f"{finished.name}: ONNX Runtime differs from torch by {difference:.2g}, so nothing was written."
            )
    return difference


def _check_signals(samples: int) -> np.ndarray:
    """Return the simulated windows on which the exported file is compared with torch."""
    signals = np.resize(simulate_windows(CHECK_WINDOWS, 0).signals, (CHECK_WINDOWS, samples))
    signals[-1] = 0  # a flat line, where a division could go wrong
    return signals


def _with_metadata(proto: Any, model: FinishedModel) -> bytes:
    """Serialise the model with its metadata last, so that the metadata can hold a checksum of all earlier bytes."""
    import onnx

    del proto.metadata_props[:]
    graph, tail = proto.SerializeToString(), onnx.ModelProto()
    onnx.helper.set_model_props(tail, export_metadata(model, graph))
    # Protocol buffers read two messages that follow each other as one.
    return bytes(graph + tail.SerializeToString())


def _trace(graph: Graph, example: torch.Tensor, names: list[str]) -> torch.onnx.ONNXProgram:
    # The exporter warns of its own internals, and of libraries that we do not use.
    logger = logging.getLogger("torch.onnx")
    with ExitStack() as restore, warnings.catch_warnings(action="ignore"), torch.no_grad():
        restore.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.ERROR)
        program = torch.onnx.export(
            graph,
            (example,),
            input_names=["signals"],
            output_names=names,
            dynamic_shapes=({0: "windows"},),
            verbose=False,
        )
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with this computer's paths in them
    return program


def run_onnx(path: Path, signals: np.ndarray) -> dict[str, np.ndarray]:
    """Run an exported file on `signals`, and return all its outputs by name."""
    session = open_session(path.read_bytes(), str(path))
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(names, {"signals": signals}), strict=True))
