"""The detector prior against one dense Gaussian process over the coefficients of all orders."""

import numpy as np
import pytest
from plain_orders import bare_order
from scipy.linalg import block_diag
from scipy.special import eval_legendre

from specutils_ip.methods.joint import pooling, posterior
from specutils_ip.methods.joint.basis import Basis
from specutils_ip.methods.joint.pooling import DetectorPrior
from specutils_ip.methods.joint.posterior import Likelihood

BASIS = Basis([bare_order(10.0, 512)], support=5.3)
SIZE, HYPERPRIOR, PRIOR_DOUBT = BASIS.shape.size, 4.0, 5.0
POSITION = np.array([3.0, 4, 5, 7, 8, 12])
BROAD = (BASIS.shape >= BASIS.n_core) & (BASIS.degree == 0)


@pytest.fixture(autouse=True)
def every_unknown_is_solved_for_and_no_order_is_unusual(monkeypatch):
    monkeypatch.setattr(posterior, "_UNSEEN", 1e-12)
    monkeypatch.setattr(pooling, "_UNUSUAL", 1e12)


def build(position, halo=0.05):
    """Return a prior, and likelihoods of unequal strength that leave some directions free."""
    random, likelihoods = np.random.default_rng(0), []
    common, trend = 0.01 * random.standard_normal((2, SIZE))
    for place in position:
        true = common + trend * place / 10 + 0.003 * random.standard_normal(SIZE) + halo * BROAD
        design = random.uniform(10, 60) * random.standard_normal((SIZE - 10, SIZE))
        data = design @ true + random.standard_normal(len(design))
        likelihoods.append(Likelihood(design.T @ design, design.T @ data))
    return DetectorPrior(BASIS, position.size), likelihoods


def dense_prior(prior, position, change=0.0):
    """Return the covariance of all orders' coefficients, and the log density of the hyperparameters."""
    kept = prior._hyperparameters
    prior._hyperparameters = changed = kept + change
    shared, own = prior._variances()
    prior._hyperparameters = kept
    across = np.interp(position, position[[0, -1]], [-1, 1])
    design = np.zeros((position.size, SIZE, shared.size))
    design[:, prior._coefficient, np.arange(shared.size)] = eval_legendre(prior._across, across[:, None])
    design = design.reshape(-1, shared.size)
    covariance = design * shared @ design.T + np.diag(np.tile(own, position.size))
    return covariance, -np.sum(changed**2) / (2 * HYPERPRIOR**2)


def learn_gently(prior, likelihoods, position):
    """Take half a step. The prior's own steps grow ever shorter, and would need hundreds to reach the top."""
    prior._steps = 2
    prior.learn(likelihoods, position)


def stated_gradient(prior, likelihoods, position):
    """Return the log marginal likelihood's gradient according to what a fresh prior hands its optimiser."""
    evidence = []
    prior._maximise = evidence.extend
    prior.learn(likelihoods, position)
    return sum(
        features[1].T @ (variance * np.sum(pull**2 - precision, axis=0)) / 2
        for features, variance, pull, precision in evidence
    )


def n_hyperparameters(prior):
    return prior._hyperparameters.size


def dense_posterior(covariance, likelihoods):
    """Return the mean, the covariance and the log marginal likelihood."""
    gradient = np.concatenate([each.right for each in likelihoods])
    widening = np.eye(gradient.size) + covariance @ block_diag(*(each.normal for each in likelihoods))
    narrowed = np.linalg.solve(widening, covariance)
    mean = narrowed @ gradient
    return mean, narrowed, (gradient @ mean - np.linalg.slogdet(widening)[1]) / 2


@pytest.mark.parametrize("n_orders", [1, 2, 6])
def test_each_orders_posterior_is_its_block_of_the_dense_one(n_orders):
    position = POSITION[:n_orders]
    prior, likelihoods = build(position)
    prior.learn(likelihoods, position)
    dense = dense_prior(prior, position)[0]
    mean = dense_posterior(dense, likelihoods)[0]
    np.testing.assert_allclose(np.concatenate(prior.means(likelihoods, position)), mean, atol=1e-10)
    covariance = dense_posterior(PRIOR_DOUBT * dense, likelihoods)[1]
    for k, found in enumerate(prior.covariances(likelihoods, position)):
        own = slice(k * SIZE, (k + 1) * SIZE)
        np.testing.assert_allclose(found, covariance[own, own], atol=1e-12)


def test_leaving_out_the_own_unknowns_that_are_hardly_seen_changes_little(monkeypatch):
    monkeypatch.undo()
    prior, likelihoods = build(POSITION)
    seen = prior._variances()[1] * likelihoods[0].normal.diagonal()
    assert np.sum((seen > 1e-9) & (seen < posterior._UNSEEN)) > 5
    dense = dense_prior(prior, POSITION)[0]
    mean, covariance, _ = dense_posterior(dense, likelihoods)
    error = np.sqrt(covariance.diagonal())
    assert np.std((np.concatenate(prior.means(likelihoods, POSITION)) - mean) / error) < 0.1
    found = np.hstack([each.diagonal() for each in prior.covariances(likelihoods, POSITION, 1.0)])
    np.testing.assert_allclose(np.sqrt(found), error, rtol=0.02, atol=1e-12)


def test_the_gradient_by_the_hyperparameters_is_that_of_the_dense_marginal_likelihood():
    prior, likelihoods = build(POSITION)
    gradient = stated_gradient(prior, likelihoods, POSITION)
    for step in 1e-5 * np.random.default_rng(2).standard_normal((2, gradient.size)):
        up, down = (
            dense_posterior(dense_prior(prior, POSITION, s)[0], likelihoods)[2] for s in (step, -step)
        )
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-5)


def test_learning_rests_where_the_dense_marginal_likelihood_is_level():
    prior, likelihoods = build(POSITION)
    directions = 1e-4 * np.random.default_rng(1).standard_normal((2, n_hyperparameters(prior)))

    def height(change):
        covariance, hyperprior = dense_prior(prior, POSITION, change)
        return dense_posterior(covariance, likelihoods)[2] + hyperprior

    def slopes():
        return np.array([height(step) - height(-step) for step in directions]) / 2e-4

    start, steepest = height(0.0), np.abs(slopes()).max()
    prior.learn(likelihoods, POSITION)
    assert height(0.0) > start
    for _ in range(40):
        learn_gently(prior, likelihoods, POSITION)
    assert np.abs(slopes()).max() < 0.002 * steepest


@pytest.mark.parametrize("halo", [-0.2, 0.2])
def test_broad_gaussians_are_switched_off_only_if_they_would_be_negative(halo):
    prior, likelihoods = build(POSITION, halo)
    prior.learn(likelihoods, POSITION)
    found = np.array([mean[BROAD] for mean in prior.means(likelihoods, POSITION)])
    assert found.mean(axis=0) == pytest.approx(max(halo, 0), abs=0.03)


def test_the_pedestals_gaussians_do_not_follow_a_jump_in_one_order():
    (prior, likelihoods), jump = build(POSITION), 0.02
    normal, right = likelihoods[2].normal, likelihoods[2].right
    likelihoods[2] = Likelihood(normal, right + normal @ (jump * BROAD))
    for _ in range(3):
        prior.learn(likelihoods, POSITION)
    found = np.array([mean[BROAD].mean() for mean in prior.means(likelihoods, POSITION)])
    excess = found[2] - (found[1] + found[3]) / 2
    assert excess == pytest.approx(0, abs=0.1 * jump)
