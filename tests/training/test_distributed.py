"""Two CPU processes under torchrun take the steps that one takes on the whole batch."""

import os
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from pulsetrace.errors import PulsetraceError
from pulsetrace.training.devices import process_group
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


def torchrun(*arguments):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launcher = f"torchrun --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}".split()
    run(ROOT, *launcher, "-m", "tests.training.test_distributed", *arguments, GLOO_SOCKET_IFNAME="lo")


def test_gradients_are_averaged_over_processes_in_one_training_after_another(tmp_path):
    torchrun("three_trainings", tmp_path)
    np.testing.assert_allclose(np.load(tmp_path / "weights.npy"), [fitted_weights()] * 3, atol=1e-5)


def test_every_process_stops_when_only_some_have_a_gpu(tmp_path):
    torchrun("one_gpu_is_full", tmp_path)
    assert all("Those without one have the rank 1;" in (tmp_path / rank).read_text() for rank in "01")


def three_trainings(folder):
    weights = [fitted_weights() for _ in range(3)]  # as with three seeds
    if is_first_process():
        np.save(folder / "weights.npy", weights)


def one_gpu_is_full(folder):
    device = torch.device("cuda", 0) if is_first_process() else torch.device("cpu")
    with pytest.raises(PulsetraceError) as stopped, process_group(device):
        pass
    (folder / os.environ["RANK"]).write_text(str(stopped.value))


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
