import sys
from dataclasses import replace

import astropy.units as u
import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from specutils_ip import CalibrationWarning, InputError, Profile, fit_profile, sample_profile
from specutils_ip.gp.bayesian import log_likelihood

PIXEL = 0.82 * u.km / u.s


@pytest.fixture(scope="module")
def mcmc():
    pytest.importorskip("numpyro")
    from specutils_ip.gp import mcmc

    return mcmc


@pytest.fixture(scope="module")
def short_run(mcmc, make_stack):
    """Too few draws to count as converged, on a stack whose errors are three times too small."""
    offset, value, error, truth = make_stack(lines=9, reach=5, electrons=1e4)
    with pytest.warns(CalibrationWarning, match="have not converged"):
        posterior = sample_profile(
            offset * PIXEL, value, error / 3, pixel_size=PIXEL, chains=1, warmup=80, draws=30
        )
    return posterior, truth


def test_posterior_covers_the_true_profile_and_noise(short_run):
    posterior, truth = short_run
    profile = posterior.profile
    difference = profile.value - truth(((profile.offset + posterior.centre) / PIXEL).to_value(u.one))
    assert np.abs(difference).max() < 0.02 * profile.peak
    assert 0.5 < np.sqrt(np.mean((difference / profile.error) ** 2)) < 1.6
    assert 5 < np.median(posterior.excess_variance) < 14
    assert u.isclose(np.median(posterior.hyperparameters["mean_width"]), 1.47 * PIXEL, rtol=0.15)


def test_short_run_reports_that_it_has_not_converged(short_run):
    posterior, _ = short_run
    assert not posterior.converged
    assert list(posterior.diagnostics["quantity"]) == [
        *posterior.hyperparameters,
        "profile",
        "excess_variance",
    ]
    assert "30 draws" in repr(posterior)


def test_diagnostics_tell_mixed_chains_from_stuck_ones(mcmc):
    mixed = np.random.default_rng(0).normal(size=(4, 500, 3))
    r_hat, effective = mcmc.convergence(mixed)
    assert r_hat < 1.01
    assert effective > 1500
    assert mcmc.convergence(mixed + 5 * (-1) ** np.arange(500)[:, None])[1] >= 2000
    mixed[0, :, 2] += 3
    r_hat, effective = mcmc.convergence(mixed)
    assert r_hat > 1.3
    assert effective < 50


def test_centre_table_measures_known_shifts(short_run):
    grid, shifts = np.linspace(-8, 8, 161), 0.01 * norm.ppf((np.arange(101) + 0.5) / 101)
    # A faint, distant bump that comes and goes moves the mean most, and the top not at all.
    bumps = norm.pdf(grid, 0.2, 1) + shifts[:, None] * norm.pdf(grid, 6, 0.4)
    posterior = replace(
        short_run[0],
        profile=Profile(grid * u.km / u.s, bumps[50]),
        draws=bumps,
        expected=norm.pdf(grid, shifts[:, None], 1),
    )
    table = posterior.compare_centres()
    assert list(table["estimator"][2:]) == ["median", "mean"]
    assert u.allclose(table["centre"], 0.2 * u.km / u.s, rtol=1e-4)
    expected = [0, 0, 0.005 * np.sqrt(2 * np.pi), 0.058] * u.km / u.s
    assert u.allclose(table["scatter"], expected, rtol=0.04, atol=1e-6 * u.km / u.s)
    assert u.allclose(table["hyperparameter_scatter"], 10 * u.m / u.s, rtol=0.04)


@pytest.mark.parametrize("length", [0.7, 5.0])
def test_sampled_likelihood_is_that_of_the_dense_process(length):
    random = np.random.default_rng(0)
    x, noise = random.uniform(-7, 7, 120), random.uniform(1, 9, 120) * 1e-6
    mean = 3.7 * norm.pdf(x, 0.1, 1.5) + 0.01
    covariance = 0.03**2 * np.exp(-0.5 * ((x[:, None] - x) / length) ** 2) + np.diag(noise)
    y = random.multivariate_normal(mean, covariance)
    parameters = np.array([3.7, 0.1, 1.5, 0.01, np.log(0.03), np.log(length), 0])
    with jax.enable_x64(True):
        found = float(jax.jit(lambda p: log_likelihood(p, x, y, noise, 0.7))(parameters))
    assert found == pytest.approx(multivariate_normal.logpdf(y, mean, covariance), abs=0.01)


def test_missing_numpyro_names_the_extra(make_stack, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(ImportError, match="mcmc extra"):
        sample_profile(*make_stack()[:3])


@pytest.mark.parametrize("option", [{"chains": 0}, {"draws": 2}, {"warmup": 1.5}, {"seed": -1}])
def test_bad_counts_are_refused(make_stack, option):
    with pytest.raises(InputError, match=f"{next(iter(option))} must be a whole number"):
        sample_profile(*make_stack()[:3], **option)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_real_median_profile_agrees_with_maximum_likelihood(mcmc, real_data):
    stack = np.loadtxt(real_data / "harps" / "stack_pixel.txt").T
    best, posterior = fit_profile(*stack), sample_profile(*stack, chains=1, warmup=120, draws=120)
    assert posterior.diagnostics["r_hat"].max() < 1.2
    assert np.all(np.abs(posterior.profile.value - best.profile.value) < best.profile.error)
    assert np.median(posterior.profile.error / best.profile.error) == pytest.approx(1, abs=0.2)
