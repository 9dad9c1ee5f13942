import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from specutils_ip import InputError, fit_profile


@pytest.mark.parametrize("family", ["flat-topped", "skewed"])
def test_profile_and_centre_are_true_within_their_errors(make_stack, family):
    profile_pulls, centre_pulls = [], []
    for seed in range(40):
        offset, value, error, truth = make_stack(seed, family=family)
        fit = fit_profile(offset + 0.3, value, error)
        assert fit.converged
        assert 0.7 < fit.chi2_red < 1.4
        difference = fit.profile.value - truth(fit.profile.grid + fit.centre - 0.3)
        assert np.abs(difference).max() < 0.006 * fit.profile.peak
        profile_pulls.extend(difference / fit.profile.error)
        centre_pulls.append((fit.centre - 0.3) / fit.centre_err)
    assert 0.8 < np.sqrt(np.mean(np.square(profile_pulls))) < 1.2
    assert 0.7 < np.sqrt(np.mean(np.square(centre_pulls))) < 1.4


def test_profile_is_centred_between_two_equal_pixels(make_stack):
    offset, value, error, _ = make_stack(family="skewed")
    fit = fit_profile(offset - 1.7, value, error)
    assert fit.profile(0.5) == pytest.approx(fit.profile(-0.5), rel=1e-5)
    assert fit.centre == pytest.approx(-1.7, abs=0.01)
    assert abs(fit.profile.mean) > 0.05


def test_excess_variance_finds_where_errors_are_understated(make_stack):
    offset, _, error, truth = make_stack(lines=60)

    def factor(x):
        return 1 + 24 * np.exp(-0.5 * (x - 2.5) ** 2)

    value = np.random.default_rng(1).normal(truth(offset), error * np.sqrt(factor(offset)))
    fit = fit_profile(offset, value, error)
    assert np.median(np.abs(np.log(fit.total_error**2 / error**2 / factor(offset)))) < 0.3
    assert fit.profile.grid[fit.excess_variance.argmax()] == pytest.approx(2.5, abs=0.5)
    assert fit.bin_offset[fit.bin_variance.argmax()] == pytest.approx(2.5, abs=1)
    assert fit.residual[np.abs(offset - 2.5) < 1].std() == pytest.approx(1, abs=0.2)


def test_hyperparameters_give_the_stated_likelihood_and_profile(make_stack):
    fit = fit_profile(*make_stack()[:3])
    found = fit.hyperparameters

    def mean(x):
        bell = np.exp(-0.5 * ((x - found["mean_centre"]) / found["mean_width"]) ** 2)
        return found["mean_area"] * bell / (found["mean_width"] * np.sqrt(2 * np.pi)) + found["mean_floor"]

    def kernel(x):
        return found["amplitude"] ** 2 * np.exp(
            -0.5 * ((x[:, None] - fit.offset) / found["length_scale"]) ** 2
        )

    covariance, grid = kernel(fit.offset) + np.diag(fit.total_error**2), fit.profile.grid
    dense = mean(grid) + kernel(grid) @ np.linalg.solve(covariance, fit.value - mean(fit.offset))
    likelihood = multivariate_normal.logpdf(fit.value, mean(fit.offset), covariance)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=0.02)
    np.testing.assert_allclose(fit.profile.value, dense, atol=5e-5 * fit.profile.peak)
    np.testing.assert_allclose(fit.mean_function, mean(grid), atol=1e-12)


@pytest.mark.parametrize("scale", [1e-17, 1e9])
def test_result_does_not_depend_on_units_or_order(make_stack, scale):
    offset, value, error, _ = make_stack()
    plain = fit_profile(offset, value, error)
    pixel = 0.82 * u.km / u.s
    flux, noise = value[::-1] * scale * u.Jy, error[::-1] * scale * 1e3 * u.mJy
    fit = fit_profile(offset[::-1] * pixel, flux, noise, pixel_size=820 * u.m / u.s)
    assert u.isclose(fit.centre, plain.centre * pixel, atol=1e-6 * pixel)
    assert u.isclose(fit.profile.fwhm, plain.profile.fwhm * pixel)
    assert u.isclose(fit.hyperparameters["length_scale"], plain.hyperparameters["length_scale"] * pixel)
    assert fit.profile.peak / scale == pytest.approx(plain.profile.peak)
    np.testing.assert_allclose(fit.residual[::-1], plain.residual, atol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, y, e: (x, y[1:], e), "one length"),
        (lambda x, y, e: (x[:29], y[:29], e[:29]), "30 or more offsets"),
        (lambda x, y, e: (x.round(), y, e), "30 or more offsets"),
        (lambda x, y, e: (x, np.where(x > 6, np.nan, y), e), "value has entries that are not finite"),
        (lambda x, y, e: (x, np.ma.array(y, mask=x > 6), e), "value has masked"),
        (lambda x, y, e: (x, y, e * (x < 6)), "must be positive"),
        (lambda x, y, e: (x, y, "small"), "error must be numbers"),
        (lambda x, y, e: (x, y * u.Jy, e * u.m), "does not convert"),
        (lambda x, y, e: (x * u.km / u.s, y, e), "need pixel_size"),
        (lambda x, y, e: (x * 0.015, y, e), "far less than a pixel"),
        (lambda x, y, e: (x, 1 - y, e), "no whole peak"),
        (lambda x, y, e: (x, np.ones(x.size), e), "no whole peak"),
        (lambda x, y, e: (x[x > -1], y[x > -1], e[x > -1]), "no whole peak"),
    ],
)
def test_bad_samples_are_refused_with_the_cause(make_stack, spoil, message):
    with pytest.raises(InputError, match=message):
        fit_profile(*spoil(*make_stack()[:3]))


def test_noise_is_never_taken_for_a_profile():
    for seed in range(10):
        random = np.random.default_rng(seed)
        with pytest.raises(InputError, match="noise"):
            fit_profile(random.uniform(-7, 7, 200), random.normal(size=200), 1.0)


def test_default_engine_does_not_load_jax():
    code = (
        "import sys, numpy as np, specutils_ip; x = np.linspace(-6, 6, 99);"
        "specutils_ip.fit_profile(x, np.exp(-x * x / 4), 1e-3); sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_real_harps_stack_is_fitted_to_its_scatter(real_data):
    fit = fit_profile(*np.loadtxt(real_data / "harps" / "stack_pixel.txt").T)
    assert fit.converged
    assert 0.7 < fit.chi2_red < 1.4
    # The paper's authors find this width on the same stack.
    assert fit.hyperparameters["mean_width"] == pytest.approx(1.70, abs=0.02)
