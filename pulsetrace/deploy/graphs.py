"""Wrap each exportable detector as one torch module that maps input rows to named outputs."""

import copy
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from pulsetrace.detectors.base import Detector
from pulsetrace.detectors.bayesbeat import BayesBeat
from pulsetrace.detectors.deepbeat import DeepBeat
from pulsetrace.detectors.network import NetworkDetector
from pulsetrace.detectors.pulsenet import PulseNet
from pulsetrace.errors import PulsetraceError

#: Kept for programs that import it. An exported BayesBeat makes as many draws as its own rules say.
DRAWS = 16


def summarise(p_af: Tensor) -> dict[str, Tensor]:
    """Compute what `Prediction.from_draws` does, in torch operations that can be exported."""
    mean = p_af.mean(dim=0)
    return {
        "p_af": mean,
        "uncertainty": (p_af * (1 - p_af)).mean(dim=0),
        "epistemic": (p_af - mean).square().mean(dim=0),
    }


class Graph(nn.Module):
    def __init__(self, network: nn.Module, outputs: Callable[[Tensor], dict[str, Tensor]]) -> None:
        super().__init__()
        self.network, self.outputs = network, outputs

    def forward(self, signals: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.outputs(signals).values())


def _bayesbeat(detector: BayesBeat) -> Graph:
    """Wrap BayesBeat. The graph holds the model's own random numbers as constants, so its outputs are the same."""
    return Graph(detector.network, lambda signals: summarise(detector._draws(signals, detector._inference)))


def _deepbeat(detector: DeepBeat) -> Graph:
    rates_quality = bool(detector.network.rates_quality)

    def outputs(signals: Tensor) -> dict[str, Tensor]:
        rhythm, quality = detector.network(signals)
        named = {"p_af": (-nn.functional.softplus(-rhythm)).softmax(dim=1)[:, 1]}
        return named | ({"p_quality": quality.softmax(dim=1)} if rates_quality else {})

    return Graph(detector.network, outputs)


def _pulsenet(detector: PulseNet) -> Graph:
    def outputs(signals: Tensor) -> dict[str, Tensor]:
        p_af, p_pulse = detector.outputs(signals)
        return summarise(p_af) | {"p_pulse": p_pulse}

    return Graph(detector.network, outputs)


def _plain(detector: NetworkDetector[Any]) -> Graph:
    return Graph(detector.network, lambda signals: {"p_af": torch.sigmoid(detector.network(signals))})


def _is_plain(detector: Detector[Any]) -> bool:
    """Tell whether the detector is a network that maps an unchanged window to one logit, as the default one does."""
    steps = ("preprocess", "inputs", "infer", "predict_piece")
    return all(getattr(type(detector), step, None) is getattr(NetworkDetector, step) for step in steps)


_GRAPHS: dict[str, Callable[[Any], Graph]] = {"pulsenet": _pulsenet, "bayesbeat": _bayesbeat, "deepbeat": _deepbeat}


def as_graph(detector: Detector[Any]) -> Graph:
    name = detector.settings.detector
    if name not in _GRAPHS and not _is_plain(detector):
        raise PulsetraceError(
            f"a {name} model cannot be exported. These can: {', '.join(_GRAPHS)}, "
            "and any network that keeps NetworkDetector's own `preprocess` and `infer`."
        )
    on_cpu: Any = copy.copy(detector)  # a user's own detector stays on its device
    on_cpu.device, on_cpu.network = torch.device("cpu"), copy.deepcopy(on_cpu.network).cpu()
    return _GRAPHS.get(name, _plain)(on_cpu).eval()
