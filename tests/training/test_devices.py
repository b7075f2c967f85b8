"""The choice of device, against stand-ins for a GPU's driver, and torch's settings after the library has run."""

import os
import sys
import threading

import numpy as np
import pytest
import torch

from pulsetrace.errors import PulsetraceError
from pulsetrace.parallel import machine_cores, thread_map
from pulsetrace.training import devices
from pulsetrace.training.examples import ArrayExamples
from pulsetrace.training.loop import LoopSettings, train_network
from pulsetrace.training.placement import announce_device
from tests.studies import ROOT, run

#: Without its cache, which would carry a stand-in over to other tests.
best_device = devices.best_device.__wrapped__
HOST = """\
import ctypes, numpy, torch, pulsetrace

class Library(ctypes.CDLL):
    def __getattr__(self, name):
        assert name != "mallopt", "the allocator was changed"
        return super().__getattr__(name)

def state():
    cudnn = torch.backends.cudnn
    settings = torch.get_num_threads(), torch.get_float32_matmul_precision(), torch.is_grad_enabled()
    return *settings, cudnn.allow_tf32, cudnn.conv.fp32_precision, torch.get_rng_state().tolist()

ctypes.CDLL = Library
ppg = numpy.sin(numpy.arange(3200) * 0.11) ** 3
plain = pulsetrace.predict(ppg, 64, assume_ppg=True).p_af
torch.set_num_threads(3)
torch.set_float32_matmul_precision("medium")
before = state()
numpy.testing.assert_array_equal(pulsetrace.predict(ppg, 64, assume_ppg=True).p_af, plain)
assert state() == before
"""


@pytest.fixture
def driver(tmp_path, monkeypatch):
    """`nvidia-smi` lists a GPU."""
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: Tesla V100 (UUID: GPU-1)'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


def offer_gpus(monkeypatch, count, error=None):
    """torch offers `count` GPUs, whose first kernel fails with `error`."""

    def ones(size, device):
        if error:
            raise RuntimeError(f"CUDA error: {error}\nCompile with TORCH_USE_CUDA_DSA")
        return torch.zeros(size)

    monkeypatch.setattr(torch, "ones", ones)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Tesla V100")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (7, 0))


@pytest.mark.parametrize(("cuda", "remedy"), [(None, "Install a CUDA build"), ("13.0", "Update the NVIDIA driver")])
def test_a_gpu_that_torch_does_not_see_gets_the_remedy_and_the_cpu(driver, monkeypatch, capsys, cuda, remedy):
    monkeypatch.setattr(torch.version, "cuda", cuda)

    assert best_device().type == "cpu"
    assert remedy in capsys.readouterr().err


def test_a_hidden_gpu_gets_no_message(driver, monkeypatch, capsys):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")

    assert (best_device().type, capsys.readouterr().err) == ("cpu", "")


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ("no kernel image is available", "no kernels for the Tesla V100 (compute capability 7.0). Install a build"),
        ("out of memory", "GPU 0 does not work (CUDA error: out of memory)"),
    ],
)
def test_a_gpu_whose_first_kernel_fails_gets_the_remedy_and_the_cpu(monkeypatch, capsys, error, message):
    offer_gpus(monkeypatch, 1, error)

    assert best_device().type == "cpu"
    assert message in capsys.readouterr().err


def test_each_process_of_torchrun_takes_its_own_gpu_and_the_first_says_so(monkeypatch, capsys):
    offer_gpus(monkeypatch, 2)
    for rank in (0, 1):
        for name, value in {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": 2, "LOCAL_WORLD_SIZE": 2}.items():
            monkeypatch.setenv(name, str(value))
        assert best_device() == torch.device("cuda", rank)
        assert announce_device("net", best_device()) == {"type": "cuda", "name": "Tesla V100", "processes": 2}

    assert capsys.readouterr().err == "net: training on the Tesla V100, in 2 processes\n"
    assert announce_device("forest", None) == {"type": "cpu", "name": "CPU", "processes": 1}
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    with pytest.raises(PulsetraceError, match="4 processes, and each needs a GPU, but there are 2"):
        best_device()


def test_training_uses_no_tf32_and_puts_torchs_state_back():
    def tf32():
        cudnn = torch.backends.cudnn
        return cudnn.allow_tf32, cudnn.conv.fp32_precision == "tf32"

    def loss(model, batch, step):
        during.add(tf32())
        return model(batch["x"]).square().mean()

    network, during = torch.nn.Linear(4, 1), set()
    examples, generator = ArrayExamples({"x": np.ones((4, 4), np.float32)}), torch.get_rng_state()

    train_network(network, examples, loss, lambda: {"validation_loss": 1.0}, LoopSettings(epochs=1))

    assert during == {(False, False)} and tf32() == (True, True)
    assert torch.equal(torch.get_rng_state(), generator)


@pytest.mark.parametrize(("gpu_in_use", "expected"), [(True, 2), (False, 6)])
def test_work_beside_a_gpu_stays_on_the_same_threads(monkeypatch, gpu_in_use, expected):
    monkeypatch.setenv("PULSETRACE_CORES", "2")
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: gpu_in_use)
    both_busy, threads = threading.Barrier(2, timeout=60), set()

    def piece(number):
        both_busy.wait()
        threads.add(threading.current_thread())
        with devices.torch_threads(1):  # a network that calls another
            return sum(thread_map(abs, [number, -10]))

    for _ in range(3):
        with devices.torch_threads(1):
            assert list(thread_map(piece, range(4))) == [10, 11, 12, 13]

    assert len(threads) == expected


def test_repeatable_kernels_last_for_the_block_alone(monkeypatch):
    def state():
        return torch.are_deterministic_algorithms_enabled(), os.environ.get("CUBLAS_WORKSPACE_CONFIG")

    monkeypatch.delenv("CUBLAS_WORKSPACE_CONFIG", raising=False)
    with devices.repeatable_kernels():
        assert state() == (True, ":4096:8")
    assert state() == (False, None)


def test_predict_leaves_its_host_as_it_was_and_ignores_its_precision():
    run(ROOT, sys.executable, "-c", HOST)


def test_a_containers_quota_limits_the_cores(monkeypatch):
    from joblib.externals.loky.backend import context

    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)), raising=False)
    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda host: 3)
    assert machine_cores() == 3
