"""Speed-ups that the pipeline does not use, beside its own paths, on one core: python -m benchmarks.alternatives"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import onnxruntime
import torch

from pulsetrace.deploy.graphs import as_graph
from pulsetrace.deploy.hardware import hardware
from pulsetrace.deploy.onnx_export import export_onnx
from pulsetrace.detectors.base import PIECE_WINDOWS
from pulsetrace.detectors.bayesbeat import BayesBeat, BayesBeatSettings
from pulsetrace.detectors.saved import load_model, save_model
from pulsetrace.simulate.windows import simulate_windows
from pulsetrace.training.devices import torch_threads

REPEATS = 10


def show(title: str, windows: int, work: Callable[[], object]) -> None:
    started = time.perf_counter()
    try:
        work()
    except torch._dynamo.exc.TorchDynamoException as error:
        print(f"  {title:16} unavailable: {type(error).__name__}")  # there is no C++ compiler, for one
        return
    first_s, started = time.perf_counter() - started, time.process_time()
    for _ in range(REPEATS):
        work()
    each_ms = 1000 * (time.process_time() - started) / REPEATS / windows
    print(f"  {title:16}{each_ms:7.3f} ms a window, after a first call of {first_s:.1f} s", flush=True)


def training_step(network: Callable[[torch.Tensor], torch.Tensor], signals: torch.Tensor) -> None:
    with torch.autocast("cpu", torch.bfloat16):
        logits = network(signals)
    logits.float().square().mean().backward()


def main() -> None:
    print(hardware())
    signals = torch.from_numpy(simulate_windows(PIECE_WINDOWS, 0).signals)
    bayesbeat = BayesBeat(BayesBeatSettings(detector="bayesbeat", sampling="fast"))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    onnxruntime.disable_telemetry_events()
    with torch_threads(1), tempfile.TemporaryDirectory() as temporary:
        for detector in (bayesbeat, load_model()):
            print(f"{detector.settings.detector} inference")
            model, file, graph = Path(temporary, "model"), Path(temporary, "model.onnx"), as_graph(detector)
            save_model(detector, model, {"title": "benchmark"}, [])
            export_onnx(model, file)
            session = onnxruntime.InferenceSession(file, options)
            with torch.no_grad():
                show("eager", len(signals), partial(graph, signals))
                with torch.autocast("cpu", torch.bfloat16):
                    show("bfloat16", len(signals), partial(graph, signals))
            show("ONNX Runtime", len(signals), partial(session.run, None, {"signals": signals.numpy()}))
        print("bayesbeat training step")
        network = bayesbeat.network.train()
        show("eager", 64, partial(training_step, network, signals[:64]))
        show("torch.compile", 64, partial(training_step, torch.compile(network), signals[:64]))


if __name__ == "__main__":
    main()
