from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import torch
from torch.distributions import Normal, kl_divergence
from torch.nn.functional import max_pool2d, softplus

from benchmarks import plain_bayesbeat
from pulsetrace.detectors.base import Inference, Prediction
from pulsetrace.detectors.bayesbeat import FRONT, BayesBeat, BayesBeatSettings, kl_weight
from pulsetrace.detectors.bayesbeat.layers import (
    BayesLayer,
    max_moments,
    normal_noise,
    overlapping_noise,
    sample,
    shared_noise,
    softplus_moments,
)
from pulsetrace.detectors.bayesbeat.published import import_bayesbeat
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.windows import Batch
from pulsetrace.training.loop import Step
from pulsetrace.training.scores import validation_scores
from tests.detectors.cohort import make_partition


@pytest.fixture(scope="module")
def published(shared_data):
    return import_bayesbeat(shared_data / "published-weights" / "bayesbeat_cpu.pt")


@pytest.fixture(scope="module")
def expected(shared_data):
    """Outputs of the authors' own code."""
    arrays = dict(np.load(shared_data / "published-weights" / "expected_outputs.npz"))
    return arrays | {"batch": Batch(arrays["windows"].reshape(-1, 800).astype(np.float32))}


def errors(prediction, expected):
    p_error = np.abs(prediction.p_af - expected["bayesbeat_p_af"]).mean()
    return np.array([p_error, np.abs(prediction.uncertainty - expected["bayesbeat_aleatoric"]).mean()])


def test_imported_logits_match_the_authors_code(published, expected):
    with torch.no_grad():
        logits = published.network.output.mean(published.network.features(torch.from_numpy(expected["batch"].signals)))
    np.testing.assert_allclose(logits, expected["bayesbeat_mean_logits"], atol=1e-4)
    assert published.parameter_count == 180_704


def test_sampled_values_match_within_monte_carlo_error(published, expected):
    prediction = published.predict(expected["batch"], Inference(draws=60, exact=True))
    assert prediction.epistemic.mean() / prediction.uncertainty.mean() > 0.1  # the draws do differ
    standard_error = np.sqrt(prediction.epistemic * (1 / 60 + 1 / 1000))
    assert (np.abs(prediction.p_af - expected["bayesbeat_p_af"]) < 5 * standard_error + 1e-3).all()
    assert (np.abs(prediction.uncertainty - expected["bayesbeat_aleatoric"]) < 5 * standard_error + 1e-3).all()


def test_fast_inference_is_no_further_off_than_15_draws(published, expected):
    def mean_errors(exact):
        runs = [published.predict(expected["batch"], Inference(15, exact, seed)) for seed in range(3)]
        return np.mean([errors(run, expected) for run in runs], axis=0)

    assert (mean_errors(exact=False) <= mean_errors(exact=True)).all()


class Payload:
    def __reduce__(self):
        return (print, ("unpickled",))


def test_a_checkpoint_with_code_in_it_is_refused(tmp_path, capsys):
    torch.save({"state_dict": Payload()}, tmp_path / "model.pt")
    with pytest.raises(PulsetraceError, match="not BayesBeat's released checkpoint"):
        import_bayesbeat(tmp_path / "model.pt")
    assert "unpickled" not in capsys.readouterr().out


@pytest.mark.parametrize("prior_sigma", [1.0, 0.1])
def test_kl_matches_torch_distributions(prior_sigma):
    network = BayesBeat(BayesBeatSettings()).network.double()
    weights = dict(network.named_parameters())
    posteriors = [
        Normal(mu, softplus(weights[name[:-2] + "rho"])) for name, mu in weights.items() if name.endswith("mu")
    ]
    torch.testing.assert_close(
        network.kl(prior_sigma), sum(kl_divergence(q, Normal(0, prior_sigma)).sum() for q in posteriors)
    )
    swapped = sum(kl_divergence(Normal(0, prior_sigma), q).sum() for q in posteriors)
    torch.testing.assert_close(network.kl(prior_sigma, prior_first=True), swapped)


@pytest.mark.parametrize("batches", [1, 7, 4373])
def test_beta_is_blundells_and_sums_to_one(batches):
    exact = [float(Fraction(2 ** (batches - i), 2**batches - 1)) for i in range(1, batches + 1)]
    np.testing.assert_allclose([kl_weight(1, batch, batches) for batch in range(batches)], exact, atol=1e-300)
    assert sum(exact) == pytest.approx(1)


