"""Load the authors' released deepbeat.h5 into pulsetrace's DeepBeat, without TensorFlow."""

from pathlib import Path

import h5py
import numpy as np
import torch

from pulsetrace.detectors.deepbeat import DeepBeat, DeepBeatSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.training.encoder import CENTRE, GAIN

#: Our blocks, in the order in which Keras numbered their layers.
_BLOCKS = ("shared.1", "shared.2", "shared.3", "quality.blocks.0", *(f"rhythm.blocks.{i}" for i in range(3)))
_LAYERS = {
    **{f"encoder.conv{i + 1}": f"conv1d_{81 + i}" for i in range(3)},
    "shared.0": "batch_normalization_65",
    **{f"{block}.conv": f"conv1d_{84 + i}" for i, block in enumerate(_BLOCKS)},
    **{f"{block}.norm": f"batch_normalization_{66 + i}" for i, block in enumerate(_BLOCKS)},
    "quality.dense": "dense_17",
    "quality.output": "qa_output",
    "rhythm.dense": "dense_18",
    "rhythm.output": "rhythm_output",
}
_TENSORS = {
    "kernel:0": "weight",
    "bias:0": "bias",
    "gamma:0": "weight",
    "beta:0": "bias",
    "moving_mean:0": "running_mean",
    "moving_variance:0": "running_var",
}


def import_deepbeat(path: Path) -> DeepBeat:
    detector = DeepBeat(DeepBeatSettings(detector="deepbeat", title="DeepBeat, published weights"))
    try:
        state = _read_tensors(path)
        # Undo our centring of the input: w x + b = (w / GAIN) (x - CENTRE) GAIN + b + CENTRE sum(w).
        state["encoder.conv1.bias"] += CENTRE * state["encoder.conv1.weight"].sum(dim=(1, 2))
        state["encoder.conv1.weight"] /= GAIN
        detector.network.load_state_dict(state | {"rates_quality": torch.tensor(True)})
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise PulsetraceError(
            f"{path} is not the released deepbeat.h5 ({cause}). Delete it and fetch it again."
        ) from None
    return detector


def _read_tensors(path: Path) -> dict[str, torch.Tensor]:
    state = {}
    with h5py.File(path, "r") as file:
        for ours, theirs in _LAYERS.items():
            (layer,) = file["model_weights"][theirs].values()
            for name, values in layer.items():
                # Keras keeps (kernel, in, out) and (in, out): torch's axes, reversed.
                state[f"{ours}.{_TENSORS[name]}"] = torch.from_numpy(np.array(values[()].T, order="C"))
    return state
