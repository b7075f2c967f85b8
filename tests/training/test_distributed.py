"""Two CPU processes under torchrun take the steps that one takes on the whole batch."""

import socket
import sys

import numpy as np
import torch

from pulsetrace.training.examples import ArrayExamples
from pulsetrace.training.loop import LoopSettings, train_network
from pulsetrace.training.resumable import is_first_process
from tests.studies import ROOT, run


def fitted_weights():
    torch.manual_seed(0)
    network, x = torch.nn.Linear(4, 1), np.random.default_rng(0).normal(size=(64, 4)).astype(np.float32)
    losses = iter([3.0, 2.0, 1.0])
    train_network(
        network,
        ArrayExamples({"x": x}),
        lambda model, batch, step: (model(batch["x"]) - batch["x"][:, :1]).square().mean(),
        lambda: {"validation_loss": next(losses)},
        LoopSettings(epochs=3, batch_size=16, learning_rate=0.05),
    )
    return network.weight.detach().numpy()


def test_gradients_are_averaged_over_processes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launcher = f"torchrun --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}".split()
    run(ROOT, *launcher, "-m", "tests.training.test_distributed", tmp_path / "weights.npy", GLOO_SOCKET_IFNAME="lo")
    np.testing.assert_allclose(np.load(tmp_path / "weights.npy"), fitted_weights(), atol=1e-5)


if __name__ == "__main__":
    weights = fitted_weights()
    if is_first_process():
        np.save(sys.argv[1], weights)
