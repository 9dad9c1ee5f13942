import jax
import numpy as np
import pytest

from specutils_ip import fit_profile
from specutils_ip.gp import excess, reduced
from specutils_ip.gp.newton import maximise_likelihood
from specutils_ip.gp.problem import Box, Samples
from specutils_ip.gp.regression import regress


def assert_engines_agree(offset, value, error):
    fast, exact = (fit_profile(offset, value, error, exact=choice) for choice in (False, True))
    assert exact.converged
    assert fast.centre == pytest.approx(exact.centre, abs=2e-4)
    inner = exact.profile.grid[1:-1]
    np.testing.assert_allclose(fast.profile(inner), exact.profile(inner), atol=2e-4 * exact.profile.peak)
    assert fast.centre_err == pytest.approx(exact.centre_err, rel=0.01)
    assert fast.chi2_red == pytest.approx(exact.chi2_red, abs=0.01)


@pytest.mark.parametrize(
    ("family", "electrons"), [("flat-topped", 1.5e5), ("flat-topped", 1e3), ("skewed", 1e6)]
)
def test_engines_agree_on_simulated_stacks(make_stack, family, electrons):
    precision = jax.config.jax_enable_x64
    assert_engines_agree(*make_stack(family=family, electrons=electrons)[:3])
    assert jax.config.jax_enable_x64 == precision


@pytest.mark.parametrize("name", ["stack_pixel.txt", "stack_velocity.txt"])
def test_engines_agree_on_real_stacks(real_data, name):
    assert_engines_agree(*np.loadtxt(real_data / "harps" / name).T)


def test_stack_is_fitted_alike_alone_and_padded_in_a_batch(make_stack):
    stacks = [make_stack(0, lines=8), make_stack(1, lines=40, family="skewed"), make_stack(2, reach=10)]
    sets = [(offset, value, error**2) for offset, value, error, _ in stacks]
    batch, at = regress(Samples.padded(sets)), np.linspace(-6, 6, 50)
    for row, one in enumerate(sets):
        alone = regress(Samples.padded([one]))
        assert batch.centre[row] == pytest.approx(alone.centre[0], abs=1e-4)
        assert batch.chi2_red[row] == pytest.approx(alone.chi2_red[0], abs=0.01)
        np.testing.assert_allclose(batch.value(at)[row], alone.value(at)[0], atol=2e-5)


def differences(function, point, step=1e-5):
    shifts = step * np.eye(point.size)
    return np.array([(function(point + shift) - function(point - shift)) / (2 * step) for shift in shifts])


def test_derivatives_of_both_likelihoods_match_finite_differences(make_stack):
    offset, value, error, _ = make_stack(electrons=1e3)
    samples = Samples.padded([(offset, value, error**2)])
    bins = excess.binned(samples, np.random.default_rng(0).normal(size=samples.x.shape))
    cases = [
        (lambda p: reduced.Process(samples, p[None]).loss(), [1.0, 0.1, 1.5, 0.01, -4.0, 0.1, 0.4], 6),
        (lambda p: excess.loss(bins, p[None]), [0.3, -0.5, 0.2], 3),
    ]
    for loss, point, exact_rows in cases:
        _, gradient, hessian = (part[0] for part in loss(np.array(point)))
        slope = differences(lambda p, loss=loss: loss(p)[0][0], np.array(point))
        bend = differences(lambda p, loss=loss: loss(p)[1][0], np.array(point))
        np.testing.assert_allclose(gradient, slope, rtol=1e-3, atol=1e-2)
        np.testing.assert_allclose(
            hessian[:exact_rows, :exact_rows], bend[:exact_rows, :exact_rows], rtol=1e-2, atol=0.1
        )


def test_newton_search_finds_each_rows_minimum_within_its_bounds():
    target = np.array([[0.5, -0.5], [5.0, 0.2], [-3.0, -9.0]])

    def objective(point, rows):
        away = point - target[rows]
        root = np.sqrt(1 + away**2)
        return 100 * root.sum(axis=1), 100 * away / root, 100 * np.eye(2) / root[:, :, None] ** 3

    ones = np.ones_like(target)
    found = maximise_likelihood(objective, Box(1.9 * ones, -2 * ones, 2 * ones, ones))
    assert found.converged.all()
    np.testing.assert_allclose(found.parameters, np.clip(target, -2, 2), atol=1e-3)
