"""What each paper shows of its model's inner workings, for a few example windows."""

from typing import Any

import numpy as np
import torch
from torch import nn

from pulsetrace.signal.shape import WINDOW_SAMPLES
from pulsetrace.store.windows import Batch

FEATURE_MAPS = 3
#: The encoder's three poolings make each of its outputs stand for this many samples.
ENCODER_STRIDE = 18


def _peak_one(maps: np.ndarray) -> np.ndarray:
    return (maps / np.maximum(maps.max(axis=1, keepdims=True), np.finfo(np.float32).tiny)).astype(np.float32)


def activation_map(deepbeat: Any, batch: Batch, rhythm: np.ndarray) -> dict[str, np.ndarray]:
    """DeepBeat's Figure 3: activations times gradients of the predicted class, at the encoder's last layer.

    A plain class activation map needs global pooling, which DeepBeat lacks, and its later layers are too short.
    """
    network = deepbeat.network
    maps = network.encoder(deepbeat.inputs(batch)["signals"])
    logits = network.rhythm(network.shared(maps))
    (gradients,) = torch.autograd.grad((logits[:, 1] - logits[:, 0]).abs().sum(), maps)
    coarse = (gradients * maps).sum(dim=(1, 2)).relu().detach().cpu().numpy()
    centres = (np.arange(coarse.shape[1]) + 0.5) * ENCODER_STRIDE
    return {"activation": _peak_one(np.array([np.interp(np.arange(WINDOW_SAMPLES), centres, row) for row in coarse]))}


def saliency_and_feature_maps(resnext: Any, batch: Batch, rhythm: np.ndarray) -> dict[str, np.ndarray]:
    """Shen's Figures 5 and 4: S = |dL / dI|, and the first stage's maps that vary most."""
    signals = resnext.inputs(batch)["signals"].requires_grad_()
    logits = resnext.network(signals).double()  # in single precision a confident window's gradient rounds to 0
    loss = nn.functional.binary_cross_entropy_with_logits(logits, logits.new_tensor(rhythm), reduction="sum")
    (gradients,) = torch.autograd.grad(loss, signals)
    maps = resnext.network.first_stage(signals)[:, :, 0].detach().cpu().numpy()
    channels = np.argsort(-maps.std(axis=2).mean(axis=0), kind="stable")[:FEATURE_MAPS]
    return {
        "input": signals.detach().cpu().numpy(),
        "saliency": _peak_one(gradients.abs().cpu().numpy()),
        "feature_maps": maps[:, channels],
        "feature_channels": channels,
    }


def spectra(wavelet_cnn: Any, batch: Batch, rhythm: np.ndarray) -> dict[str, np.ndarray]:
    """Shashikumar's Figures 2 and 3, at the paper's size whatever the model's."""
    # These bring in scipy.signal, which the other views do without.
    from pulsetrace.signal.features import clip_and_filter
    from pulsetrace.signal.morlet import frequencies_hz, significant_power, times_s, wavelet_power

    filtered = clip_and_filter(batch.signals)
    axes = {"frequencies_hz": frequencies_hz(), "times_s": times_s()}
    return {"power": wavelet_power(filtered), "thresholded": significant_power(filtered), **axes}