@pytest.mark.parametrize(("kl_beta", "beta"), [("halving", 4 / 15), ("uniform", 1 / 4), ("constant", 1)])
def test_the_kl_term_reaches_the_loss_and_pushes_sigma_towards_the_prior(kl_beta, beta):
    batch, results = {"signals": torch.rand(4, 800), "rhythm": torch.arange(4) % 2}, []
    for alpha in (0, 0.5):
        detector = BayesBeat(BayesBeatSettings(kl_alpha=alpha, kl_beta=kl_beta, batch_size=4))
        torch.manual_seed(0)
        loss = detector.loss(detector.network.train(), batch, Step(epoch=0, batch=1, batches=4, examples=16))
        loss.backward()
        results.append((loss, detector.network.hidden.weight_rho.grad))
    (plain, plain_gradient), (total, gradient) = results
    torch.testing.assert_close(total - plain, 0.5 * beta / 4 * detector.network.kl(1.0))
    assert (gradient < plain_gradient).all()


@pytest.mark.parametrize("sampling", ["exact", "fast"])
def test_the_best_epoch_is_chosen_by_the_inference_that_goes_with_the_sampling(sampling, tmp_path):
    detector, windows = BayesBeat(BayesBeatSettings(sampling=sampling)), make_partition(tmp_path).windows("validation")
    scores = {
        name: validation_scores(windows.rhythm, detector.predict(windows, Inference(exact=name == "exact")).p_af)
        for name in ("exact", "fast")
    }
    assert detector.validate(windows) == scores[sampling] and scores["exact"] != scores["fast"]


def test_exact_training_has_the_plain_outputs_and_gradients(monkeypatch):
    def noise(like):  # the same for a position, however the windows are cut into pieces
        return torch.arange(like[0].numel(), dtype=like.dtype).sin().view(like.shape[1:]).expand_as(like)

    monkeypatch.setattr(torch, "randn_like", noise)
    network, signals = BayesBeat(BayesBeatSettings()).network.double().train(), torch.rand(18, 800).double()
    ours, plain = (
        network.sample_back(network.sample_front(signals, noise), noise),
        plain_bayesbeat.logits(network, signals),
    )
    torch.testing.assert_close(ours, plain)
    gradients = [torch.autograd.grad(logits.square().sum(), network.parameters()) for logits in (ours, plain)]
    torch.testing.assert_close(*gradients)


def test_shared_draws_are_the_plain_ones_for_the_same_noise(monkeypatch):
    noise = partial(torch.full_like, fill_value=0.3)
    monkeypatch.setattr(torch, "randn_like", noise)
    network, signals = BayesBeat(BayesBeatSettings()).network, torch.rand(3, 800)
    with torch.no_grad():
        torch.testing.assert_close(
            network.shared_draws(signals, 17, noise), plain_bayesbeat.predict(network, signals, 17)
        )


def test_shared_draws_spread_as_separate_ones_do(published, expected):
    network, signals = published.network, torch.from_numpy(expected["batch"].signals[::12])
    torch.manual_seed(0)
    with torch.no_grad():
        draws = [draw(signals, 96, normal_noise) for draw in (network.shared_draws, network.exact_draws)]
    shared, separate = (p_af.logit(1e-7).std(dim=0) for p_af in draws)
    assert (shared.sum() / separate.sum()).item() == pytest.approx(1, abs=0.15)


def test_shared_draws_keep_each_window_in_its_column():
    network, signals = BayesBeat(BayesBeatSettings()).network, torch.rand(19, 800)
    with torch.no_grad():
        means = network.output.mean(network.features(signals)).softmax(dim=1)[:, 1]
        torch.testing.assert_close(network.shared_draws(signals, 2, torch.zeros_like), means.expand(2, -1))


def test_overlapping_noise_is_standard_normal_in_each_window_and_unrelated_between_them():
    torch.manual_seed(0)
    noise = overlapping_noise(16, torch.empty(2, 64, 1, 400).contiguous(memory_format=torch.channels_last)).flatten(1)
    torch.testing.assert_close(noise @ noise.T / noise.shape[1], torch.eye(16), atol=0.03, rtol=0)
    assert len(noise[0].unique()) > 0.99 * noise.shape[1]


def test_the_written_out_gradient_of_a_draw_matches_finite_differences():
    mean, variance, noise = torch.rand(3, 2, 5).double() + 0.1
    assert torch.autograd.gradcheck(sample, (mean.requires_grad_(), variance.requires_grad_(), lambda _: noise))


