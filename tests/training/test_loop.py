import sys

import numpy as np
import pytest
import torch
from torch import nn

from pulsetrace.compat.optimizers import Adam, RMSProp
from pulsetrace.errors import PulsetraceError
from pulsetrace.training.examples import ArrayExamples
from pulsetrace.training.loop import LoopSettings, train_network
from pulsetrace.training.resumable import checkpoint_for
from tests.studies import run

X = np.random.default_rng(0).normal(size=(64, 4)).astype(np.float32)
EXAMPLES = ArrayExamples({"x": X, "y": X.sum(axis=1, keepdims=True)})


def make_network():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(4, 8), nn.BatchNorm1d(8), nn.Dropout(0.2), nn.Linear(8, 1))


def squared_error(network, batch, step):
    return (network(batch["x"]) - batch["y"]).square().mean()


def train(loss=squared_error, checkpoint=None, **settings):
    network = make_network()

    def validate():
        return {
            "validation_loss": squared_error(
                network, {k: torch.from_numpy(v) for k, v in EXAMPLES.arrays.items()}, None
            ).item()
        }

    settings = LoopSettings(
        **{"epochs": 4, "batch_size": 16, "learning_rate": 0.05, "schedule": "one_cycle"} | settings
    )
    return train_network(network, EXAMPLES, loss, validate, settings, checkpoint=checkpoint), network.state_dict()


@pytest.mark.parametrize("stop_at", [(1, 0), (2, 3)])
@pytest.mark.parametrize("optimizer", ["adam", "rmsprop"])
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path, monkeypatch, stop_at, optimizer):
    monkeypatch.setenv("PULSETRACE_CHECKPOINT_S", "0")
    seen = []

    def interrupted(network, batch, step):
        seen.append((step.epoch, step.batch))
        if seen.count(stop_at) == 1 and seen[-1] == stop_at:
            raise KeyboardInterrupt
        return squared_error(network, batch, step)

    with pytest.raises(KeyboardInterrupt):
        train(interrupted, tmp_path / "run.pt", optimizer=optimizer)
    history, weights = train(interrupted, tmp_path / "run.pt", optimizer=optimizer)
    unbroken_history, unbroken = train(optimizer=optimizer)
    assert len(seen) == 17
    assert history == unbroken_history and history[-1]["validation_loss"] < history[0]["validation_loss"]
    torch.testing.assert_close(weights, unbroken, atol=0, rtol=0)


INTERRUPTED = """
import sys, pathlib, pytest
from tests.training.test_loop import squared_error, train

def interrupted(network, batch, step):
    return sys.exit() if (step.epoch, step.batch) == (2, 3) else squared_error(network, batch, step)

for optimizer in ("adam", "rmsprop"):
    with pytest.raises(SystemExit):
        train(interrupted, pathlib.Path(f"{optimizer}.pt"), optimizer=optimizer)
"""


def test_a_checkpoint_that_a_release_wrote_resumes(released_code, released_commit):
    run(released_code, sys.executable, "-c", INTERRUPTED, PULSETRACE_CHECKPOINT_S="0")
    for optimizer in ("adam", "rmsprop"):
        steps, path = [], released_code / f"{optimizer}.pt"

        def counted(network, batch, step, steps=steps):
            steps.append(step)
            return squared_error(network, batch, step)

        assert torch.load(path)["format_version"] == (2 if released_commit == "15c2292" else 1)
        torch.testing.assert_close(train(counted, path, optimizer=optimizer)[1], train(optimizer=optimizer)[1])
        assert len(steps) == 5


def test_a_damaged_checkpoint_starts_afresh(tmp_path):
    (tmp_path / "run.pt").write_bytes(b"PK\x03\x04 cut short")
    assert train(checkpoint=tmp_path / "run.pt")[0] == train()[0]


def test_the_best_epoch_is_kept():
    network, scores, weights = make_network(), iter([0.6, 0.9, 0.7]), []

    def validate():
        weights.append(network[0].weight.detach().clone())
        return {"validation_loss": 1.0, "validation_auc": next(scores)}

    train_network(network, EXAMPLES, squared_error, validate, LoopSettings(epochs=3, batch_size=16))
    assert [torch.equal(network[0].weight, weight) for weight in weights] == [False, True, False]


def test_a_diverging_loss_is_an_error():
    with pytest.raises(PulsetraceError, match="no longer finite"):
        train(lambda *given: squared_error(*given) * np.inf)


@pytest.mark.parametrize("last", [{"validation_loss": np.nan, "validation_auc": 0.5}, {}])
def test_weights_that_the_last_step_ruins_are_an_error(last):
    scores = iter([{"validation_loss": 1.0}, last])
    with pytest.raises(PulsetraceError, match="no longer finite"):
        train_network(make_network(), EXAMPLES, squared_error, lambda: next(scores), LoopSettings(epochs=2))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(Adam, torch.optim.AdamW), (RMSProp, lambda *given, **more: torch.optim.RMSprop(*given, alpha=0.9, **more))],
)
def test_optimizers_match_torchs_classes(ours, theirs):
    first, second = nn.Parameter(torch.tensor([1.0, -2.0])), nn.Parameter(torch.tensor([1.0, -2.0]))
    our_optimizer, their_optimizer = ours([first], 0.1), theirs([second], lr=0.01, weight_decay=0.1)
    for _ in range(5):
        (first.sin().sum() + second.sin().sum()).backward()
        our_optimizer.step(0.01)
        their_optimizer.step()
        their_optimizer.zero_grad()
    torch.testing.assert_close(first, second)


def test_each_identity_has_its_own_checkpoint_until_it_succeeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(KeyboardInterrupt), checkpoint_for("model", {"seed": 0}) as first:
        first.parent.mkdir(parents=True)
        first.touch()
        raise KeyboardInterrupt
    with checkpoint_for("model", {"seed": 1}) as second:
        assert first.exists() and not second.exists()
    assert not first.exists()
