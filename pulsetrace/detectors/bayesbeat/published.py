"""Load the checkpoint that BayesBeat's authors released into pulsetrace's implementation."""

import pickle
from pathlib import Path

import torch

from pulsetrace.detectors.bayesbeat import BayesBeat, BayesBeatSettings
from pulsetrace.errors import PulsetraceError

_BLOCKS = [f"{group}{number}" for group in ("clbd", "crbd") for number in (1, 2, 3)]
_CONVS = [f"{block}.0.conv" for block in ("convpool1", "convpool2", "convpool3", *_BLOCKS)]
#: Maps each of our layers to its name in the authors' checkpoint.
_LAYERS = {
    **{f"convs.{position}": name for position, name in enumerate(_CONVS)},
    **{f"norms.{position}": name for position, name in enumerate(["bn1", *(f"{block}.2" for block in _BLOCKS)])},
    "hidden": "linear1.0",
    "output": "rhythm_output.0",
}
_TENSORS = {"weight_mu": "W_mu", "weight_rho": "W_rho"}


def import_bayesbeat(path: Path) -> BayesBeat:
    detector = BayesBeat(
        BayesBeatSettings(detector="bayesbeat", title="BayesBeat, published weights", share_draws=True)
    )
    try:
        theirs = torch.load(path, map_location="cpu", weights_only=True)["state_dict"]
        ours = {}
        for name in detector.network.state_dict():
            layer, _, tensor = name.rpartition(".")
            ours[name] = theirs[f"{_LAYERS[layer]}.{_TENSORS.get(tensor, tensor)}"]
        detector.network.load_state_dict(ours)
    except (pickle.UnpicklingError, RuntimeError, KeyError, EOFError) as error:
        cause = str(error).partition("\n")[0]
        raise PulsetraceError(f"{path} is not BayesBeat's released checkpoint ({cause}). Fetch it again.") from None
    return detector