@pytest.mark.parametrize("sampling", ["exact", "fast"])
@pytest.mark.parametrize("bfloat16", [False, True])
def test_the_loss_reaches_every_parameter(sampling, bfloat16):
    detector = BayesBeat(BayesBeatSettings(sampling=sampling, kl_alpha=0))
    batch = {"signals": torch.rand(8, 800), "rhythm": torch.arange(8) % 2}
    with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
        detector.loss(detector.network.train(), batch, Step(0, 0, 10, 80)).backward()
    assert all(weight.grad.isfinite().all() and weight.grad.any() for weight in detector.network.parameters())


@pytest.mark.parametrize(("block", "inputs", "length"), [*zip(FRONT, [1, 64, 45], [800, 266, 88], strict=True)])
def test_fast_training_has_the_plain_mean_and_variance_as_it_learns(block, inputs, length):
    torch.manual_seed(0)
    (channels, kernel, pool), x = block, torch.rand(18, inputs, 1, length)
    layer = BayesLayer((channels, inputs, kernel), initial_rho=-2.0)
    optimizer = torch.optim.Adam(layer.parameters(), 0.1)
    for _ in range(3):
        mean, variance = layer.pooled_mean(x, pool), layer.tied_variance(x, pool)
        torch.testing.assert_close(mean, max_pool2d(layer.mean(x), (1, pool)), atol=1e-4, rtol=1e-4)
        middles = layer.variance(x)[..., (pool - 1) // 2 :: pool][..., : length // pool]
        torch.testing.assert_close(variance, middles, atol=1e-4, rtol=1e-4)
        optimizer.zero_grad()
        ((mean + variance) * torch.randn_like(mean)).sum().backward()
        optimizer.step()
    assert layer.weight_rho.std() > 0.05


@pytest.mark.parametrize("windows", [2, 13, 64])
def test_shared_noise_is_standard_normal_for_each_window(windows):
    torch.manual_seed(0)
    noise = shared_noise(torch.empty(windows, 64, 1, 266).contiguous(memory_format=torch.channels_last))
    expected = (torch.ones(windows), torch.zeros(windows))
    torch.testing.assert_close(torch.std_mean(noise.flatten(1), 1), expected, atol=0.03, rtol=0)


def test_local_reparameterization_has_the_moments_of_sampled_weights():
    torch.manual_seed(0)
    layer, x = BayesLayer((3, 6), initial_rho=-1.0), torch.randn(1, 6)
    with torch.no_grad():
        weights = Normal(layer.weight_mu, softplus(layer.weight_rho)).sample((40_000,))
        by_weights = weights @ x[0] + Normal(layer.bias_mu, softplus(layer.bias_rho)).sample((40_000,))
        by_activations = layer(x.expand(40_000, 6))
    torch.testing.assert_close(torch.std_mean(by_activations, 0), torch.std_mean(by_weights, 0), atol=0.02, rtol=0)


def test_propagated_moments_match_monte_carlo():
    torch.manual_seed(0)
    mean, variance = torch.randn(1, 12, 5), torch.rand(1, 4, 5) * 0.3 + 0.01
    draws = mean + variance.sqrt().repeat_interleave(3, 1) * torch.randn(50_000, 12, 5)
    pooled = softplus(draws.unflatten(1, (4, 3)).amax(2))
    got_mean, got_variance = softplus_moments(*max_moments(mean, variance, 3))
    torch.testing.assert_close(got_mean[0], pooled.mean(0), atol=0.01, rtol=0)
    torch.testing.assert_close(got_variance[0], pooled.var(0), atol=0.003, rtol=0.1)


def test_uncertainties_add_up_to_the_total_variance():
    prediction = Prediction.from_draws(np.array([[0.1, 0.5], [0.9, 0.5]]))
    np.testing.assert_allclose([prediction.uncertainty, prediction.epistemic], [[0.09, 0.25], [0.16, 0]])


def test_cores_do_not_change_a_prediction(monkeypatch):
    detector, batch = BayesBeat(BayesBeatSettings()), Batch(np.random.default_rng(0).random((300, 800)))
    results = []
    for cores in "13":
        monkeypatch.setenv("PULSETRACE_CORES", cores)
        results.append(detector.predict(batch).p_af)
    np.testing.assert_array_equal(*results)


def test_the_papers_15_exact_draws_give_a_window_the_same_answer_in_a_long_batch():
    detector = BayesBeat(BayesBeatSettings(detector="bayesbeat"))
    signals, inference = np.random.default_rng(0).random((20, 800), np.float32), Inference(draws=15, exact=True)
    together, alone = (detector.predict(rows, inference).p_af[-1] for rows in (signals, signals[-1:]))
    assert together == pytest.approx(alone, abs=1e-5)
