import numpy as np
import pytest

from specutils_ip.core.hierarchy import Hierarchy, Noise, Terms, fit_robustly


def test_the_posterior_and_the_held_out_rows_match_dense_algebra():
    random = np.random.default_rng(0)
    shared, own, block = random.normal(size=(40, 3)), random.normal(size=(40, 2)), np.arange(40) % 4
    target, weight = random.normal(size=40), random.uniform(0.5, 3, 40)
    model = Hierarchy([Terms("own", own, 0.3, own=True), Terms("shared", shared, 2.0)], block, 4)
    model.fit(target, weight)

    prior = 4 * shared @ shared.T + 0.09 * own @ own.T * (block[:, None] == block)
    inverse = np.linalg.inv(prior + np.diag(weight**-2))
    assert model.value(model.design, block) == pytest.approx(prior @ inverse @ target)
    assert model.variance(model.design, block) == pytest.approx(np.diag(prior - prior @ inverse @ prior))
    residual, variance = model.held_out(target, weight)
    assert residual == pytest.approx(inverse @ target / np.diag(inverse))
    assert variance == pytest.approx(1 / np.diag(inverse) - weight**-2)


def test_the_blocks_own_spread_the_excess_and_the_outliers_are_learned():
    random, block = np.random.default_rng(1), np.repeat(np.arange(100), 20)
    target = random.normal(0, 5, 100)[block] + random.normal(0, 0.5, block.size)
    target[::200] += 10
    ones = np.ones((block.size, 1))
    model = Hierarchy([Terms("all", ones, 1.0), Terms("own", ones, 0.2, {"own": 3.0}, own=True)], block, 100)
    noise = Noise(0.3 * ones[:, 0], 0 * ones[:, 0], ones[:, 0], 0 * block)
    fit = fit_robustly(model, target, noise, ones[:, 0], 4)
    assert 0.2 * np.exp(3 * model.hyperparameters["own"]) == pytest.approx(5, rel=0.2)
    assert np.median(fit.excess) == pytest.approx(0.4, rel=0.1)
    assert np.flatnonzero(~fit.kept).tolist() == list(range(0, 2000, 200))


@pytest.mark.parametrize("repeats", [1, 4])
def test_an_error_that_rows_have_in_common_counts_once(repeats):
    size = 9 * repeats
    ones, block = np.ones(size), np.zeros(size, int)
    model = Hierarchy(
        [Terms("mean", ones[:, None], 1e3), Terms("own", ones[:, None], 1e-9, own=True)], block, 1
    )
    fit_robustly(model, 0 * ones, Noise(1e-6 * ones, 3 * ones, repeats * ones, block), 0 * ones, 1)
    assert model.variance(model.design, block) == pytest.approx(ones, rel=1e-4)
